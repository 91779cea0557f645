// Rebuilds an index that was lost or rolled back, from the snapshot and from what blobs say about themselves.
// Each move commits with its cursor, so a recovery may be cut short and taken up again. See docs/recovery.md.

import type { RecoveryPhase } from "../../contract/upkeep.ts";
import { GiB } from "../../core/bytes.ts";
import { json, rows, type Sql, sql } from "../../core/database.ts";
import { hasCode } from "../../core/errors.ts";
import { timeOfId } from "../../core/ids.ts";
import { log } from "../../core/log.ts";
import type { Runtime } from "../../core/runtime.ts";
import { listSnapshotIds, type Manifest, readSnapshotPart, SNAPSHOTS } from "../../store/upkeep/snapshots.ts";
import { relearnLikeness } from "../pack/index.ts";
import { BORN, checkIndex, HALT, listWitnesses } from "../trust.ts";
import { checkPresentIndex, checkRestoredIndex, forgetDeleted, reportLost } from "./check.ts";
import { restoreSnapshot } from "./restore.ts";
import { accountForRest, salvageDeltas, salvageWhole } from "./salvage.ts";
import { type ChosenSnapshot, type Move, RECOVERY, type Recovery } from "./state.ts";

const D1_CALLS_PER_REQUEST = 400;
const BYTES_PER_REQUEST = GiB;

const RECOVERING = "A recovery is under way. Repeat POST /_/api/admin/recovery until its phase is done.";

/** Takes the old index's witnesses for this one's own, and lets maintenance go on. */
async function adopt(runtime: Runtime, { cursor, newestSnapshotId }: Recovery): Promise<Move> {
  const { ids, more } = await listWitnesses(runtime, cursor);
  const steps = [sql`INSERT OR IGNORE INTO witnesses (id) SELECT value FROM json_each(${json(ids)})`];
  if (more) return { steps, cursor: ids.at(-1) ?? cursor };
  await relearnLikeness(runtime);
  const known = await runtime.db.read(SNAPSHOTS.query);
  const lastBeganAt = Math.max(known.lastBeganAt, newestSnapshotId ? timeOfId(newestSnapshotId) : 0);
  // With no complete snapshot on record, the next round takes one before it deletes anything.
  steps.push(SNAPSHOTS.set({ lastBeganAt, complete: null, running: null }), BORN.set(0), HALT.set(null));
  return { steps, cursor: null };
}

type Phase = (runtime: Runtime, recovery: Recovery) => Promise<Move>;

const PHASES: [RecoveryPhase, Phase][] = [
  ["check", checkPresentIndex],
  ["restore", restoreSnapshot],
  ["recheck", checkRestoredIndex],
  ["forget", forgetDeleted],
  ["salvage", salvageWhole],
  ["salvage-deltas", salvageDeltas],
  ["account", accountForRest],
  ["report", reportLost],
  ["adopt", adopt],
];

/** The newest complete one. Failing that, what there is of the oldest, whose manifest may have been lost. */
async function chooseSnapshot(runtime: Runtime, ids: string[]): Promise<ChosenSnapshot | null> {
  for (const id of ids.toReversed()) {
    const [manifest] = await readSnapshotPart<Manifest>(runtime, id, "manifest").catch((error: unknown) => {
      if (hasCode(error, "DataDamaged")) return [];
      throw error;
    });
    if (manifest) return { id, beganAt: manifest.beganAt, pages: manifest.pages };
  }
  const [id] = ids;
  return id ? { id, beganAt: timeOfId(id), pages: null } : null;
}

/** A rolled-back job may hold segments that have been collected since, so those begin again. */
async function restartJobs({ db }: Runtime): Promise<Sql[]> {
  const underWay = sql`FROM jobs WHERE reference_id IS NOT NULL OR blobs <> '[]'`;
  const found = await db.read(
    rows<{ job: string }>(
      sql`SELECT json_array(content_id, bucket_id, key, max_ratio, created_at) AS job ${underWay}`,
    ),
  );
  const jobs = sql`json_each(${`[${found.map(({ job }) => job).join()}]`})`;
  return [
    sql`DELETE FROM jobs WHERE content_id IN (SELECT value ->> 0 FROM ${jobs})`,
    sql`INSERT INTO jobs (content_id, bucket_id, key, max_ratio, created_at)
        SELECT value ->> 0, value ->> 1, value ->> 2, value ->> 3, value ->> 4 FROM ${jobs}
        WHERE EXISTS (SELECT 1 FROM contents WHERE id = value ->> 0 AND status = 'pending')`,
  ];
}

async function begin(runtime: Runtime, previous: Recovery | null, snapshotIds: string[]): Promise<void> {
  const chosen = await chooseSnapshot(runtime, snapshotIds);
  const known = await runtime.db.read(SNAPSHOTS.query);
  // An index that saw the snapshot finish is newer, and applying it would only bring deleted objects back.
  const snapshot = chosen?.id === known.complete?.id ? null : chosen;
  const recovery: Recovery = {
    phase: "check",
    beganAt: Date.now(),
    cursor: "",
    newestSnapshotId: snapshotIds.at(-1) ?? null,
    snapshot,
    snapshotVersions: 0,
    snapshotIntact: snapshot?.pages !== null,
  };
  await RECOVERY.advance(runtime.db, previous, recovery, [
    HALT.set(RECOVERING),
    sql`DELETE FROM findings`,
    sql`DELETE FROM unexplained`,
    ...(await restartJobs(runtime)),
  ]);
}

/** Begins a recovery if one is called for, or forced, and takes it as far as one invocation should. */
export async function recover(runtime: Runtime, force: boolean): Promise<void> {
  const { db } = runtime;
  const previous = await db.read(RECOVERY.query);
  const underWay = previous !== null && previous.phase !== "done";
  if (!underWay && !force && "trusted" in (await checkIndex(runtime))) return;
  const snapshotIds = await listSnapshotIds(runtime);
  // A rollback may have landed in the middle of an earlier recovery, whose snapshot has been replaced since.
  const resumes = underWay && previous.newestSnapshotId === (snapshotIds.at(-1) ?? null);
  if (!resumes) await begin(runtime, previous, snapshotIds);

  for (let bytes = 0; db.calls < D1_CALLS_PER_REQUEST && bytes < BYTES_PER_REQUEST; ) {
    const recovery = await db.read(RECOVERY.query);
    const position = PHASES.findIndex(([name]) => name === recovery?.phase);
    const [, phase] = PHASES[position] ?? [];
    if (!recovery || !phase) return;
    const { steps, cursor, change, bytes: read = 0 } = await phase(runtime, recovery);
    const [following = "done"] = PHASES[position + 1] ?? [];
    const place = cursor === null ? { phase: following, cursor: "" } : { cursor };
    await RECOVERY.advance(db, recovery, { ...recovery, ...change, ...place }, steps);
    if (cursor === null) log("recovery", { finished_phase: recovery.phase });
    bytes += read;
  }
}

/** The admin's word: what recovery could not explain goes to the collector. */
export const DISCARD_UNEXPLAINED: readonly Sql[] = [
  sql`INSERT OR IGNORE INTO garbage (content_id, blob_id) SELECT content_id, blob_id FROM unexplained`,
  sql`DELETE FROM unexplained`,
];
