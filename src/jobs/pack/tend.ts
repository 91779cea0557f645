// The packer's share of maintenance. It only writes jobs and sends messages, a bounded number of each.

import { combine, type Sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { wakingQuery } from "../../store/packing/leases.ts";
import {
  assessSteps,
  contentPageQuery,
  orphansQuery,
  relearnSteps,
  repackSteps,
  retire,
  retirementsQuery,
} from "../../store/packing/repacks.ts";
import { StateEntry } from "../../store/upkeep/state.ts";
import { wakeDependents } from "./run.ts";

/** The last content whose likeness was relearnt; null when there is nothing to relearn. */
const RELEARN_CURSOR = new StateEntry<string | null>("relearn-likeness", null);
/** `jobs` is what one batch of queue messages holds. */
const PER_ROUND = { orphans: 20, retirements: 5, relearnt: 1000, jobs: 100 };

export interface PackingRound {
  jobsWoken: number;
  repacksStarted: number;
}

async function relearnPage(runtime: Runtime, after: string): Promise<Sql[]> {
  const ids = await runtime.db.read(contentPageQuery(after, PER_ROUND.relearnt));
  return [...relearnSteps(ids), RELEARN_CURSOR.set(ids[PER_ROUND.relearnt - 1] ?? null)];
}

/** One bounded step of maintenance: starts repacks, and wakes jobs whose message was lost. */
export async function tendPacking(runtime: Runtime): Promise<PackingRound> {
  const { orphans, retirements, cursor } = await runtime.db.read(
    combine({
      orphans: orphansQuery(PER_ROUND.orphans),
      retirements: retirementsQuery(PER_ROUND.retirements),
      cursor: RELEARN_CURSOR.query,
    }),
  );
  const steps = [
    ...orphans.flatMap(assessSteps),
    ...retirements.flatMap(repackSteps),
    ...(cursor === null ? [] : await relearnPage(runtime, cursor)),
  ];
  const due = await runtime.db.write(steps, wakingQuery(PER_ROUND.jobs));
  if (due.length > 0)
    await runtime.queue.sendBatch(due.map((contentId) => ({ body: { job: "pack", contentId } })));
  return { jobsWoken: due.length, repacksStarted: orphans.length };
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
