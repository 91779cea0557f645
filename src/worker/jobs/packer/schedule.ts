// The packer's step of maintenance. It creates jobs and sends messages, a bounded number of each, and packs
// nothing:
// - an assessment for each reference whose own object was deleted (the trigger `reference_orphaned` lists those);
// - repack jobs for the dependents of retired references, and for a bucket that an admin has asked to repack;
// - profile jobs after a recovery, since snapshots do not hold the table `profiles`;
// - a message for each lane that has a job due, in case the first message was lost.

import { combine, type Sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { StateEntry } from "../../store/maintenance/state.ts";
import { queuePageSteps, REPACK_PAGE } from "../../store/pack-queue/bucket-repacks.ts";
import { lanePageQuery, NO_LANE } from "../../store/pack-queue/lanes.ts";
import {
  assessSteps,
  contentPageQuery,
  orphansQuery,
  relearnSteps,
  repackSteps,
  retire,
  retirementsQuery,
} from "../../store/pack-queue/repacks.ts";
import { wakeDependents } from "./run.ts";

/** The last content that was checked for a missing profile; null unless a recovery has asked for that. */
const RELEARN_CURSOR = new StateEntry<string | null>("relearn-likeness", null);
/** The last lane that was woken in this pass over all of them. */
const LANE_CURSOR = new StateEntry("wake-lanes", NO_LANE);
/** `lanes` is 100 because one batch of queue messages holds no more. */
const PER_ROUND = { orphans: 100, retirements: 5, relearnt: 1000, lanes: 100 };

export interface PackingRound {
  jobsWoken: number;
  repacksStarted: number;
  /** Whether another round would find more to start. */
  backlog: boolean;
}

async function relearnPage(runtime: Runtime, after: string): Promise<Sql[]> {
  const ids = await runtime.db.read(contentPageQuery(after, PER_ROUND.relearnt));
  return [...relearnSteps(ids), RELEARN_CURSOR.set(ids[PER_ROUND.relearnt - 1] ?? null)];
}

/** One bounded step of maintenance: starts repacks, and wakes jobs whose message was lost. */
export async function schedulePacking(runtime: Runtime): Promise<PackingRound> {
  const { orphans, retirements, relearnt, retried, lastLane } = await runtime.db.read(
    combine({
      orphans: orphansQuery(PER_ROUND.orphans),
      retirements: retirementsQuery(PER_ROUND.retirements),
      relearnt: RELEARN_CURSOR.query,
      retried: REPACK_PAGE,
      lastLane: LANE_CURSOR.query,
    }),
  );
  const steps = [
    ...orphans.flatMap(assessSteps),
    ...retirements.flatMap(repackSteps),
    ...(relearnt === null ? [] : await relearnPage(runtime, relearnt)),
    ...(retried ? queuePageSteps(retried) : []),
  ];
  // When a bucket's repack has queued its last jobs, the pass over the lanes restarts, so that it wakes them all.
  const after = retried?.last === null ? NO_LANE : lastLane;
  const { lanes, stillToRelearn } = await runtime.db.write(
    steps,
    combine({ lanes: lanePageQuery(after, PER_ROUND.lanes), stillToRelearn: RELEARN_CURSOR.query }),
  );
  const due = lanes.flatMap(({ contentId }) => contentId ?? []);
  if (due.length > 0) {
    // The lanes are left out, since long names could exceed a batch's size limit. If such a message's content is
    // deleted first, its lane waits for the next pass.
    await runtime.queue.sendBatch(due.map((contentId) => ({ body: { job: "pack", contentId } })));
  }
  const last = lanes[PER_ROUND.lanes - 1];
  if (last || lastLane.bucketId !== NO_LANE.bucketId) {
    await runtime.db.write([LANE_CURSOR.set(last ? { bucketId: last.bucketId, lane: last.lane } : NO_LANE)]);
  }
  return {
    jobsWoken: due.length,
    repacksStarted: orphans.length,
    backlog:
      last !== undefined ||
      orphans.length === PER_ROUND.orphans ||
      stillToRelearn !== null ||
      retried !== null,
  };
}

/** Moves every dependent off a reference whose own object is gone. Bounded, and safe to repeat. */
export async function repackDependents(runtime: Runtime, referenceId: string): Promise<void> {
  await runtime.db.write([retire(referenceId), ...repackSteps(referenceId)]);
  runtime.defer("wake the packer", wakeDependents(runtime, referenceId));
}

/** After a recovery: has maintenance read the whole contents again, so that they can be references. */
export async function relearnLikeness(runtime: Runtime): Promise<void> {
  await runtime.db.write([RELEARN_CURSOR.set("")]);
}
