// Prints results as Markdown, and remembers the targets that were missed.

import { MiB } from "../../src/worker/core/bytes.ts";

export const missedTargets: string[] = [];

export function printTable(title: string, head: string[], rows: (string | number)[][]): void {
  const lines = [head, head.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`);
  console.log(`\n## ${title}\n\n${lines.join("\n")}`);
}

/** The text of a target, marked when it was not met. */
export function target(what: string, text: string, met: boolean): string {
  if (!met) missedTargets.push(`${what}: ${text}`);
  return met ? text : `${text} (missed)`;
}

export function percent(part: number | null, whole: number): string {
  return part === null ? "-" : `${((100 * part) / whole).toFixed(part < whole / 10 ? 2 : 1)}%`;
}

export function mebibytes(bytes: number): string {
  return `${(bytes / MiB).toFixed(1)} MiB`;
}

export function megabytes(bytes: number): string {
  return `${(bytes / 1e6).toFixed(0)} MB`;
}

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)] ?? Number.NaN;
}

export async function secondsFor(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return (performance.now() - startedAt) / 1000;
}
