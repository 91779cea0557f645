// The packer's entry points.

import type { Runtime } from "../../core/runtime.ts";

export interface PackingRound {
  jobsWoken: number;
  repacksStarted: number;
}

/** Answers a queue message. A message that is lost, repeated or late does no harm. */
export async function runPackJob(_runtime: Runtime, _contentId: string): Promise<void> {}

/** One bounded step of maintenance: wakes jobs whose message was lost, and starts repacks. */
export async function tendPacking(_runtime: Runtime): Promise<PackingRound> {
  return { jobsWoken: 0, repacksStarted: 0 };
}

/** Moves every dependent off a reference, which is never chosen again. Bounded, and safe to repeat. */
export async function repackDependents(_runtime: Runtime, _referenceId: string): Promise<void> {}

/** After a recovery: has maintenance read the whole contents again, so that they can be references. */
export async function relearnLikeness(_runtime: Runtime): Promise<void> {}
