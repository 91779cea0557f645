// The last two phases. The recovered index has merged and salvaged rows that are in no piece of the journal, so the
// old snapshots and journal cannot rebuild it. "adopt" makes the journal start at the fence, and "save" takes a
// snapshot and only then lifts the halt.

import { VarveError } from "../../../shared/errors.ts";
import { firstRow, guard, sql } from "../../core/database.ts";
import { timeOfId } from "../../core/ids.ts";
import type { Runtime } from "../../core/runtime.ts";
import { listSnapshotIds } from "../../store/archive/snapshots.ts";
import { LAST_CHANGE, trimChanges } from "../../store/journal/changes.ts";
import { INDEX_CREATED_AT } from "../../store/journal/diagnosis.ts";
import { HALT, POSITION } from "../../store/journal/position.ts";
import { archiveOf } from "../../store/journal/r2.ts";
import { SNAPSHOTS } from "../../store/maintenance/snapshots.ts";
import { canContinue, continueSnapshot, newSnapshot } from "../maintenance/snapshot.ts";
import { relearnLikeness } from "../packer/index.ts";
import { type Move, RECOVERY, type Recovery } from "./state.ts";

export async function adoptJournal(runtime: Runtime, { fence }: Recovery): Promise<Move> {
  const { db } = runtime;
  const { number: piece, index, stamp } = fence;
  const shipped = (await db.read(firstRow<{ seq: number }>(sql`SELECT ${LAST_CHANGE} AS seq`)))?.seq ?? 0;
  const newestId = (await listSnapshotIds(archiveOf(runtime))).at(-1) ?? "0";
  const lastBeganAt = Math.max((await db.read(SNAPSHOTS.query)).lastBeganAt, timeOfId(newestId));
  await relearnLikeness(runtime);
  const steps = [
    POSITION.set({
      index,
      piece,
      stamp,
      shipped,
      settled: shipped,
      since: piece,
      keys: {},
      goal: null,
      claim: null,
    }),
    trimChanges(shipped),
    // With no snapshot on record, nothing is deleted until there are two new ones.
    SNAPSHOTS.set({ lastBeganAt, complete: null, running: null }),
    // The first scrub is due one interval after this time, so 0 makes it due now.
    INDEX_CREATED_AT.set(0),
  ];
  return { steps, cursor: null, change: { isPartial: false } };
}

export async function saveIndex(runtime: Runtime, { fence }: Recovery): Promise<Move> {
  const { db, settings } = runtime;
  const state = await db.read(SNAPSHOTS.query);
  if (state.complete) return { steps: [HALT.set(null)], cursor: null };
  const stillSaving = guard(
    sql`${RECOVERY.text} ->> 'phase' = 'save' AND ${RECOVERY.text} ->> '$.fence.stamp' = ${fence.stamp}`,
    () =>
      new VarveError(
        "ServiceUnavailable",
        "Another request has taken the recovery further. Please try again.",
      ),
  );
  if (canContinue(settings, state.running)) {
    // A halted index makes no changes, so there are none to ship.
    await continueSnapshot(runtime, { guard: stillSaving, ship: async () => {} }, state, state.running);
  } else {
    await SNAPSHOTS.compareAndSwap(db, state, await newSnapshot(runtime, state, fence.number), [stillSaving]);
  }
  return { steps: [], cursor: "" };
}
