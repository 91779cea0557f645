// When the journal is shipped: soon after any write, and never in a request's way. Each piece is a class A
// operation, so the writes of an isolate share one. Maintenance ships what a dying isolate leaves behind.

import { logFailure } from "../../../shared/log.ts";
import { sleep } from "../../../shared/retry.ts";
import { SECOND } from "../../../shared/time.ts";
import type { Runtime } from "../../core/runtime.ts";
import { tryToShip } from "./ship.ts";

const INTERVAL_MS = 10 * SECOND;
/** Long enough for the packing of a small upload to go in the same piece. */
const MIN_DELAY_MS = 2 * SECOND;

type Writer = "request" | "job";

/** When this isolate's requests and its jobs next ship, or last did. */
const shipTimes = new WeakMap<R2Bucket, Record<Writer, number>>();

/** Calls `plan` with a delay after each write, unless a shipment that will include the write is planned. */
function afterWrites(runtime: Runtime, writer: Writer, plan: (delay: number) => Promise<unknown>): void {
  runtime.db.afterWrite = () => {
    const now = Date.now();
    const times = shipTimes.get(runtime.r2) ?? { request: 0, job: 0 };
    // A job's shipment is a message, which the queue may refuse or hold up. No client's write depends on that.
    const planned = Math.max(times.request, times[writer]);
    if (planned > now) return;
    const next = Math.max(now + MIN_DELAY_MS, planned + INTERVAL_MS);
    shipTimes.set(runtime.r2, { ...times, [writer]: next });
    runtime.defer("ship the journal", plan(next - now));
  };
}

function queueShipment({ queue }: Runtime, delay: number): Promise<unknown> {
  return queue.send({ job: "ship" }, { delaySeconds: Math.ceil(delay / SECOND) });
}

/** What cannot be shipped now goes to the queue, which repeats a job that fails. */
export async function runShipJob(runtime: Runtime): Promise<void> {
  if ((await tryToShip(runtime)) === null) await queueShipment(runtime, 0);
}

/** For a request, which may work on for 30 s after its answer. */
export function shipAfterWrites(runtime: Runtime): void {
  afterWrites(runtime, "request", async (delay) => {
    await sleep(delay);
    await runShipJob({ ...runtime, db: runtime.db.unhooked() }).catch((error: unknown) => {
      logFailure("ship the journal", error);
      return queueShipment(runtime, 0);
    });
  });
}

/** For a job, where a wait would hold up the queue. */
export function queueShippingAfterWrites(runtime: Runtime): void {
  afterWrites(runtime, "job", (delay) => queueShipment(runtime, delay));
}
