// Runs a job outside the queue's invocation. The queue waits for all work that a job has deferred, and may deliver
// only one message at a time, so a slow target would hold up every other job. The Worker therefore sends such a job
// to itself as a request, which can answer at once and keep working for 30 s more.

import { VarveError } from "../../shared/errors.ts";
import { logFailure } from "../../shared/log.ts";
import type { JobMessage } from "../core/runtime.ts";

/** Clients cannot forge these: only this Worker and others of its account can attach props to a request. */
export interface Props {
  job?: JobMessage;
}

export const JOB_ACCEPTED = 202;

/** False if the hand-over failed, and the caller must run the job itself. Any job may safely run twice. */
export async function runDetached(context: ExecutionContext, job: JobMessage): Promise<boolean> {
  try {
    const exported: { default?: LoopbackServiceStub } = context.exports;
    const self = exported.default?.({ props: { job } satisfies Props });
    const response = await self?.fetch("http://localhost/_/job");
    if (response?.status === JOB_ACCEPTED) return true;
    await response?.body?.cancel();
    throw new VarveError("ServiceUnavailable", "The Worker's default export did not take the job.");
  } catch (error) {
    logFailure("detach a job", error, { job: job.job });
    return false;
  }
}
