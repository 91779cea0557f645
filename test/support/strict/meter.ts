import { noCalls, type Service, type Usage } from "./invocation.ts";

const SUMMED = ["r2Writes", "kvWrites", "rowsRead", "rowsWritten"] as const;

/** Totals, and in `mostCalls` the most that any one invocation made. */
export function sumUsage(usages: Usage[]) {
  const sum = {
    calls: noCalls(),
    mostCalls: noCalls(),
    r2Writes: 0,
    kvWrites: 0,
    rowsRead: 0,
    rowsWritten: 0,
  };
  for (const usage of usages) {
    for (const name of SUMMED) sum[name] += usage[name];
    for (const service of Object.keys(usage.calls) as Service[]) {
      sum.calls[service] += usage.calls[service];
      sum.mostCalls[service] = Math.max(sum.mostCalls[service], usage.calls[service]);
    }
  }
  return { invocations: usages.length, ...sum };
}
