// Works through a lane's jobs for as long as one invocation may, then hands on to the next.

import { MiB } from "../../core/bytes.ts";
import { hasCode, messageOf, VarveError } from "../../core/errors.ts";
import { logFailure } from "../../core/log.ts";
import type { Runtime } from "../../core/runtime.ts";
import type { Lane } from "../../store/packing/jobs.ts";
import { claimJob, wakingQuery } from "../../store/packing/lanes.ts";
import { releaseSteps } from "../../store/packing/leases.ts";
import { settle } from "../../store/packing/outcomes.ts";
import { repackingDependentQuery } from "../../store/packing/repacks.ts";
import { advance } from "./steps.ts";
import { pause, Turn } from "./turn.ts";

/** No step starts past these. They leave room for the longest one within 300 s of CPU and 1,000 calls. */
const BUDGET = { bytesRead: 512 * MiB, indexCalls: 400, milliseconds: 5 * 60_000 };
/** No further job starts after this. The lane goes to the back of the queue, behind whoever is waiting. */
const STAY_MS = 10_000;
/** The pauses between attempts add up to 18 minutes, which outlasts most outages. */
const RETRY_DELAYS_SECONDS = [1, 3, 9, 27, 81, 243, 729];
const KEY_WAIT_SECONDS = 300;

export async function wake(runtime: Runtime, contentId: string, delaySeconds = 0): Promise<void> {
  await runtime.queue.send({ job: "pack", contentId }, delaySeconds > 0 ? { delaySeconds } : {});
}

async function work(turn: Turn, isSpent: () => boolean): Promise<void> {
  if (turn.state.job.attempts > RETRY_DELAYS_SECONDS.length + 1) {
    throw new VarveError(
      "InternalError",
      "The packer was stopped again and again, as by a CPU or memory limit.",
    );
  }
  while (!turn.ended) {
    if (isSpent()) throw pause();
    try {
      await advance(turn);
    } catch (error) {
      if (!hasCode(error, "OperationAborted")) throw error;
      turn.conflicts++;
      await turn.refresh();
    }
  }
}

/** Puts the job off for a while or, when that is no use, ends it and leaves the content as it is. */
async function fail(turn: Turn, error: unknown): Promise<void> {
  const { runtime } = turn;
  const { job, stored } = turn.state;
  logFailure("pack job failed", error, { content: job.contentId, kind: job.kind, attempt: job.attempts });
  const reason = messageOf(error);
  const counts = !hasCode(error, "EncryptionKeyUnavailable");
  const delaySeconds = counts ? RETRY_DELAYS_SECONDS[job.attempts - 1] : KEY_WAIT_SECONDS;
  if (delaySeconds === undefined || stored.content.damage || stored.reference?.damage) {
    return turn.end([settle(job, "failed", reason)]);
  }
  await runtime.db.write(
    releaseSteps(job, { delaySeconds, counts, reason: `The last attempt failed: ${reason}` }),
  );
  // Maintenance retries a job that waits for a key, so that such messages do not circle for days.
  if (counts) await wake(runtime, job.contentId, delaySeconds);
}

async function handOn(runtime: Runtime, lane: Lane): Promise<void> {
  const contentId = await runtime.db.read(wakingQuery(lane));
  if (contentId) await wake(runtime, contentId);
}

/** Answers a queue message. A message that is lost, repeated or late does no harm. */
export async function runPackJob(runtime: Runtime, contentId: string): Promise<void> {
  const [startedAt, callsBefore] = [Date.now(), runtime.db.calls];
  let bytesRead = 0;
  const isSpent = (moreBytes: number): boolean =>
    bytesRead + moreBytes >= BUDGET.bytesRead ||
    runtime.db.calls - callsBefore >= BUDGET.indexCalls ||
    Date.now() - startedAt >= BUDGET.milliseconds;

  for (let state = await claimJob(runtime, { contentId }); state; ) {
    const { job, stored } = state;
    const lane = { bucketId: job.bucketId, lane: job.lane };
    const turn = new Turn(runtime, state);
    try {
      await work(turn, () => isSpent(turn.bytesRead));
    } catch (error) {
      if (hasCode(error, "SlowDown")) {
        await runtime.db.write(releaseSteps(job, { delaySeconds: 0, counts: false, reason: null }));
        return handOn(runtime, lane);
      }
      await fail(turn, error);
    }
    bytesRead += turn.bytesRead;
    if (turn.spareJob) await wake(runtime, turn.spareJob);
    if (turn.ended && job.kind === "assess") await wakeDependents(runtime, stored.content.referenceId);
    if (isSpent(0) || Date.now() - startedAt >= STAY_MS) return handOn(runtime, lane);
    state = await claimJob(runtime, lane);
  }
}

/** Starts the repack jobs that a reference's dependents may have been given. */
export async function wakeDependents(runtime: Runtime, referenceId: string | null): Promise<void> {
  const [contentId] = referenceId ? await runtime.db.read(repackingDependentQuery(referenceId)) : [];
  if (contentId) await wake(runtime, contentId);
}
