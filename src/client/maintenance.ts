// Verification, maintenance and recovery. All but `verifyObject` need an admin.

import type * as Upkeep from "../contract/maintenance.ts";
import { callApi } from "./api.ts";
import type { Client } from "./client.ts";
import { allPages } from "./pages.ts";
import type { ObjectRef } from "./paths.ts";

/** Has the server read the object back from storage and compare its SHA-256. Nothing is downloaded. */
export function verifyObject(
  client: Client,
  { bucket, key, versionId }: ObjectRef,
): Promise<Upkeep.Verification> {
  return callApi(client, "POST", "/verify", {
    query: { bucket, key, version_id: versionId },
    repeatable: true,
  });
}

export function getUpkeepStatus(client: Client): Promise<Upkeep.UpkeepStatus> {
  return callApi(client, "GET", "/admin/upkeep");
}

/** Runs one round of the scheduled work now. */
export function runMaintenance(client: Client): Promise<Upkeep.MaintenanceReport> {
  return callApi(client, "POST", "/admin/maintenance", { repeatable: true });
}

export function startSnapshot(client: Client): Promise<Upkeep.SnapshotStatus> {
  return callApi(client, "POST", "/admin/snapshot", { repeatable: true });
}

export function startScrub(client: Client): Promise<Upkeep.ScrubStatus> {
  return callApi(client, "POST", "/admin/scrub", { repeatable: true });
}

export async function listDamage(client: Client): Promise<Upkeep.DamagedContent[]> {
  const pages = allPages<Upkeep.DamageReport>((after) =>
    callApi(client, "GET", "/admin/damage", { query: { after } }),
  );
  const damaged: Upkeep.DamagedContent[] = [];
  for await (const page of pages) damaged.push(...page.damaged);
  return damaged;
}

/** Removes deleted bytes that deltas still depend on, by packing those deltas again. */
export function purge(client: Client, request: Upkeep.PurgeRequest): Promise<Upkeep.PurgeStatus> {
  return callApi(client, "POST", "/admin/purge", { body: request, repeatable: true });
}

/** The state of the latest recovery, with all its findings. */
export async function getRecovery(client: Client): Promise<Upkeep.RecoveryStatus> {
  const fetchPage = (after?: string): Promise<Upkeep.RecoveryStatus> =>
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
  /** Also make objects of the blobs that the journal does not explain, each beside its key. */
  salvage?: boolean | undefined;
  onStep?: (status: Upkeep.RecoveryStatus) => void;
}

/** Rebuilds a lost or rolled-back index from its snapshot and its journal, or carries on doing so. */
export async function recover(
  client: Client,
  { force = false, salvage, onStep }: RecoverOptions = {},
): Promise<Upkeep.RecoveryStatus> {
  for (let body: Upkeep.RecoveryRequest = { force, ...(salvage && { salvage }) }; ; body = { force: false }) {
    const status = await callApi<Upkeep.RecoveryStatus>(client, "POST", "/admin/recovery", {
      body,
      repeatable: !body.force,
    });
    onStep?.(status);
    if (status.phase === "done") return getRecovery(client);
  }
}

/** Lets the collector delete the blobs that a recovery could not explain. The count must be the reported one. */
export function discardUnexplained(client: Client, count: number): Promise<Upkeep.RecoveryStatus> {
  return callApi(client, "POST", "/admin/recovery/discard", { body: { unexplained_blobs: count } });
}
