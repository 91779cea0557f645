// Node's own HTTP client. Unlike `fetch` it leaves bodies and headers exactly as they are, and tells how
// much of a request has gone out.

import { setMaxListeners } from "node:events";
import http, { type ClientRequest, type IncomingMessage } from "node:http";
import https, { type RequestOptions } from "node:https";
import { unescape as percentDecode } from "node:querystring";
import { streamOf } from "../../client/body.ts";
import type { Transport, TransportRequest } from "../../client/index.ts";

/** How requests reach one host. Without anything set, directly. */
export interface Route {
  tls?: Pick<RequestOptions, "ca" | "checkServerIdentity" | "rejectUnauthorized">;
  /** A proxy that is handed plain HTTP requests whole. */
  forwarder?: URL;
  /** Opens connections through a proxy, for HTTPS. */
  tunnel?: http.Agent;
  /** 0 is no limit. */
  connectSeconds?: number | undefined;
  silenceSeconds?: number | undefined;
}

const CONNECT_SECONDS = 60;
/** A connection that is silent for this long is taken for dead, and the request is repeated. */
const SILENCE_SECONDS = 300;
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

function proxyAuthorization({ username, password }: URL): Record<string, string> {
  if (!username && !password) return {};
  return {
    "proxy-authorization": `Basic ${Buffer.from(percentDecode(`${username}:${password}`)).toString("base64")}`,
  };
}

function start(request: TransportRequest, { tls, forwarder, tunnel, silenceSeconds }: Route): ClientRequest {
  const { url, method, body, signal } = request;
  const { origin, host } = new URL(url);
  const firstHop = forwarder?.origin ?? origin;
  return (firstHop.startsWith("https:") ? https : http).request(firstHop, {
    ...tls,
    method,
    // As written: the URL parser would resolve dot segments.
    path: forwarder ? url : url.slice(origin.length),
    headers: {
      "user-agent": "varve",
      ...(body && { "content-length": body.length }),
      ...(forwarder && { host, ...proxyAuthorization(forwarder) }),
      ...request.headers,
    },
    agent: tunnel,
    signal,
    timeout: 1000 * (silenceSeconds ?? SILENCE_SECONDS),
  });
}

export function sendOverHttp(request: TransportRequest, route: Route = {}): Promise<Response> {
  // Every request in flight listens to the same signal, which Node 20 takes for a leak from the eleventh on.
  if (request.signal) setMaxListeners(Number.POSITIVE_INFINITY, request.signal);
  return new Promise((resolve, reject) => {
    const outgoing = start(request, route);
    const giveUp = (reason: string): void => {
      // While a tunnel is being opened there is no socket yet, and so no error event.
      reject(new Error(reason));
      outgoing.destroy(new Error(reason));
    };
    const { connectSeconds = CONNECT_SECONDS } = route;
    const timer =
      connectSeconds > 0 ? setTimeout(giveUp, 1000 * connectSeconds, "no connection in time") : undefined;
    const connected = (): void => clearTimeout(timer);
    outgoing.on("socket", (socket) => (socket.connecting ? socket.once("connect", connected) : connected()));
    outgoing.on("close", connected);
    outgoing.on("timeout", () => giveUp("no answer in time"));
    outgoing.on("error", reject);
    outgoing.on("continue", () => request.onContinue?.());
    outgoing.on("response", (answer) => resolve(toResponse(answer)));
    writeBody(outgoing, request);
  });
}

export const nodeTransport: Transport = Object.assign((request: TransportRequest) => sendOverHttp(request), {
  keepsEncoding: true,
});
