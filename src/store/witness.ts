// A witness is an id written to D1 and then to R2, shortly after blobs were committed. If R2 holds one
// that D1 does not know, the index was emptied or rolled back, and unknown blobs are not garbage.

import { sql } from "../core/database.ts";
import { newId } from "../core/ids.ts";
import { sleep } from "../core/retry.ts";
import type { Runtime } from "../core/runtime.ts";
import { callR2 } from "./blobs/r2.ts";

export const WITNESS_PREFIX = "witnesses/";

/** Each witness is a class A operation, so an isolate's commits share them. */
const WITNESS_INTERVAL_MS = 10_000;

let nextWitnessAt = Number.NEGATIVE_INFINITY;

export async function witness(runtime: Runtime): Promise<void> {
  await callR2(async () => {
    const id = newId();
    await runtime.db.write([sql`INSERT OR IGNORE INTO witnesses (id) VALUES (${id})`]);
    await runtime.r2.put(WITNESS_PREFIX + id, "");
  });
}

/**
 * Makes sure that a witness follows the upload that was just committed, within the interval. Not for jobs:
 * the wait would hold up the queue, and the form that a job replaces stays until a round has left a witness.
 */
export function witnessSoon(runtime: Runtime): void {
  const now = Date.now();
  if (nextWitnessAt > now) return;
  nextWitnessAt = Math.max(now, nextWitnessAt + WITNESS_INTERVAL_MS);
  runtime.defer(
    "witness",
    sleep(nextWitnessAt - now).then(() => witness(runtime)),
  );
}
