// Node's own HTTP client. Unlike `fetch` it leaves bodies and headers exactly as they are, and tells how
// much of a request has gone out.

import http, { type ClientRequest, type IncomingMessage } from "node:http";
import https from "node:https";
import { streamOf } from "../../client/body.ts";
import type { Transport, TransportRequest } from "../../client/index.ts";

/** A connection that is silent for this long is taken for dead, and the request is repeated. */
const SILENCE_MS = 300_000;
const WRITE_BYTES = 256 * 1024;
const BODILESS_STATUSES = [204, 205, 304];

function toResponse(answer: IncomingMessage): Response {
  const status = answer.statusCode ?? 0;
  const headers = Object.entries(answer.headersDistinct).map(([name, values = []]): [string, string] => [
    name,
    values.join(","),
  ]);
  if (!BODILESS_STATUSES.includes(status)) {
    return new Response(
      streamOf(answer[Symbol.asyncIterator](), () => answer.destroy()),
      { status, headers },
    );
  }
  answer.resume();
  return new Response(null, { status, headers });
}

function writeBody(outgoing: ClientRequest, request: TransportRequest, offset = 0): void {
  const { body = new Uint8Array(), onSent } = request;
  const end = offset + WRITE_BYTES;
  if (end >= body.length) {
    outgoing.end(body.subarray(offset));
    return;
  }
  outgoing.write(body.subarray(offset, end), (error) => {
    if (error) return;
    onSent?.(end);
    writeBody(outgoing, request, end);
  });
}

/** `onContinue` hears of a "100 Continue". */
export function sendOverHttp(request: TransportRequest, onContinue?: () => void): Promise<Response> {
  const { url, method, body, signal } = request;
  return new Promise((resolve, reject) => {
    const outgoing = (url.startsWith("https:") ? https : http).request(url, {
      method,
      // As written: the URL parser would resolve dot segments.
      path: url.slice(new URL(url).origin.length),
      headers: { "user-agent": "varve", ...(body && { "content-length": body.length }), ...request.headers },
      signal,
      timeout: SILENCE_MS,
    });
    outgoing.on("timeout", () => outgoing.destroy(new Error("no answer in time")));
    outgoing.on("error", reject);
    outgoing.on("continue", () => onContinue?.());
    outgoing.on("response", (answer) => resolve(toResponse(answer)));
    writeBody(outgoing, request);
  });
}

export const nodeTransport: Transport = Object.assign(sendOverHttp, { keepsEncoding: true });
