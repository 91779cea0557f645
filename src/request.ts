// Sends a request to S3 or to the routes below /_/, and logs one line for it.

import { apiErrorResponse, handleApi } from "./api/router.ts";
import { addressOf } from "./core/address.ts";
import { clientIpOf, newRequestId } from "./core/exchange.ts";
import { describeError, type LogFields, log } from "./core/log.ts";
import { type Env, openRuntime } from "./core/runtime.ts";
import { handleS3, s3ErrorResponse } from "./s3/index.ts";

/** No bucket can have this name. */
const OWN_ROUTES = "/_";
/** S3 once more, where the console's session cookie reaches. */
const SESSION_S3 = "/_/api/s3";

function isBelow(path: string, folder: string): boolean {
  return path === folder || path.startsWith(`${folder}/`);
}

export async function handleRequest(
  request: Request,
  env: Env,
  context: ExecutionContext,
): Promise<Response> {
  const startedAt = Date.now();
  const requestId = newRequestId();
  const address = addressOf(request.url);
  const { rawPath } = address;
  const clientIp = clientIpOf(request);
  const logged: LogFields = { request_id: requestId, method: request.method, path: rawPath, ip: clientIp };
  const mount = isBelow(rawPath, SESSION_S3) ? { mount: SESSION_S3 } : undefined;
  const isS3 = mount !== undefined || !isBelow(rawPath, OWN_ROUTES);

  let response: Response;
  try {
    const runtime = await openRuntime(env, context);
    const exchange = { ...address, request, runtime, requestId, clientIp, logged };
    response = await (isS3 ? handleS3(exchange, mount) : handleApi(exchange));
  } catch (error) {
    logged.error = describeError(error);
    response = isS3 ? s3ErrorResponse(error, request, requestId) : apiErrorResponse(error, requestId);
  }
  log("request", { ...logged, status: response.status, duration_ms: Date.now() - startedAt });
  return response;
}
