import { type Env, type JobMessage, openRuntime } from "./core/runtime.ts";
import { runJob } from "./jobs/index.ts";
import { runMaintenance } from "./jobs/maintenance.ts";
import { handleRequest } from "./request.ts";

export default {
  fetch: handleRequest,

  async queue(batch: MessageBatch<JobMessage>, env: Env, context: ExecutionContext): Promise<void> {
    const runtime = await openRuntime(env, context);
    for (const { body } of batch.messages) await runJob(runtime, body);
  },

  async scheduled(_: ScheduledController, env: Env, context: ExecutionContext): Promise<void> {
    await runMaintenance(await openRuntime(env, context), { brief: true });
  },
} satisfies ExportedHandler<Env, JobMessage>;
