// Runs the queue's messages: `pack` (packer/), `maintain` (maintenance/), `feed` and `alert` (targets/, which hands an
// S3 target's work to replication/), and `ship` (store/journal/). recovery/ and preview/ are run by API routes instead.

import type { JobMessage, Runtime } from "../core/runtime.ts";
import { queueShippingAfterWrites, runShipJob } from "../store/journal/schedule.ts";
import { runMaintenance } from "./maintenance/round.ts";
import { runPackJob } from "./packer/index.ts";
import { alertAndWakeTargets } from "./targets/alerts.ts";
import { runFeedJob } from "./targets/run.ts";

/** Runs one queue message. Pack and feed jobs have their writes shipped to the journal; maintenance ships its own. */
export function runJob(runtime: Runtime, message: JobMessage): Promise<unknown> {
  if (message.job === "ship") return runShipJob(runtime);
  if (message.job === "maintain") return runMaintenance(runtime);
  if (message.job === "alert") return alertAndWakeTargets(runtime);
  queueShippingAfterWrites(runtime);
  if (message.job === "feed") return runFeedJob(runtime, message.targetId);
  return runPackJob(runtime, message.contentId, message.lane);
}
