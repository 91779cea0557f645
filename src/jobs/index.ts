import type { JobMessage, Runtime } from "../core/runtime.ts";
import { queueShippingAfterWrites, runShipJob } from "../store/journal/schedule.ts";
import { runMaintenance } from "./maintenance.ts";
import { runPackJob } from "./pack/index.ts";

/** Maintenance ships its own changes. */
export function runJob(runtime: Runtime, message: JobMessage): Promise<unknown> {
  if (message.job === "ship") return runShipJob(runtime);
  if (message.job === "maintain") return runMaintenance(runtime);
  queueShippingAfterWrites(runtime);
  return runPackJob(runtime, message.contentId);
}
