// An index that was emptied or rolled back takes live blobs for garbage. Before a round may delete
// anything, or replace the snapshot, it looks in R2 for proof that this has happened.

import { combine, firstRow, type Guard, guard, json, rows, sql } from "../core/database.ts";
import { VarveError } from "../core/errors.ts";
import { idFloor, timeOfId } from "../core/ids.ts";
import type { Runtime } from "../core/runtime.ts";
import { DAY, isoTime, SECOND } from "../core/time.ts";
import { callR2 } from "../store/blobs/r2.ts";
import { listBlobs } from "../store/upkeep/holdings.ts";
import { listSnapshotIds, SNAPSHOTS } from "../store/upkeep/snapshots.ts";
import { StateEntry } from "../store/upkeep/state.ts";
import { WITNESS_PREFIX, witness } from "../store/witness.ts";

/** Why maintenance deletes nothing. Only a recovery clears it. */
export const HALT = new StateEntry<string | null>("halt", null);

/** When the schema was made, by D1's clock; 0 once a recovery has adopted what came before. */
export const BORN = new StateEntry("born", 0);

/** How far the clocks of D1 and R2 may differ before a new deployment's first blob looks too old. */
const CLOCK_ALLOWANCE_MS = 5 * SECOND;
/** Each takes a page of 1,000. A hundred busy isolates leave three pages between two rounds. */
const MAX_WITNESS_PAGES = 20;

/** The guard fails in any write made after the index has gone back or been halted. */
export type Verdict = { trusted: Guard } | { halted: string };

export interface WitnessPage {
  ids: string[];
  more: boolean;
}

export async function listWitnesses(runtime: Runtime, after = ""): Promise<WitnessPage> {
  const options = { prefix: WITNESS_PREFIX, ...(after && { startAfter: WITNESS_PREFIX + after }) };
  const { objects, truncated } = await callR2(() => runtime.r2.list(options));
  return { ids: objects.map(({ key }) => key.slice(WITNESS_PREFIX.length)), more: truncated };
}

/** Checks a page against D1 and prunes it. The last one written tells all that the others could. */
async function findStranger(runtime: Runtime, ids: string[]): Promise<string | undefined> {
  const known = await runtime.db.read(
    rows<{ id: string }>(
      sql`SELECT id FROM witnesses WHERE id IN (SELECT value FROM json_each(${json(ids)})) ORDER BY seq`,
    ),
  );
  const knownIds = new Set(known.map(({ id }) => id));
  for (const id of ids.filter((one) => !knownIds.has(one))) {
    // Another round may have pruned it since the listing, which it does in R2 first.
    if (await callR2(() => runtime.r2.head(WITNESS_PREFIX + id))) return id;
  }
  const superseded = known.slice(0, -1).map(({ id }) => WITNESS_PREFIX + id);
  if (superseded.length > 0) await callR2(() => runtime.r2.delete(superseded));
  return undefined;
}

async function witnessEvidence(runtime: Runtime): Promise<string | null> {
  const listed: string[] = [];
  let after = "";
  for (let pages = 0; pages < MAX_WITNESS_PAGES; pages++) {
    const { ids, more } = await listWitnesses(runtime, after);
    const stranger = await findStranger(runtime, ids);
    if (stranger) return `R2 holds the witness ${stranger} of a write that the index does not know`;
    listed.push(...ids);
    after = ids.at(-1) ?? after;
    if (more) continue;
    // A row outlives its twin by a day, in case the put of that twin is still on its way.
    await runtime.db.write([
      sql`DELETE FROM witnesses WHERE id IN (SELECT id FROM witnesses
        WHERE id < ${idFloor(Date.now() - DAY)} AND id NOT IN (SELECT value FROM json_each(${json(listed)}))
        LIMIT 5000)`,
    ]);
    return null;
  }
  throw new VarveError("ServiceUnavailable", "More witnesses wait than one round checks. The next goes on.");
}

async function storageEvidence(runtime: Runtime): Promise<string | null> {
  const newest = (await listSnapshotIds(runtime)).at(-1);
  const [oldest] = (await listBlobs(runtime, "", 1)).blobs;
  // Read after the listing, since a snapshot is entered in D1 before it reaches R2.
  const { snapshots, born } = await runtime.db.read(
    combine({ snapshots: SNAPSHOTS.query, born: BORN.query }),
  );
  if (newest && timeOfId(newest) > snapshots.lastBeganAt) {
    return `R2 holds a snapshot of ${isoTime(timeOfId(newest))} that the index does not know`;
  }
  if (oldest && oldest.writtenAt < born - CLOCK_ALLOWANCE_MS) {
    return `R2 holds a blob of ${isoTime(oldest.writtenAt)}, which is older than the index`;
  }
  return null;
}

export async function checkIndex(runtime: Runtime): Promise<Verdict> {
  const { db } = runtime;
  const standing = await db.read(HALT.query);
  if (standing !== null) return { halted: standing };

  await witness(runtime);
  const anchor = await db.read(
    firstRow<{ id: string }>(sql`SELECT id FROM witnesses ORDER BY seq DESC LIMIT 1`),
  );
  const evidence = (await witnessEvidence(runtime)) ?? (await storageEvidence(runtime));
  if (evidence !== null) {
    const halted =
      `${evidence}, so D1 was lost or rolled back. Nothing is deleted and the snapshot is kept until ` +
      "POST /_/api/admin/recovery has run to its end: see docs/recovery.md.";
    await HALT.advance(db, null, halted);
    return { halted };
  }
  const trusted = guard(
    sql`${HALT.text} = 'null' AND EXISTS (SELECT 1 FROM witnesses WHERE id = ${anchor?.id ?? null})`,
    () => new VarveError("OperationAborted", "The index was rolled back or halted during this round."),
  );
  return { trusted };
}
