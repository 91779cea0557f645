// One request from start to end: sign, send, turn a refusal into an error, and repeat what may be repeated.

import type { XmlElement } from "@rgrove/parse-xml";
import { childrenOf, readXml, textOf } from "../contract/xml.ts";
import type { Client } from "./client.ts";
import { sha256Base64, utf8 } from "./encoding.ts";
import { isClientError, networkError, VarveClientError } from "./errors.ts";
import { type Query, urlOf } from "./paths.ts";
import { signedHeaders } from "./sign.ts";

export interface Cancellable {
  signal?: AbortSignal | undefined;
}

export interface Call extends Cancellable {
  method: string;
  /** Escaped, from the endpoint's root. */
  path: string;
  query?: Query | undefined;
  /** By lower-case name. */
  headers?: Record<string, string>;
  body?: Uint8Array<ArrayBuffer> | undefined;
  onSent?: ((bytes: number) => void) | undefined;
  /**
   * Set when doing it twice would do harm. It is then retried only after `SlowDown`, which means that it was
   * not carried out.
   */
  once?: boolean;
  /** What it is signed for, if not S3. */
  service?: "sts";
}

const TRANSIENT_STATUSES = [408, 429, 500, 502, 503, 504, 520, 522, 524];
const TRANSIENT_CODES = ["NetworkError", "InternalError", "SlowDown", "RequestTimeout"];
/** These come with a transient status, but only a person can mend them. */
const LASTING_CODES = [
  "DataDamaged",
  "EncryptionKeyUnavailable",
  "InvalidConfiguration",
  "TooManyFailedAttempts",
];
const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 10_000;

function isTransient(error: VarveClientError, call: Call): boolean {
  if (call.once) return error.code === "SlowDown";
  if (LASTING_CODES.includes(error.code)) return false;
  return TRANSIENT_CODES.includes(error.code) || TRANSIENT_STATUSES.includes(error.status);
}

export function pause(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = (): void => {
      clearTimeout(timer);
      reject(signal?.reason);
    };
    const timer = setTimeout(() => {
      signal?.removeEventListener("abort", abort);
      resolve();
    }, milliseconds);
    signal?.addEventListener("abort", abort, { once: true });
  });
}

export function backOff(attempt: number, signal?: AbortSignal): Promise<void> {
  return pause(Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** attempt) * (0.5 + Math.random()), signal);
}

/**
 * Sends the call, with retries. `read` consumes the response within each attempt, so a body that breaks off
 * is retried too.
 */
export async function send<T>(
  client: Client,
  call: Call,
  read: (response: Response) => Promise<T>,
): Promise<T> {
  const { method, body, onSent, signal = client.signal } = call;
  const request = {
    method,
    body,
    signal,
    onSent,
    url: urlOf(client, call.path, call.query),
    headers: call.headers ?? {},
  };
  for (let attempt = 0; ; attempt++) {
    signal?.throwIfAborted();
    const headers = await signedHeaders(client, request, call.service);
    try {
      const response = await client.transport({ ...request, headers });
      if (!response.ok) throw refusalOf(response, await response.text());
      return await read(response);
    } catch (cause) {
      signal?.throwIfAborted();
      const error = isClientError(cause) ? cause : networkError(client.endpoint, cause);
      // A busy server is worth a longer wait than a failing one.
      const retries = error.code === "SlowDown" ? 2 * client.retries : client.retries;
      if (attempt >= retries || !isTransient(error, call)) throw error;
    }
    await backOff(attempt, signal);
  }
}

export function sendForHeaders(client: Client, call: Call): Promise<Headers> {
  return send(client, call, async (response) => {
    await response.arrayBuffer();
    return response.headers;
  });
}

export function sendForXml(client: Client, call: Call): Promise<{ root: XmlElement; headers: Headers }> {
  return send(client, call, async (response) => {
    const text = await response.text();
    const root = readXml(text);
    if (!root || root.name === "html") throw unexpectedAnswer(client, "S3's XML");
    // A copy or a completion that fails late has already answered 200.
    if (root.name === "Error") throw refusalOf(response, text);
    return { root, headers: response.headers };
  });
}

export function unexpectedAnswer(client: Client, expected: string): VarveClientError {
  return new VarveClientError(
    "InvalidResponse",
    `${client.endpoint} did not answer with ${expected}. Is it the right endpoint?`,
  );
}

/** A document as the body of a call, with the checksum that S3 demands of most. */
export async function documentBody(
  text: string,
  type = "application/xml",
): Promise<Pick<Call, "body" | "headers">> {
  const body = utf8(text);
  return { body, headers: { "content-type": type, "x-amz-checksum-sha256": await sha256Base64(body) } };
}

/** Errors by status alone, for answers that state no code: those to HEAD, and those from Cloudflare's edge. */
const BARE_REFUSALS: Record<number, [code: string, message: string]> = {
  304: ["NotModified", "The object has not changed."],
  403: ["AccessDenied", "Access denied. Check the credentials and what they may do."],
  404: ["NotFound", "Not found."],
  412: ["PreconditionFailed", "The object has changed."],
  413: ["EntityTooLarge", "The request is larger than the server accepts. Use a smaller part size."],
};

function refusalOf({ status, headers }: Response, text: string): VarveClientError {
  const [code, message] = statedError(text) ??
    BARE_REFUSALS[status] ?? [`Http${status}`, `The server answered ${status}.`];
  return new VarveClientError(code, message, {
    status,
    requestId: headers.get("x-amz-request-id") ?? undefined,
  });
}

function statedError(text: string): [code: string, message: string] | null {
  const document = readXml(text) ?? undefined;
  // STS wraps its errors once more than S3 does.
  const [root = document] = childrenOf(document, "Error");
  const { code, message } = root
    ? { code: textOf(root, "Code"), message: textOf(root, "Message") }
    : jsonError(text);
  return typeof code === "string" ? [code, typeof message === "string" ? message : code] : null;
}

function jsonError(text: string): { code?: unknown; message?: unknown } {
  try {
    return JSON.parse(text).error ?? {};
  } catch {
    return {};
  }
}
