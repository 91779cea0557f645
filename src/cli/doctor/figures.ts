// How fast the deployment was. These judge nothing: they are for the user, and for a bug report.

import { download, getObjectInfo } from "../../client/index.ts";
import type { Diagnosis } from "../../contract/diagnosis.ts";
import { formatBytes, table } from "../output/format.ts";
import type { CheckSubject } from "./check.ts";
import { RELEASE_KEYS } from "./platform.ts";

/** Null stands for what could not be measured. */
export interface Figures {
  /** The data centre that the Worker ran in. */
  colo: string | null;
  latency_ms: Diagnosis["latency_ms"] | null;
  download_bytes_per_second: Record<"whole" | "packed", number | null>;
}

/**
 * Times the second of two downloads, so that a cold connection or cache does not count. Null if the object is
 * not in the expected form.
 */
async function downloadSpeed(
  { client, bucket }: CheckSubject,
  key: string,
  isDelta: boolean,
): Promise<number | null> {
  const ref = { bucket, key };
  if (((await getObjectInfo(client, ref)).storage.form === "delta") !== isDelta) return null;
  await (await download(client, ref)).bytes();
  const startedAt = performance.now();
  const { length } = await (await download(client, ref)).bytes();
  return Math.round((1000 * length) / (performance.now() - startedAt));
}

/** Runs after the checks, which store the files and report whatever fails here. */
export async function takeFigures(subject: CheckSubject): Promise<Figures> {
  const diagnosis = await subject.diagnosis().catch(() => null);
  return {
    colo: diagnosis?.colo ?? null,
    latency_ms: diagnosis?.latency_ms ?? null,
    download_bytes_per_second: {
      whole: await downloadSpeed(subject, RELEASE_KEYS.first, false).catch(() => null),
      packed: await downloadSpeed(subject, RELEASE_KEYS.second, true).catch(() => null),
    },
  };
}

export function describeFigures({ colo, latency_ms, download_bytes_per_second }: Figures): string[] {
  const time = (ms?: number | null): string => (typeof ms === "number" ? `${ms} ms` : "unknown");
  const speed = (bytes: number | null): string => (bytes === null ? "unknown" : `${formatBytes(bytes)}/s`);
  const { d1, r2, cache_api, kv } = latency_ms ?? {};
  const { whole, packed } = download_bytes_per_second;
  return table([
    [
      `From the Worker${colo ? ` in ${colo}` : ""}:`,
      `D1 ${time(d1)}, R2 ${time(r2)}, Cache API ${time(cache_api)}, KV ${time(kv)}`,
    ],
    ["Downloads:", `whole ${speed(whole)}, packed ${speed(packed)}`],
  ]);
}
