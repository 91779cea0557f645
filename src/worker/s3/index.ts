// The S3 endpoint. ./request.ts parses the bucket, key, query and headers. Then `answer` takes three steps:
//
// 1. routing.ts finds the request's row in operation-table.ts.
// 2. auth/ identifies the caller. Its one D1 batch also carries the look-ups that the operation declared.
// 3. The operation, from operations/, checks the permission and answers. operation.ts explains how one is defined.
//
// The rest of this file turns failures into S3's error document and adds the headers that every response gets.

import { authenticate, authenticateForm } from "../auth/index.ts";
import { combine } from "../core/database.ts";
import type { Exchange } from "../core/exchange.ts";
import type { Chunks } from "../core/streams.ts";
import { bucketQuery, noSuchBucket } from "../store/buckets.ts";
import { IndexWatch } from "../store/journal/watch.ts";
import type { Bucket } from "../store/model.ts";
import { corsHeaders, preflight } from "./cors.ts";
import { discard, untouchedBody } from "./discard.ts";
import { addFailureToLog, s3ErrorResponse, withoutStoredForm } from "./errors.ts";
import { openForm } from "./form/open.ts";
import { httpDate } from "./headers/conditions.ts";
import { overrideCacheControl } from "./headers/edge.ts";
import { refuseUnsupportedHeaders } from "./headers/unsupported.ts";
import { parseRequest, type S3Request } from "./request.ts";
import { findRoute } from "./routing.ts";

export { bucketInHost } from "./request.ts";
export { s3ErrorResponse };

export interface S3Options {
  /** Serves the endpoint below this path, such as `/_/api/s3`, to the console's cookie sessions too. */
  mount: string;
}

/** What `answer` has found out so far. If it throws, the error response is built with this. */
interface Progress {
  /** Undefined until the look-up has run, and null if there is no such bucket. */
  bucket?: Bucket | null;
  /** The part of a POST form's body that has not been read. */
  restOfForm?: Chunks | undefined;
}

async function answer(
  addressed: S3Request,
  acceptsSession: boolean,
  progress: Progress,
  watch: IndexWatch,
): Promise<Response> {
  const { exchange, bucketName } = addressed;
  const { runtime, logged } = exchange;

  // 1. Find the operation. A POST form carries its key and headers as fields, so those are read first.
  const { name, operation } = findRoute(addressed);
  logged.operation = name;
  const form = name === "PostObject" ? await openForm(addressed) : null;
  progress.restOfForm = form?.rest;
  const request = form?.request ?? addressed;
  refuseUnsupportedHeaders(request.headers);

  // 2. Identify the caller. The same D1 round trip reads the bucket and the operation's own look-ups.
  const lookup = combine({
    checkIndex: watch.query,
    bucket: bucketQuery(bucketName),
    serve: operation.prepare(request),
  });
  const { caller, found, payload } = form
    ? { ...(await authenticateForm(exchange, form.fields, lookup)), payload: form.openFile() }
    : await authenticate(exchange, lookup, {
        session: acceptsSession,
        virtualBucket: request.virtualHost ? bucketName : null,
      });
  progress.bucket = found.bucket;
  // Throws if the index is halted, which it is while it does not match the journal in R2 (store/journal/watch.ts).
  await found.checkIndex();

  // 3. The operation checks the caller's permission, and answers.
  try {
    return await found.serve({ ...request, runtime, caller, payload }, found.bucket);
  } catch (error) {
    throw withoutStoredForm(error);
  }
}

/** A response to a cookie session is private: it must stay out of shared caches, and it gets no CORS headers. */
const SESSION_CACHING = "private, no-cache, no-transform";

async function answerPreflight({ exchange, bucketName, headers }: S3Request): Promise<Response> {
  exchange.logged.operation = "Preflight";
  const bucket = await exchange.runtime.db.read(bucketQuery(bucketName));
  if (!bucket) throw noSuchBucket(bucketName);
  return preflight(bucket, headers);
}

/**
 * Errors need CORS headers too, or a page cannot read them. If the request failed before its bucket was looked up,
 * this reads the bucket.
 */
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
  addFailureToLog(exchange, error);
  await discard(restOfForm ?? untouchedBody(exchange.request));
  return s3ErrorResponse(error, exchange.request, exchange.requestId);
}

async function respond(exchange: Exchange, options: S3Options | undefined): Promise<Response> {
  const request = parseRequest(exchange, options?.mount ?? "");
  const acceptsSession = options !== undefined;
  if (!acceptsSession && exchange.request.method === "OPTIONS") return answerPreflight(request);

  const progress: Progress = {};
  const watch = new IndexWatch(exchange.runtime);
  // `unlessHalted` replaces the outcome with an error if the index turns out to be behind its journal. Otherwise a stored
  // object could be reported as missing.
  const response = await watch
    .unlessHalted(answer(request, acceptsSession, progress, watch))
    .catch((error) => refuse(exchange, error, progress));
  if (acceptsSession) overrideCacheControl(response.headers, SESSION_CACHING);
  const added = acceptsSession ? {} : await corsFor(request, progress);
  for (const [name, value] of Object.entries(added)) response.headers.set(name, value);
  return response;
}

/** Never throws: a failure is answered with S3's error document. */
export async function handleS3(exchange: Exchange, options?: S3Options): Promise<Response> {
  const response = await respond(exchange, options).catch((error) => refuse(exchange, error));
  response.headers.set("x-amz-request-id", exchange.requestId);
  // SDKs use Date to correct a skewed clock. Cloudflare adds the header, but a local workerd does not.
  response.headers.set("date", httpDate(Date.now()));
  return response;
}
