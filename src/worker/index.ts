import { AT_START } from "../shared/cron.ts";
import { type Env, type JobMessage, openRuntime } from "./core/runtime.ts";
import { JOB_ACCEPTED, type Props, runDetached } from "./jobs/detach.ts";
import { runJob } from "./jobs/index.ts";
import { runMaintenance } from "./jobs/maintenance/round.ts";
import { handleRequest } from "./request.ts";
import { resumeFeeds } from "./store/targets/feeds.ts";

export default {
  async fetch(request: Request, env: Env, context: ExecutionContext): Promise<Response> {
    const { job }: Props = context.props ?? {};
    if (!job) return handleRequest(request, env, context);
    await runJob(await openRuntime(env, context), job);
    return new Response(null, { status: JOB_ACCEPTED });
  },

  async queue(batch: MessageBatch<JobMessage>, env: Env, context: ExecutionContext): Promise<void> {
    const runtime = await openRuntime(env, context);
    for (const { body } of batch.messages) {
      const isDetached = body.job === "feed" && (await runDetached(context, body));
      if (!isDetached) await runJob(runtime, body);
    }
  },

  async scheduled({ cron }: ScheduledController, env: Env, context: ExecutionContext): Promise<void> {
    const runtime = await openRuntime(env, context);
    await (cron === AT_START ? resumeFeeds(runtime) : runMaintenance(runtime, { brief: true }));
  },
} satisfies ExportedHandler<Env, JobMessage>;
