// Cloudflare's API, for the questions that wrangler cannot be asked.

import * as v from "valibot";
import { VarveError } from "../../shared/errors.ts";
import { describeError } from "../../shared/log.ts";
import { sleep } from "../../shared/retry.ts";
import { SECOND } from "../../shared/time.ts";

export interface Api {
  /** Paths are appended to it. */
  url: string;
  headers: Record<string, string>;
  signal?: AbortSignal;
}

export interface ApiRequest {
  method?: string;
  headers?: Record<string, string>;
  form?: FormData;
  json?: object;
}

/** The codes of Cloudflare's refusals that decide something here. */
export const REFUSALS = {
  noSuchWorker: [10007, 10090],
  noSuchBucket: [10006],
  noSuchDatabase: [7404],
  noR2Subscription: [10042],
  freePlan: [100328],
};

const TIMEOUT_MS = 60 * SECOND;
const READ_BACKOFF_MS = [500, 2 * SECOND];
const PAGE_SIZE = 50;

const Envelope = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({
    success: v.boolean(),
    result: v.optional(v.unknown()),
    errors: v.fallback(v.array(v.object({ code: v.optional(v.number()), message: v.string() })), []),
  }),
);

export function isRefusal(error: unknown, kind: keyof typeof REFUSALS): boolean {
  return error instanceof VarveError && REFUSALS[kind].includes(Number(error.details.code));
}

/** Null where Cloudflare says that there is no such thing. */
export function unlessAbsent<T>(call: Promise<T>, kind: keyof typeof REFUSALS): Promise<T | null> {
  return call.catch((error: unknown) => (isRefusal(error, kind) ? null : Promise.reject(error)));
}

async function send(api: Api, path: string, request: ApiRequest): Promise<{ status: number; text: string }> {
  // Node's own fetch ignores HTTPS_PROXY, which wrangler honours.
  const { EnvHttpProxyAgent, fetch } = await import("undici");
  const dispatcher = new EnvHttpProxyAgent({ headersTimeout: TIMEOUT_MS, bodyTimeout: TIMEOUT_MS });
  // A Response encodes either kind of body, and gives its Content-Type.
  const encoded = request.json ? Response.json(request.json) : request.form && new Response(request.form);
  try {
    const response = await fetch(api.url + path, {
      method: request.method,
      headers: { ...api.headers, ...request.headers, ...Object.fromEntries(encoded?.headers ?? []) },
      body: await encoded?.arrayBuffer(),
      signal: api.signal,
      dispatcher,
    });
    return { status: response.status, text: await response.text() };
  } catch (cause) {
    const message = `Cloudflare's API could not be reached: ${describeError(cause)}`;
    throw new VarveError("ServiceUnavailable", message, { cause });
  } finally {
    await dispatcher.destroy();
  }
}

/** An answer of another shape is an error, and never taken for "there is none". */
export async function callCloudflare<Schema extends v.GenericSchema>(
  api: Api,
  path: string,
  schema: Schema,
  request: ApiRequest = {},
): Promise<v.InferOutput<Schema>> {
  let answer = await send(api, path, request);
  for (const backoff of request.method ? [] : READ_BACKOFF_MS) {
    if (answer.status < 500 && answer.status !== 429) break;
    await sleep(backoff);
    answer = await send(api, path, request);
  }
  const envelope = v.safeParse(Envelope, answer.text);
  const { success = false, result, errors = [] } = envelope.success ? envelope.output : {};
  const parsed = v.safeParse(schema, result);
  if (success && parsed.success) return parsed.output;
  const said = errors.map(({ code, message }) => `${message} [code: ${code}]`).join("; ");
  throw new VarveError(
    "OperationAborted",
    `Cloudflare answered ${answer.status} to ${request.method ?? "GET"} ${path}: ${said || "an unexpected body"}`,
    { details: { status: String(answer.status), code: String(errors[0]?.code) } },
  );
}

export async function listAll<Schema extends v.GenericSchema>(
  api: Api,
  path: string,
  item: Schema,
): Promise<v.InferOutput<Schema>[]> {
  const all: v.InferOutput<Schema>[] = [];
  for (let page = 1; ; page++) {
    const items = await callCloudflare(api, `${path}?per_page=${PAGE_SIZE}&page=${page}`, v.array(item));
    all.push(...items);
    if (items.length !== PAGE_SIZE) return all;
  }
}
