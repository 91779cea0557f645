// The Worker's entry: `fetch` for HTTP requests, `queue` for background jobs, `scheduled` for maintenance.
// They continue in request.ts, jobs/index.ts and jobs/maintenance/round.ts. docs/architecture.md defines the terms.

import { STARTUP_CRON } from "../shared/cron.ts";
import { type Env, type JobMessage, openRuntime } from "./core/runtime.ts";
import { JOB_ACCEPTED, type Props, runDetached } from "./jobs/detach.ts";
import { runJob } from "./jobs/index.ts";
import { runMaintenance } from "./jobs/maintenance/round.ts";
import { handleRequest } from "./request.ts";
import { resumeFeeds } from "./store/targets/feeds.ts";

export default {
  async fetch(request: Request, env: Env, context: ExecutionContext): Promise<Response> {
    // `job` is set only when `queue` below hands a job over as a request of the Worker to itself.
    const { job }: Props = context.props ?? {};
    if (!job) return handleRequest(request, env, context);
    await runJob(await openRuntime(env, context), job);
    return new Response(null, { status: JOB_ACCEPTED });
  },

  async queue(batch: MessageBatch<JobMessage>, env: Env, context: ExecutionContext): Promise<void> {
    const runtime = await openRuntime(env, context);
    for (const { body } of batch.messages) {
      // A feed job sends changes to a target (a webhook or an S3 server). A slow target must not hold up the queue,
      // so the job runs outside it. See jobs/detach.ts.
      const isDetached = body.job === "feed" && (await runDetached(context, body));
      if (!isDetached) await runJob(runtime, body);
    }
  },

  async scheduled({ cron }: ScheduledController, env: Env, context: ExecutionContext): Promise<void> {
    const runtime = await openRuntime(env, context);
    // A local server loses its queue when it stops, so it sends STARTUP_CRON once at its start to wake the feeds.
    // The real cron gets little CPU time, so its round is brief and leaves the heavy steps to the queue.
    await (cron === STARTUP_CRON ? resumeFeeds(runtime) : runMaintenance(runtime, { brief: true }));
  },
} satisfies ExportedHandler<Env, JobMessage>;
