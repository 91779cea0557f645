// A proxy on loopback that misbehaves as it is told, in front of the test server.

import { once } from "node:events";
import http, { type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";

export interface Answer {
  status: number;
  headers: http.OutgoingHttpHeaders;
  body: Buffer;
}

/** `forward` sends the request on, changed if asked. Give the answer, or nothing after handling `response`. */
export type Meddler = (
  request: IncomingMessage,
  forward: (change?: { path?: string; body?: (body: Buffer) => Buffer }) => Promise<Answer>,
  response: ServerResponse,
) => Promise<Answer | undefined> | Answer | undefined;

export function s3Error(status: number, code: string): Answer {
  return {
    status,
    headers: {},
    body: Buffer.from(`<Error><Code>${code}</Code><Message>Staged.</Message></Error>`),
  };
}

export function withFlippedByte(body: Buffer) {
  const changed = Buffer.from(body);
  changed[changed.length >> 1] ^= 1;
  return changed;
}

/** Gives the proxy's URL. It stops when the test ends. */
export async function startProxy(target: string, meddle: Meddler) {
  const proxy = http.createServer(async (request, response) => {
    const body = await buffer(request).catch(() => null);
    if (!body) return;
    const answer = await meddle(
      request,
      async (change = {}) => {
        const { method, headers } = request;
        const outgoing = http.request(target, {
          method,
          headers,
          path: change.path ?? request.url,
          agent: false,
        });
        const [incoming] = await once(outgoing.end(change.body?.(body) ?? body), "response");
        return { status: incoming.statusCode, headers: incoming.headers, body: await buffer(incoming) };
      },
      response,
    );
    if (answer) response.writeHead(answer.status, answer.headers).end(answer.body);
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void proxy.close().closeAllConnections());
  return `http://127.0.0.1:${(proxy.address() as AddressInfo).port}`;
}
