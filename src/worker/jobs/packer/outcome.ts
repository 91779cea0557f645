// What one step of a job can result in, and how each result is written to D1. Every write is guarded by
// `stillHeld`, so a job that has lost its lease changes nothing.
//
// Triggers behind these writes:
// - A pin or its release: `job_pinned` counts it on the reference. `job_restarted` lists abandoned slices as
//   garbage.
// - A swap: `content_checked` refuses blobs that do not add up to the content's size, `content_rewritten` lists the
//   old blobs as garbage, and `content_repacked` and `content_counted` move the counters.
// - The end of a job: `job_deleted` drops its pin, and lists as garbage those of its blobs that the content lacks.
//
// So the order of the last batch matters: add the slice to the job, copy the job's blobs to the content, delete the
// job.

import type { Step } from "../../core/database.ts";
import type { WrittenBlob } from "../../store/blobs/write.ts";
import { appendBlob, endSteps } from "../../store/deltaspaces/outcomes.ts";
import { resetAttempts, saveStage, stillHeld } from "../../store/pack-queue/leases.ts";
import type { Stage } from "../../store/pack-queue/stages.ts";
import { commitStaged, stagedFrom } from "../../store/staging.ts";
import type { ClaimedJob } from "./claimed-job.ts";

/** `steps` are written in the same batch. With `freesNext`, the lane's next jobs need not wait for this one. */
export type Outcome =
  /** Moves on in memory only. This saves a call to D1 where the step is cheap to repeat after a crash. */
  | { kind: "continue"; next: Stage }
  | { kind: "save"; next: Stage; steps?: Step[]; freesNext?: boolean }
  | { kind: "end"; steps?: Step[]; freesNext?: boolean }
  /** One more blob of the content's new form has been written and verified. */
  | { kind: "slice"; blob: WrittenBlob; next: Stage }
  /** The last blob has been written and verified. `steps` put the new form in place, and the job ends. */
  | { kind: "swap"; blob: WrittenBlob; steps: Step[] };

async function commitBlob(
  { runtime, state: { job } }: ClaimedJob,
  blob: WrittenBlob,
  steps: Step[],
): Promise<void> {
  const staged = stagedFrom(job.contentId, [blob]);
  await commitStaged(runtime, staged, [stillHeld(job), appendBlob(job, blob.ref), ...steps]);
}

/** Throws `OperationAborted`, having changed nothing, if a guard finds that what the step read is out of date. */
export async function recordOutcome(claimed: ClaimedJob, outcome: Outcome): Promise<void> {
  const { job } = claimed.state;
  switch (outcome.kind) {
    case "continue":
      return claimed.setStage(outcome.next);
    case "save":
      await claimed.save(outcome.next, outcome.steps);
      if (outcome.freesNext && !claimed.ended) await claimed.freeNext();
      return;
    case "end":
      return outcome.freesNext ? claimed.endAndFreeNext(outcome.steps) : claimed.end(outcome.steps);
    case "slice":
      await commitBlob(claimed, outcome.blob, [saveStage(job, outcome.next), resetAttempts(job)]);
      return claimed.refresh();
    case "swap":
      await commitBlob(claimed, outcome.blob, [...outcome.steps, ...endSteps(job)]);
      claimed.ended = true;
  }
}
