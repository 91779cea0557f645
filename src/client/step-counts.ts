import type { StepReport } from "../contract/maintenance.ts";

/** What a step of maintenance did, for the CLI and the console: `{ deleted_blobs: 3 }` is "deleted R2 objects: 3". */
export function describeStepCounts({ counts }: StepReport): string[] {
  return Object.entries(counts)
    .filter(([, count]) => count > 0)
    .map(([name, count]) => {
      const label = name.replaceAll("_", " ").replace(/\bblobs$/, "R2 objects");
      return `${label}: ${count.toLocaleString("en-US")}`;
    });
}
