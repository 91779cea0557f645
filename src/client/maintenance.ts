// Verification, maintenance and recovery. All but `verifyObject` need an admin.

import type * as Maintenance from "../contract/maintenance.ts";
import { callApi } from "./api.ts";
import type { Client } from "./client.ts";
import { allPages } from "./pages.ts";
import type { ObjectRef } from "./paths.ts";

/** Has the server read the object back from storage and compare its SHA-256. Nothing is downloaded. */
export function verifyObject(
  client: Client,
  { bucket, key, versionId }: ObjectRef,
): Promise<Maintenance.Verification> {
  return callApi(client, "POST", "/verify", {
    query: { bucket, key, version_id: versionId },
    repeatable: true,
  });
}

export function getUpkeepStatus(client: Client): Promise<Maintenance.UpkeepStatus> {
  return callApi(client, "GET", "/admin/upkeep");
}

/** Runs one round of the scheduled work now. */
export function runMaintenance(client: Client): Promise<Maintenance.MaintenanceReport> {
  return callApi(client, "POST", "/admin/maintenance", { repeatable: true });
}

export function startSnapshot(client: Client): Promise<Maintenance.SnapshotStatus> {
  return callApi(client, "POST", "/admin/snapshot", { repeatable: true });
}

export function startScrub(client: Client): Promise<Maintenance.ScrubStatus> {
  return callApi(client, "POST", "/admin/scrub", { repeatable: true });
}

export async function listDamage(client: Client): Promise<Maintenance.DamagedContent[]> {
  const pages = allPages<Maintenance.DamageReport>((after) =>
    callApi(client, "GET", "/admin/damage", { query: { after } }),
  );
  const damaged: Maintenance.DamagedContent[] = [];
  for await (const page of pages) damaged.push(...page.damaged);
  return damaged;
}

/** Removes deleted bytes that deltas still depend on, by packing those deltas again. */
export function purge(client: Client, request: Maintenance.PurgeRequest): Promise<Maintenance.PurgeStatus> {
  return callApi(client, "POST", "/admin/purge", { body: request, repeatable: true });
}

/** The state of the latest recovery, with all its findings. */
export async function getRecovery(client: Client): Promise<Maintenance.RecoveryStatus> {
  const fetchPage = (after?: string): Promise<Maintenance.RecoveryStatus> =>
    callApi(client, "GET", "/admin/recovery", { query: { after } });
  const status = await fetchPage();
  while (status.next) {
    const page = await fetchPage(status.next);
    status.findings.push(...page.findings);
    status.next = page.next;
  }
  return status;
}

export interface RecoverOptions {
  /** Recover although the index shows no sign of loss. */
  force?: boolean | undefined;
  /** Also restore data in R2 that the journal does not explain, as `KEY.recovered-ID`. */
  salvage?: boolean | undefined;
  onStep?: (status: Maintenance.RecoveryStatus) => void;
}

/** Rebuilds a lost or rolled-back index from its snapshot and its journal, or carries on doing so. */
export async function recover(
  client: Client,
  { force = false, salvage, onStep }: RecoverOptions = {},
): Promise<Maintenance.RecoveryStatus> {
  for (
    let body: Maintenance.RecoveryRequest = { force, ...(salvage && { salvage }) };
    ;
    body = { force: false }
  ) {
    const status = await callApi<Maintenance.RecoveryStatus>(client, "POST", "/admin/recovery", {
      body,
      repeatable: !body.force,
    });
    onStep?.(status);
    if (status.phase === "done") return getRecovery(client);
  }
}

/**
 * Lets maintenance delete the data in R2 that a recovery could not explain. `count` must equal the status's
 * `unexplained_blobs`.
 */
export function discardUnexplained(client: Client, count: number): Promise<Maintenance.RecoveryStatus> {
  return callApi(client, "POST", "/admin/recovery/discard", { body: { unexplained_blobs: count } });
}
