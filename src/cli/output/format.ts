import { visibleText } from "../../contract/visible-text.ts";

const UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

export function formatBytes(bytes: number): string {
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.max(1, Math.abs(bytes))) / 10));
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${UNITS[power]}`;
}

/** Rounded down, so that nothing short of the whole shows as 100%. */
export function formatShare(part: number, whole: number): string {
  return `${(whole > 0 ? Math.trunc((part / whole) * 1000) / 10 : 0).toFixed(1)}%`;
}

export function formatSaving(original: number, stored: number): string {
  const saved = stored < original ? `${formatShare(original - stored, original)} saved` : "nothing saved";
  return `${formatBytes(original)} stored as ${formatBytes(stored)}, ${saved}`;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;
}

/** Local time, as `aws s3 ls` prints it. */
export function formatTime(time: Date): string {
  const local = new Date(time.getTime() - time.getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, 19).replace("T", " ");
}

/** A key can hold control characters, which a terminal would obey, and others that disguise it. */
export function printable(text: string): string {
  return visibleText(text.replace(/\p{Cc}/gu, (c) => `\\x${c.charCodeAt(0).toString(16).padStart(2, "0")}`));
}

function jsonEscapes(text: string): string {
  return text.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/**
 * `JSON.stringify` escapes only control characters below the space. This also escapes the other hidden ones,
 * which parse to the same text.
 */
export function printableJson(value: unknown): string {
  return JSON.stringify(value, null, 2).replace(/[^\n -~]/gu, (c) =>
    visibleText(c) === c ? c : jsonEscapes(c),
  );
}

export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** Lines with the cells in columns. */
export function table(rows: string[][]): string[] {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join("  ")
      .trimEnd(),
  );
}

export function sumOf<T>(items: readonly T[], amount: (item: T) => number): number {
  return items.reduce((sum, item) => sum + amount(item), 0);
}
