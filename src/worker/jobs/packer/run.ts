// Works through a lane's jobs for as long as one invocation may, then hands on to the next.

import { hasCode, messageOf, VarveError } from "../../../shared/errors.ts";
import { logFailure } from "../../../shared/log.ts";
import type { Runtime } from "../../core/runtime.ts";
import { settle } from "../../store/deltaspaces/outcomes.ts";
import type { JobState, Lane } from "../../store/pack-queue/jobs.ts";
import {
  type Caller,
  claimJob,
  packMessage,
  standInQuery,
  wakingQuery,
} from "../../store/pack-queue/lanes.ts";
import { releaseSteps } from "../../store/pack-queue/leases.ts";
import { repackingDependentQuery } from "../../store/pack-queue/repacks.ts";
import { CONNECTIONS, connectionsFor, Shift } from "./shift.ts";
import { advance } from "./steps.ts";
import { pause, Turn } from "./turn.ts";

/** The pauses between attempts add up to 18 minutes, which outlasts most outages. */
const RETRY_DELAYS_SECONDS = [1, 3, 9, 27, 81, 243, 729];
const KEY_WAIT_SECONDS = 300;

async function wake(runtime: Runtime, caller: Caller | null, delaySeconds = 0): Promise<void> {
  if (caller) await runtime.queue.send(packMessage(caller), delaySeconds > 0 ? { delaySeconds } : {});
}

async function step(turn: Turn, shift: Shift): Promise<void> {
  if (turn.state.job.attempts > RETRY_DELAYS_SECONDS.length + 1) {
    throw new VarveError(
      "InternalError",
      "The packer was stopped again and again, as by a CPU or memory limit.",
    );
  }
  if (shift.isSpent) throw pause();
  try {
    await advance(turn);
  } catch (error) {
    if (!hasCode(error, "OperationAborted")) throw error;
    turn.conflicts++;
    await turn.refresh();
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
  if (counts) await wake(runtime, job, delaySeconds);
}

/** Takes a job as far as this invocation can. `addWorkers` is told how many others have become free to start. */
async function runJob(turn: Turn, shift: Shift, addWorkers: (count: number) => void): Promise<void> {
  const { runtime } = turn;
  const { job, stored } = turn.state;
  try {
    while (!turn.ended) {
      await shift.withConnections(connectionsFor(turn.state), () => step(turn, shift));
      // The worker of a job that has ended takes one of them itself.
      addWorkers(turn.takeStartable() - Number(turn.ended));
    }
  } catch (error) {
    await shift.withConnections(1, async () => {
      if (!hasCode(error, "SlowDown")) return fail(turn, error);
      shift.leavesWork = true;
      await runtime.db.write(releaseSteps(job, { delaySeconds: 0, counts: false, reason: null }));
    });
  }
  if (turn.ended && job.kind === "assess") {
    await shift.withConnections(1, () => wakeDependents(runtime, stored.content.referenceId));
  }
}

/** Answers a queue message. A message that is lost, repeated or late does no harm. */
export async function runPackJob(runtime: Runtime, contentId: string, sentFor?: Lane): Promise<void> {
  const shift = new Shift(runtime);
  const first = await claimJob(runtime, { contentId });
  // A stand-in waits its turn in the queue: a merged duplicate is gone too, and its lane has just had a turn.
  if (!first) return sentFor && wake(runtime, await runtime.db.read(standInQuery(contentId, sentFor)));
  const lane: Lane = { bucketId: first.job.bucketId, lane: first.job.lane };
  const workers = new Set<Promise<void>>();
  const failures: unknown[] = [];

  async function nextJob(): Promise<JobState | null> {
    shift.leavesWork ||= !shift.takesJobs;
    return shift.leavesWork ? null : shift.withConnections(1, () => claimJob(runtime, lane));
  }
  async function work(claim: Promise<JobState | null>): Promise<void> {
    for (let state = await claim; state; state = await nextJob()) {
      await runJob(new Turn(runtime, state, shift), shift, addWorkers);
    }
  }
  function startWorker(claim: Promise<JobState | null>): void {
    const worker = work(claim)
      .catch((error: unknown) => void failures.push(error))
      .finally(() => workers.delete(worker));
    workers.add(worker);
  }
  function addWorkers(count: number): void {
    for (let left = count; left > 0 && workers.size < CONNECTIONS; left--) startWorker(nextJob());
  }

  startWorker(Promise.resolve(first));
  // A set's loop also meets what is added to it meanwhile.
  for (const worker of workers) await worker;
  // The queue repeats a message that fails, but by then it may have lapsed.
  if (shift.leavesWork || failures.length > 0) await wake(runtime, await runtime.db.read(wakingQuery(lane)));
  if (failures.length > 0) throw failures[0];
}

/** Starts the repack jobs that a reference's dependents may have been given. */
export async function wakeDependents(runtime: Runtime, referenceId: string | null): Promise<void> {
  if (referenceId) await wake(runtime, await runtime.db.read(repackingDependentQuery(referenceId)));
}
