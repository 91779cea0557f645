// The first stop of every HTTP request. Routes it to S3, to STS or to the routes below /_/ (health, the JSON API and
// the console), then writes its log line and counts it for the metrics.

import { toVarveError } from "../shared/errors.ts";
import { describeError, type LogFields, log } from "../shared/log.ts";
import { apiErrorResponse, handleApi } from "./api/router.ts";
import { handleSts, isForSts } from "./api/sts/index.ts";
import { addressOf } from "./core/address.ts";
import { clientIpOf, type Exchange, newRequestId } from "./core/exchange.ts";
import { type Env, openRuntime, type Runtime } from "./core/runtime.ts";
import { bucketInHost, handleS3, s3ErrorResponse } from "./s3/index.ts";
import { shipAfterWrites } from "./store/journal/schedule.ts";
import { type Outcome, requestCounter } from "./store/request-counts.ts";

/** `_` is not a valid bucket name, so these paths cannot clash with S3's. */
const OWN_ROUTES = "/_";
/** The S3 API again, for the console. The session cookie is sent only below /_/, so it works only here. */
const SESSION_S3 = "/_/api/s3";

const UPLOADS = new Set<unknown>(["PutObject", "PostObject", "UploadPart"]);
/**
 * Successful requests for these are not counted. Monitors poll them, so an idle deployment would keep writing to D1.
 */
const MONITORED = new Set(["/_/health", "/_/api/metrics"]);

function isBelow(path: string, folder: string): boolean {
  return path === folder || path.startsWith(`${folder}/`);
}

/** Someone who opens the bare URL in a browser is looking for the console. */
function isBrowserVisit({ rawPath, rawQuery, request: { method, headers } }: Exchange): boolean {
  const isBare = method === "GET" && rawPath === "/" && rawQuery === "" && !headers.has("authorization");
  return isBare && (headers.get("accept") ?? "").includes("text/html");
}

async function dispatch(exchange: Exchange): Promise<Response> {
  // On a bucket's own host every path is a key.
  if (bucketInHost(exchange) !== null) return handleS3(exchange);
  if (isBelow(exchange.rawPath, SESSION_S3)) return handleS3(exchange, { mount: SESSION_S3 });
  if (isBelow(exchange.rawPath, OWN_ROUTES)) return handleApi(exchange);
  if (isForSts(exchange)) return handleSts(exchange);
  if (isBrowserVisit(exchange))
    return new Response(null, { status: 302, headers: { location: `${OWN_ROUTES}/` } });
  return handleS3(exchange);
}

/** Over TLS, the AWS CLI sends chunks and no Content-Length. */
function lengthOf({ headers }: Request | Response): number {
  const length = Number(headers.get("content-length") ?? headers.get("x-amz-decoded-content-length"));
  return Number.isSafeInteger(length) && length > 0 ? length : 0;
}

function outcomeOf(request: Request, response: Response, { operation, code }: LogFields): Outcome {
  const { status } = response;
  return {
    operation: String(operation ?? "Other"),
    status,
    code: status >= 400 && code ? String(code) : null,
    // Lengths come from headers, so they are believed only where the body was really transferred.
    receivedBytes: response.ok && UPLOADS.has(operation) ? lengthOf(request) : 0,
    sentBytes: response.ok && operation === "GetObject" ? lengthOf(response) : 0,
  };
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

  let response: Response;
  let runtime: Runtime | undefined;
  try {
    runtime = await openRuntime(env, context, address.host);
    shipAfterWrites(runtime);
    response = await dispatch({ ...address, request, runtime, requestId, clientIp, logged });
  } catch (error) {
    logged.code = toVarveError(error).code;
    logged.error = describeError(error);
    response = isBelow(rawPath, OWN_ROUTES)
      ? apiErrorResponse(error, requestId)
      : s3ErrorResponse(error, request, requestId);
  }
  log("request", { ...logged, status: response.status, duration_ms: Date.now() - startedAt });
  if (!response.ok || !MONITORED.has(rawPath))
    requestCounter.count(outcomeOf(request, response, logged), runtime);
  return response;
}
