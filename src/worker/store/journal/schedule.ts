// Decides when the journal is shipped: a few seconds after any write, without delaying the response. Each piece costs
// a class A operation in R2, so the writes of one isolate share a shipment. If the isolate dies first, the next
// shipment of any isolate or of maintenance includes its changes.

import { logFailure } from "../../../shared/log.ts";
import { sleep } from "../../../shared/retry.ts";
import { SECOND } from "../../../shared/time.ts";
import type { Runtime } from "../../core/runtime.ts";
import { tryToShip } from "./ship.ts";

const INTERVAL_MS = 10 * SECOND;
/** Long enough for the packing of a small upload to go in the same piece. */
const MIN_DELAY_MS = 2 * SECOND;

type Writer = "request" | "job";

/** The time of this isolate's planned or last shipment, for its requests and for its jobs. */
const shipTimes = new WeakMap<R2Bucket, Record<Writer, number>>();

/** Calls `plan` with a delay after each write, unless a shipment that will include the write is planned. */
function afterWrites(runtime: Runtime, writer: Writer, plan: (delay: number) => Promise<unknown>): void {
  runtime.db.afterWrite = () => {
    const now = Date.now();
    const times = shipTimes.get(runtime.r2) ?? { request: 0, job: 0 };
    // Jobs ship through the queue, which may refuse or delay the message. So a job may rely on a request's planned
    // shipment, but a request never relies on a job's.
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

/** Ships what it can, and sends a queue message for the rest. The queue retries a message that fails. */
export async function runShipJob(runtime: Runtime): Promise<void> {
  if ((await tryToShip(runtime)) === null) await queueShipment(runtime, 0);
}

/** For requests. The shipment runs in the 30 s for which a request may go on working after its response. */
export function shipAfterWrites(runtime: Runtime): void {
  afterWrites(runtime, "request", async (delay) => {
    await sleep(delay);
    await runShipJob({ ...runtime, db: runtime.db.unhooked() }).catch((error: unknown) => {
      logFailure("ship the journal", error);
      return queueShipment(runtime, 0);
    });
  });
}

/** For jobs. The shipment is a delayed queue message, since sleeping would hold up the queue. */
export function queueShippingAfterWrites(runtime: Runtime): void {
  afterWrites(runtime, "job", (delay) => queueShipment(runtime, delay));
}
