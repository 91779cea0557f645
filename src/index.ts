import { apiErrorResponse, handleApi } from "./api/router.ts";
import { addressOf } from "./core/address.ts";
import { clientIpOf, newRequestId } from "./core/exchange.ts";
import { describeError, type LogFields, log } from "./core/log.ts";
import { type Env, type JobMessage, openRuntime } from "./core/runtime.ts";
import { runMaintenance } from "./jobs/maintenance.ts";
import { runPackJob } from "./jobs/pack/index.ts";

export default {
  async fetch(request: Request, env: Env, context: ExecutionContext): Promise<Response> {
    const startedAt = Date.now();
    const requestId = newRequestId();
    const address = addressOf(request.url);
    const clientIp = clientIpOf(request);
    const logged: LogFields = {
      request_id: requestId,
      method: request.method,
      path: address.rawPath,
      ip: clientIp,
    };
    let response: Response;
    try {
      const runtime = await openRuntime(env, context);
      response = await handleApi({ ...address, request, runtime, requestId, clientIp, logged });
    } catch (error) {
      logged.error = describeError(error);
      response = apiErrorResponse(error, requestId);
    }
    log("request", { ...logged, status: response.status, duration_ms: Date.now() - startedAt });
    return response;
  },

  async queue(batch: MessageBatch<JobMessage>, env: Env, context: ExecutionContext): Promise<void> {
    const runtime = await openRuntime(env, context);
    for (const { body } of batch.messages) {
      await (body.job === "pack" ? runPackJob(runtime, body.contentId) : runMaintenance(runtime));
    }
  },

  async scheduled(_: ScheduledController, env: Env, context: ExecutionContext): Promise<void> {
    await runMaintenance(await openRuntime(env, context));
  },
} satisfies ExportedHandler<Env, JobMessage>;
