// Routes for maintenance, integrity, snapshots, recovery and encryption. See docs/durability.md.

import type {
  MaintenanceReport,
  ScrubStatus,
  SnapshotStatus,
  UpkeepStatus,
} from "../../../contract/maintenance.ts";
import { VarveError } from "../../../shared/errors.ts";
import type { Settings } from "../../../shared/settings.ts";
import type { Query } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { runMaintenance } from "../../jobs/maintenance/round.ts";
import { beginScrub } from "../../jobs/maintenance/scrub.ts";
import { beginSnapshot, takeSnapshots } from "../../jobs/maintenance/snapshot.ts";
import { checkIndex } from "../../jobs/maintenance/trust.ts";
import { indexStatus } from "../../store/maintenance/size.ts";
import { asAdmin } from "../admin/admin.ts";
import { type Route, route } from "../http.ts";
import { getDamage, verifyObject } from "./integrity.ts";
import { getRetained, purge } from "./purge.ts";
import { continueRecovery, discardUnexplainedBlobs, getRecovery } from "./recovery.ts";
import { getRepack, startRepack } from "./repack.ts";
import { encryptionStatusQuery, maintenanceStatusQuery, SCRUB_STATUS, SNAPSHOT_STATUS } from "./status.ts";

/** A route that answers an admin with the result of one query. */
function adminRead<T>(queryFor: (settings: Settings) => Query<T>): (exchange: Exchange) => Promise<T> {
  return async (exchange) => (await asAdmin(exchange, queryFor(exchange.runtime.settings))).found;
}

async function getStatus(exchange: Exchange): Promise<UpkeepStatus> {
  const status = await adminRead(maintenanceStatusQuery)(exchange);
  return { ...status, index: await indexStatus(exchange.runtime.db) };
}

async function maintain(exchange: Exchange): Promise<MaintenanceReport> {
  await asAdmin(exchange);
  return runMaintenance(exchange.runtime);
}

async function startScrub(exchange: Exchange): Promise<ScrubStatus> {
  const { runtime } = exchange;
  await asAdmin(exchange);
  await beginScrub(runtime);
  runtime.defer("wake maintenance", runtime.queue.send({ job: "maintain" }));
  return runtime.db.read(SCRUB_STATUS);
}

async function takeSnapshot(exchange: Exchange): Promise<SnapshotStatus> {
  const { runtime } = exchange;
  await asAdmin(exchange);
  const verdict = await checkIndex(runtime);
  if ("halted" in verdict) throw new VarveError("OperationAborted", verdict.halted);
  await beginSnapshot(runtime, verdict.trusted);
  const { backlog } = await takeSnapshots(runtime, verdict.trusted);
  if (backlog) runtime.defer("wake maintenance", runtime.queue.send({ job: "maintain" }));
  return runtime.db.read(SNAPSHOT_STATUS);
}

export const maintenanceRoutes: Route[] = [
  route("POST", "/verify", verifyObject),
  route("POST", "/admin/maintenance", maintain),
  route("GET", "/admin/upkeep", getStatus),
  route(
    "GET",
    "/admin/scrub",
    adminRead(() => SCRUB_STATUS),
  ),
  route("POST", "/admin/scrub", startScrub),
  route("GET", "/admin/damage", getDamage),
  route(
    "GET",
    "/admin/snapshot",
    adminRead(() => SNAPSHOT_STATUS),
  ),
  route("POST", "/admin/snapshot", takeSnapshot),
  route("GET", "/admin/purge", getRetained),
  route("POST", "/admin/purge", purge),
  route("GET", "/admin/repack", getRepack),
  route("POST", "/admin/repack", startRepack),
  route("GET", "/admin/encryption", adminRead(encryptionStatusQuery)),
  route("GET", "/admin/recovery", getRecovery),
  route("POST", "/admin/recovery", continueRecovery),
  route("POST", "/admin/recovery/discard", discardUnexplainedBlobs),
];
