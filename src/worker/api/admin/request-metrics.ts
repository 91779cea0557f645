import type { Runtime } from "../../core/runtime.ts";
import { type Measure, requestCounter } from "../../store/request-counts.ts";
import type { Metric } from "./metrics.ts";

const COUNTERS: [measure: Measure, name: string, help: string, label?: string][] = [
  ["requests", "requests_total", "Requests that were answered.", "status"],
  ["errors", "request_errors_total", "Requests that were answered with an error.", "code"],
  ["received", "received_bytes_total", "Content-Length of the uploads that succeeded."],
  ["sent", "sent_bytes_total", "Content-Length of the downloads that began."],
];

export async function requestMetrics(runtime: Runtime): Promise<Metric[]> {
  const totals = await requestCounter.totals(runtime);
  return COUNTERS.map(([measure, name, help, label]) => [
    name,
    help,
    totals
      .filter((count) => count.measure === measure)
      .map(({ operation, detail, total }) => [
        `{operation="${operation}"${label ? `,${label}="${detail}"` : ""}}`,
        total,
      ]),
  ]);
}
