// Checks that the index in D1 and the bucket in R2 belong together, and halts the index if they do not. They do if
// the newest piece of the journal in R2 was written by this index, and is the last piece that the index knows of.
// They stop matching when D1 is lost or rolled back, or when the wrong bucket is bound.
//
// Once `HALT` is set, the triggers `journal_halts_writes` and `journal_halts_jobs` refuse changes.
// core/change-log.ts generates them.

import { logFailure } from "../../../shared/log.ts";
import { isoTime, SECOND } from "../../../shared/time.ts";
import { combine, json, rows, sql } from "../../core/database.ts";
import { timeOfId } from "../../core/ids.ts";
import type { Runtime } from "../../core/runtime.ts";
import { listPieces } from "../archive/pieces.ts";
import { listSnapshotIds } from "../archive/snapshots.ts";
import { listPages } from "../blobs/list.ts";
import { callR2 } from "../blobs/r2.ts";
import { type BlobName, blobKey, listBlobs } from "../maintenance/known-blobs.ts";
import { SNAPSHOTS } from "../maintenance/snapshots.ts";
import { StateEntry } from "../maintenance/state.ts";
import { HALT, POSITION, type Position, STANDING, type Standing } from "./position.ts";
import { archiveOf, readMark } from "./r2.ts";

export interface Fault {
  /**
   * `behind`: the index lacks what R2 has. `foreign`: another index owns R2. `emptied`: R2 lacks what the index has.
   */
  kind: "behind" | "foreign" | "emptied";
  reason: string;
}

/** When the schema was made, by D1's clock. */
export const INDEX_CREATED_AT = new StateEntry("born", 0);

/**
 * The first release had no journal. It wrote witnesses instead: ids, stored first in D1 and then in R2. One that only
 * R2 has proves that D1 went back in time. They are checked only until the journal has its first piece.
 */
export const WITNESS_PREFIX = "witnesses/";

/** How far the clocks of D1 and R2 may differ before a new deployment's first blob looks too old. */
const CLOCK_ALLOWANCE_MS = 5 * SECOND;
const SAMPLED_BLOBS = 5;

export const IS_RECOVERING = sql`EXISTS (SELECT 1 FROM state WHERE name = 'recovery' AND value ->> 'phase' <> 'done')`;

function behind(evidence: string): Fault {
  const reason =
    `The index is behind R2, so D1 was lost or rolled back: ${evidence}. Run \`varve admin recover\`. ` +
    "See docs/recovery.md.";
  return { kind: "behind", reason };
}

function foreign(owner: string): Fault {
  const reason =
    `Another index (${owner}) owns the R2 bucket. If another deployment uses that bucket, bind this one to a ` +
    "bucket of its own. If this deployment's D1 was lost, run `varve admin recover`. See docs/recovery.md.";
  return { kind: "foreign", reason };
}

function emptied(evidence: string): Fault {
  const reason =
    `The R2 bucket is empty or is not the one that this index wrote to: ${evidence}. Bind the right bucket ` +
    "as BLOBS. See docs/recovery.md.";
  return { kind: "emptied", reason };
}

async function findUnknownWitness({ db, r2 }: Runtime): Promise<string | undefined> {
  for await (const { objects } of listPages(r2, { prefix: WITNESS_PREFIX })) {
    const ids = objects.map(({ key }) => key.slice(WITNESS_PREFIX.length));
    if (ids.length === 0) continue;
    const [unknown] = await db.read(
      rows<{ id: string }>(sql`SELECT value AS id FROM json_each(${json(ids)})
        WHERE NOT EXISTS (SELECT 1 FROM witnesses WHERE witnesses.id = value) LIMIT 1`),
    );
    if (unknown) return unknown.id;
  }
  return undefined;
}

/** The checks for an index with no journal yet: a new deployment, or one that the first release wrote. */
async function diagnoseWithoutJournal(runtime: Runtime): Promise<Fault | null> {
  const witness = await findUnknownWitness(runtime);
  if (witness) return behind(`R2 holds the witness ${witness} of a write that the index does not know`);
  const snapshotIds = await listSnapshotIds(archiveOf(runtime));
  const [oldest] = (await listBlobs(runtime, "", 1)).blobs;
  // Read after the listings, since a snapshot is entered in D1 before it reaches R2.
  const { snapshots, born, sample } = await runtime.db.read(
    combine({
      snapshots: SNAPSHOTS.query,
      born: INDEX_CREATED_AT.query,
      sample: rows<BlobName>(sql`SELECT id AS contentId, blobs ->> '$[0].id' AS blobId FROM contents
        WHERE blobs <> '[]' ORDER BY id LIMIT ${SAMPLED_BLOBS}`),
    }),
  );
  const savedAt = timeOfId(snapshotIds.at(-1) ?? "0");
  if (savedAt > snapshots.lastBeganAt) {
    return behind(`R2 holds a snapshot of ${isoTime(savedAt)} that the index does not know`);
  }
  if (oldest && oldest.writtenAt < born - CLOCK_ALLOWANCE_MS) {
    return behind(`R2 holds data from ${isoTime(oldest.writtenAt)}, which is older than the index`);
  }
  for (const blob of sample) if (await callR2(() => runtime.r2.head(blobKey(blob)))) return null;
  return sample.length > 0 ? emptied("it has none of the index's oldest data") : null;
}

/**
 * Null if all is well. `before` is the position as read before this call. Another isolate may ship a piece meanwhile,
 * so the position is read again after R2 has been listed.
 */
export async function diagnose(runtime: Runtime, before: Position): Promise<Fault | null> {
  const archive = archiveOf(runtime);
  const newest =
    (await listPieces(archive, Math.max(1, before.piece))).at(-1) ??
    (before.piece > 1 ? (await listPieces(archive)).at(-1) : undefined);
  if (newest === undefined) {
    if (before.piece === 0) return diagnoseWithoutJournal(runtime);
    return emptied(`it has no journal, and the index has written ${before.piece} pieces`);
  }
  const mark = await readMark(runtime, newest);
  const { index, piece, stamp, claim } = await runtime.db.read(POSITION.query);
  // Both fields must differ, so that damage to one of them cannot halt a sound index.
  if (mark && mark.index !== index && mark.stamp !== stamp) return foreign(mark.index);
  const evidence = `the journal ends at piece ${newest}, and the index is at piece ${piece}`;
  if (newest < before.piece) return emptied(evidence);
  const isOnItsWay = newest === piece + 1 && claim !== null && mark?.stamp === claim.stamp;
  return newest <= piece || isOnItsWay ? null : behind(evidence);
}

/** Diagnoses the index, and sets or clears its halt to match. During a recovery it changes nothing. */
export async function checkStanding(runtime: Runtime): Promise<Standing> {
  const { db } = runtime;
  const { position, halted, recovering } = await db.read(
    combine({
      position: POSITION.query,
      halted: HALT.query,
      recovering: rows(sql`SELECT 1 WHERE ${IS_RECOVERING}`),
    }),
  );
  if (recovering.length > 0) return { position, halted };
  const reason = (await diagnose(runtime, position))?.reason ?? null;
  if (reason === halted) return { position, halted };

  // The diagnosis is out of date if a piece has been shipped or a recovery has begun meanwhile.
  const unmoved = sql`${POSITION.text} ->> 'piece' = ${position.piece} AND NOT ${IS_RECOVERING}`;
  if (!(await db.writeIf(unmoved, [HALT.set(reason)]))) return db.read(STANDING);
  if (reason) {
    logFailure("index halted", reason);
    runtime.defer("raise an alert", runtime.queue.send({ job: "alert" }));
  }
  return { position, halted: reason };
}
