// The S3 endpoint, as one straight line: address, operation, caller, permission, answer.

import { authenticate, authenticateForm } from "../auth/index.ts";
import { combine } from "../core/database.ts";
import type { Exchange } from "../core/exchange.ts";
import type { Chunks } from "../core/streams.ts";
import { bucketQuery, noSuchBucket } from "../store/buckets.ts";
import { IndexWatch } from "../store/journal/watch.ts";
import type { Bucket } from "../store/model.ts";
import { corsHeaders, preflight } from "./cors.ts";
import { discard, untouchedBody } from "./discard.ts";
import { noteFailure, s3ErrorResponse, withoutStoredForm } from "./errors.ts";
import { openForm } from "./form/open.ts";
import { httpDate } from "./headers/conditions.ts";
import { overrideCacheControl } from "./headers/edge.ts";
import { screenHeaders } from "./headers/screen.ts";
import { parseRequest, type S3Request } from "./request.ts";
import { findRoute } from "./routing.ts";

export { bucketInHost } from "./request.ts";
export { s3ErrorResponse };

export interface S3Options {
  /** Serves the endpoint below this path, such as `/_/api/s3`, to the console's cookie sessions too. */
  mount: string;
}

/** What a request got to know before it failed, which its refusal needs. */
interface Progress {
  bucket?: Bucket | null;
  restOfForm?: Chunks | undefined;
}

async function answer(
  addressed: S3Request,
  session: boolean,
  progress: Progress,
  watch: IndexWatch,
): Promise<Response> {
  const { exchange, bucketName } = addressed;
  const { runtime, logged } = exchange;

  // 1. Which operation. A form's fields then stand in for the key and the headers.
  const { name, operation } = findRoute(addressed);
  logged.operation = name;
  const form = name === "PostObject" ? await openForm(addressed) : null;
  progress.restOfForm = form?.rest;
  const request = form?.request ?? addressed;
  screenHeaders(request.headers);

  // 2. Who is calling, in the same round trip as the bucket and all that the operation looks up.
  const lookup = combine({
    usable: watch.query,
    bucket: bucketQuery(bucketName),
    serve: operation.prepare(request),
  });
  const { caller, found, payload } = form
    ? { ...(await authenticateForm(exchange, form.fields, lookup)), payload: form.openFile() }
    : await authenticate(exchange, lookup, {
        session,
        virtualBucket: request.virtualHost ? bucketName : null,
      });
  progress.bucket = found.bucket;
  await found.usable();

  // 3. Whether they may, and the answer.
  try {
    return await found.serve({ ...request, runtime, caller, payload }, found.bucket);
  } catch (error) {
    throw withoutStoredForm(error);
  }
}

/** What a cookie opened is for no other origin, whatever the bucket's CORS rules, and for no shared cache. */
const SESSION_CACHING = "private, no-cache, no-transform";

async function answerPreflight({ exchange, bucketName, headers }: S3Request): Promise<Response> {
  exchange.logged.operation = "Preflight";
  const bucket = await exchange.runtime.db.read(bucketQuery(bucketName));
  if (!bucket) throw noSuchBucket(bucketName);
  return preflight(bucket, headers);
}

/** A request that failed before its look-up costs one more, so that a page can read why it failed. */
async function corsFor(request: S3Request, { bucket }: Progress): Promise<Record<string, string>> {
  const { exchange, bucketName, headers } = request;
  const known =
    bucket === undefined && headers.has("origin")
      ? // The first failure is the one to report.
        await exchange.runtime.db.read(bucketQuery(bucketName)).catch(() => null)
      : bucket;
  return known ? corsHeaders(known, exchange.request.method, headers) : {};
}

async function refuse(exchange: Exchange, error: unknown, { restOfForm }: Progress = {}): Promise<Response> {
  noteFailure(exchange, error);
  await discard(restOfForm ?? untouchedBody(exchange.request));
  return s3ErrorResponse(error, exchange.request, exchange.requestId);
}

async function respond(exchange: Exchange, options: S3Options | undefined): Promise<Response> {
  const request = parseRequest(exchange, options?.mount ?? "");
  const session = options !== undefined;
  if (!session && exchange.request.method === "OPTIONS") return answerPreflight(request);

  const progress: Progress = {};
  const watch = new IndexWatch(exchange.runtime);
  const response = await watch
    .vouchFor(answer(request, session, progress, watch))
    .catch((error) => refuse(exchange, error, progress));
  if (session) overrideCacheControl(response.headers, SESSION_CACHING);
  const added = session ? {} : await corsFor(request, progress);
  for (const [name, value] of Object.entries(added)) response.headers.set(name, value);
  return response;
}

/** Never throws: a failure is answered with S3's error document. */
export async function handleS3(exchange: Exchange, options?: S3Options): Promise<Response> {
  const response = await respond(exchange, options).catch((error) => refuse(exchange, error));
  response.headers.set("x-amz-request-id", exchange.requestId);
  // SDKs correct a skewed clock by this. Cloudflare adds it, but a local workerd does not.
  response.headers.set("date", httpDate(Date.now()));
  return response;
}
