// Calls to addresses that an admin has typed. The other side may be slow, huge or hostile, so each call has a
// time limit, reads only the start of the answer, and follows no redirect.

import { messageOf, VarveError } from "../../shared/errors.ts";
import { SECOND } from "../../shared/time.ts";
import { concatBytes, KiB } from "./bytes.ts";

export interface OutboundLimits {
  /** For the whole call, with the reading of its answer. */
  timeoutMs?: number;
  maxBytes?: number;
  /** Do not read the body of a successful answer. */
  statusSuffices?: boolean;
}

export interface OutboundAnswer {
  status: number;
  headers: Headers;
  /** The start of the body. */
  text: string;
}

const REDIRECTS = [301, 302, 303, 307, 308];

/** Plain HTTP is for a server on the same machine, as in development. */
export function isLoopback({ hostname }: URL): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}

export function checkOutboundUrl(text: string): URL {
  const refuse = (problem: string): VarveError => new VarveError("InvalidArgument", `url: ${problem}.`);
  const url = URL.parse(text);
  if (!url || !(url.protocol === "https:" || (url.protocol === "http:" && isLoopback(url)))) {
    throw refuse(
      "Expected a URL that starts with https://, or with http:// for localhost, 127.0.0.1 or [::1]",
    );
  }
  if (url.username || url.password || url.hash)
    throw refuse("It cannot have a user, a password or a fragment");
  return url;
}

async function readStart(body: ReadableStream<Uint8Array> | null, maxBytes: number): Promise<string> {
  const reader = body?.getReader();
  const chunks: Uint8Array[] = [];
  try {
    for (let room = maxBytes; reader && room > 0; ) {
      const { done, value } = await reader.read();
      if (done) break;
      chunks.push(value.subarray(0, room));
      room -= value.length;
    }
  } finally {
    // Cancelling fails only if the stream has already failed, and then its connection is closed anyway.
    await reader?.cancel().catch(() => undefined);
  }
  return new TextDecoder().decode(concatBytes(chunks));
}

/**
 * Makes the call and passes the response to `read`, whatever its status. A redirect is an error. `init.signal`
 * enforces the time limit, and `inTime` words it for the error. Errors name only the host: a path may be secret.
 */
export async function withAnswer<T>(
  url: string | URL,
  init: Pick<RequestInit, "method" | "headers" | "body" | "cache" | "encodeResponseBody"> & {
    signal: AbortSignal;
  },
  read: (response: Response) => Promise<T>,
  inTime = "in time",
): Promise<T> {
  const failure = (what: string, cause?: unknown): VarveError =>
    new VarveError("ServiceUnavailable", `${new URL(url).host} ${what}.`, { cause });
  try {
    const response = await fetch(url, { ...init, redirect: "manual" });
    if (!REDIRECTS.includes(response.status)) return await read(response);
    await response.body?.cancel();
    throw failure(`answered with a redirect (${response.status}), which is not followed`);
  } catch (cause) {
    if (cause instanceof VarveError) throw cause;
    if (init.signal.aborted) throw failure(`did not answer ${inTime}`);
    throw failure(`could not be reached: ${messageOf(cause).replace(/\.$/, "")}`, cause);
  }
}

/** Makes a call with a time limit, and reads only the start of its answer. */
export async function callOut(
  url: string | URL,
  init: Pick<RequestInit, "method" | "headers" | "body">,
  { timeoutMs = 10 * SECOND, maxBytes = 4 * KiB, statusSuffices }: OutboundLimits = {},
): Promise<OutboundAnswer> {
  const limit = new AbortController();
  const timer = setTimeout(() => limit.abort(), timeoutMs);
  try {
    return await withAnswer(
      url,
      { ...init, signal: limit.signal },
      async ({ ok, status, headers, body }) => ({
        status,
        headers,
        text: await readStart(body, ok && statusSuffices ? 0 : maxBytes),
      }),
      `within ${Math.round(timeoutMs / SECOND)} seconds`,
    );
  } finally {
    clearTimeout(timer);
  }
}
