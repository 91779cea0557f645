// What came of one step of a job, and how that is recorded.

import type { Step } from "../../core/database.ts";
import type { WrittenBlob } from "../../store/blobs/write.ts";
import { appendBlob, endSteps } from "../../store/deltaspaces/outcomes.ts";
import { forgiveFailures, saveStage, stillHeld } from "../../store/pack-queue/leases.ts";
import type { Stage } from "../../store/pack-queue/stages.ts";
import { commitStaged, stagedFrom } from "../../store/staging.ts";
import type { Turn } from "./turn.ts";

/** `steps` are written in the same batch. With `freesNext`, the lane's next jobs need not wait for this one. */
export type Outcome =
  /** Goes on without a call to D1, since what was learnt is cheap to learn again. */
  | { kind: "note"; next: Stage }
  | { kind: "save"; next: Stage; steps?: Step[]; freesNext?: boolean }
  | { kind: "end"; steps?: Step[]; freesNext?: boolean }
  /** One more blob of the content's new form has been written and verified. */
  | { kind: "slice"; blob: WrittenBlob; next: Stage }
  /** The same for the last one. Its steps put the new form in place, and the job ends. */
  | { kind: "swap"; blob: WrittenBlob; steps: Step[] };

async function commitBlob(
  { runtime, state: { job } }: Turn,
  blob: WrittenBlob,
  steps: Step[],
): Promise<void> {
  const staged = stagedFrom(job.contentId, [blob]);
  await commitStaged(runtime, staged, [stillHeld(job), appendBlob(job, blob.ref), ...steps]);
}

/** Throws `OperationAborted`, having changed nothing, if what the step went by no longer holds. */
export async function record(turn: Turn, outcome: Outcome): Promise<void> {
  const { job } = turn.state;
  switch (outcome.kind) {
    case "note":
      return turn.note(outcome.next);
    case "save":
      await turn.save(outcome.next, outcome.steps);
      if (outcome.freesNext && !turn.ended) await turn.freeNext();
      return;
    case "end":
      return outcome.freesNext ? turn.endAndFreeNext(outcome.steps) : turn.end(outcome.steps);
    case "slice":
      await commitBlob(turn, outcome.blob, [saveStage(job, outcome.next), forgiveFailures(job)]);
      return turn.refresh();
    case "swap":
      await commitBlob(turn, outcome.blob, [...outcome.steps, ...endSteps(job)]);
      turn.ended = true;
  }
}
