// The queue waits for all that a job has deferred, and may run one message at a time. A request does not wait. So a
// job that calls other servers runs as a request of the Worker to itself, which can answer and go on for 30 s more.

import { VarveError } from "../../shared/errors.ts";
import { logFailure } from "../../shared/log.ts";
import type { JobMessage } from "../core/runtime.ts";

/** Only the Worker and its account's other Workers can give a request props. */
export interface Props {
  job?: JobMessage;
}

export const JOB_ACCEPTED = 202;

/** False if the job has to run in the queue's own invocation after all. Any job may run twice. */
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
