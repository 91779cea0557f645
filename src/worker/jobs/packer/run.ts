// Answers a pack message: claims the jobs of one lane and runs them step by step, until the lane is empty or the
// invocation's budget is spent. Then it sends a message for the rest. store/pack-queue/lanes.ts decides which job
// is next, and steps.ts what a step does.
//
// A claimed job either ends, and its row is deleted; or is paused, and a later invocation continues from its saved
// stage; or fails, and is retried after a delay, up to a limit.

import { hasCode, messageOf, VarveError } from "../../../shared/errors.ts";
import { logFailure } from "../../../shared/log.ts";
import type { Runtime } from "../../core/runtime.ts";
import { settle } from "../../store/deltaspaces/outcomes.ts";
import type { JobState, Lane } from "../../store/pack-queue/jobs.ts";
import {
  claimJob,
  packMessage,
  replacementWakeUpQuery,
  type WakeUp,
  wakeUpQuery,
} from "../../store/pack-queue/lanes.ts";
import { releaseSteps } from "../../store/pack-queue/leases.ts";
import { repackingDependentQuery } from "../../store/pack-queue/repacks.ts";
import { CONNECTIONS, connectionsFor, InvocationBudget } from "./budget.ts";
import { ClaimedJob } from "./claimed-job.ts";
import { runStage } from "./steps.ts";

/** The delays between attempts add up to 18 minutes, which outlasts most outages. */
const RETRY_DELAYS_SECONDS = [1, 3, 9, 27, 81, 243, 729];
const KEY_WAIT_SECONDS = 300;

async function wake(runtime: Runtime, wakeUp: WakeUp | null, delaySeconds = 0): Promise<void> {
  if (wakeUp) await runtime.queue.send(packMessage(wakeUp), delaySeconds > 0 ? { delaySeconds } : {});
}

/** Runs one step of a job, unless the job has to wait for a later invocation. */
async function step(claimed: ClaimedJob, budget: InvocationBudget): Promise<"continue" | "pause"> {
  // Each claim counts as an attempt, so this catches a job whose invocations were killed before `fail` could run.
  if (claimed.state.job.attempts > RETRY_DELAYS_SECONDS.length + 1) {
    throw new VarveError(
      "InternalError",
      "The packer was stopped again and again, as by a CPU or memory limit.",
    );
  }
  if (budget.isSpent) return "pause";
  switch (await runStage(claimed)) {
    case "recorded":
      return "continue";
    case "outdated":
      claimed.conflicts++;
      await claimed.refresh();
      return "continue";
    case "overloaded":
      return "pause";
  }
}

/** Gives up the lease without counting an attempt. `runPackJob` sends the message that resumes the job. */
async function pause({ runtime, state: { job } }: ClaimedJob, budget: InvocationBudget): Promise<void> {
  budget.leavesWork = true;
  await runtime.db.write(releaseSteps(job, { delaySeconds: 0, counts: false, reason: null }));
}

/** Schedules a retry. After the last attempt, or for damaged data, ends the job and leaves the content as it is. */
async function fail(claimed: ClaimedJob, error: unknown): Promise<void> {
  const { runtime } = claimed;
  const { job, stored } = claimed.state;
  logFailure("pack job failed", error, { content: job.contentId, kind: job.kind, attempt: job.attempts });
  const reason = messageOf(error);
  const counts = !hasCode(error, "EncryptionKeyUnavailable");
  const delaySeconds = counts ? RETRY_DELAYS_SECONDS[job.attempts - 1] : KEY_WAIT_SECONDS;
  if (delaySeconds === undefined || stored.content.damage || stored.reference?.damage) {
    return claimed.end([settle(job, "failed", reason)]);
  }
  await runtime.db.write(
    releaseSteps(job, { delaySeconds, counts, reason: `The last attempt failed: ${reason}` }),
  );
  // A missing key may take days to fix, so that job gets no message. Maintenance wakes it instead.
  if (counts) await wake(runtime, job, delaySeconds);
}

/** Told how many more of the lane's jobs can now start. */
type AddWorkers = (count: number) => void;

type JobResult = { kind: "ended" } | { kind: "paused" } | { kind: "failed"; error: unknown };

async function runSteps(
  claimed: ClaimedJob,
  budget: InvocationBudget,
  addWorkers: AddWorkers,
): Promise<JobResult> {
  try {
    while (!claimed.ended) {
      const next = await budget.connections.use(connectionsFor(claimed.state), () => step(claimed, budget));
      if (next === "pause") return { kind: "paused" };
      // Start a worker for each job that this step has freed to run in parallel. If this job has ended, its own
      // worker takes one of those.
      addWorkers(claimed.takeStartable() - Number(claimed.ended));
    }
    return { kind: "ended" };
  } catch (error) {
    return { kind: "failed", error };
  }
}

/** Runs a job as far as this invocation can, and releases it if it has not ended. */
async function runJob(claimed: ClaimedJob, budget: InvocationBudget, addWorkers: AddWorkers): Promise<void> {
  const { runtime } = claimed;
  const { job, stored } = claimed.state;
  const result = await runSteps(claimed, budget, addWorkers);
  if (result.kind === "paused") await budget.connections.use(1, () => pause(claimed, budget));
  if (result.kind === "failed") await budget.connections.use(1, () => fail(claimed, result.error));
  if (claimed.ended && job.kind === "assess") {
    await budget.connections.use(1, () => wakeDependents(runtime, stored.content.referenceId));
  }
}

/** Answers a queue message. A message that is lost, repeated or late does no harm. */
export async function runPackJob(runtime: Runtime, contentId: string, sentFor?: Lane): Promise<void> {
  const budget = new InvocationBudget(runtime);
  const first = await claimJob(runtime, { contentId });
  // If the message's content has been deleted with its job, the lane may have no message left, so one is sent. The
  // lane is not run right away: the content may have been deleted by a merge in this lane, which has then had its turn.
  if (!first)
    return sentFor && wake(runtime, await runtime.db.read(replacementWakeUpQuery(contentId, sentFor)));
  const lane: Lane = { bucketId: first.job.bucketId, lane: first.job.lane };
  const workers = new Set<Promise<void>>();
  const failures: unknown[] = [];

  async function nextJob(): Promise<JobState | null> {
    budget.leavesWork ||= !budget.takesJobs;
    return budget.leavesWork ? null : budget.connections.use(1, () => claimJob(runtime, lane));
  }
  async function work(claim: Promise<JobState | null>): Promise<void> {
    for (let state = await claim; state; state = await nextJob()) {
      await runJob(new ClaimedJob(runtime, state, budget), budget, addWorkers);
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
  // Iterating a Set also visits the workers that are added meanwhile.
  for (const worker of workers) await worker;
  // The queue would redeliver a failed message, but that wakes nothing if its job is done by then. So send a new
  // one.
  if (budget.leavesWork || failures.length > 0) await wake(runtime, await runtime.db.read(wakeUpQuery(lane)));
  if (failures.length > 0) throw failures[0];
}

/** Starts the repack jobs that a reference's dependents may have been given. */
export async function wakeDependents(runtime: Runtime, referenceId: string | null): Promise<void> {
  if (referenceId) await wake(runtime, await runtime.db.read(repackingDependentQuery(referenceId)));
}
