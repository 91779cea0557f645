import { apiErrorResponse, handleApi } from "./api/router.ts";
import { addressOf } from "./core/address.ts";
import { clientIpOf, newRequestId } from "./core/exchange.ts";
import { describeError, type LogFields, log } from "./core/log.ts";
import { type Env, type JobMessage, openRuntime } from "./core/runtime.ts";
import { runMaintenance } from "./jobs/maintenance.ts";
import { runPackJob } from "./jobs/pack/index.ts";
import { handleS3, s3ErrorResponse } from "./s3/index.ts";

const CONSOLE_S3 = "/_/api/s3";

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
    const mounted = `${address.rawPath}/`.startsWith(`${CONSOLE_S3}/`);
    const isS3 = mounted || !`${address.rawPath}/`.startsWith("/_/");
    let response: Response;
    try {
      const runtime = await openRuntime(env, context);
      const exchange = { ...address, request, runtime, requestId, clientIp, logged };
      response = await (isS3
        ? handleS3(exchange, mounted ? { mount: CONSOLE_S3 } : undefined)
        : handleApi(exchange));
    } catch (error) {
      logged.error = describeError(error);
      response = isS3 ? s3ErrorResponse(error, request, requestId) : apiErrorResponse(error, requestId);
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
