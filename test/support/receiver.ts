// A webhook's other end, on loopback.

import { once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";

export interface Received {
  path: string;
  headers: Record<string, string>;
  body: string;
}

/** A status, or nothing if the handler answers by itself, or never. */
type Handler = (request: Received, response: ServerResponse) => number | undefined;

/** Lasts as long as the test. */
export async function startReceiver() {
  const server = createServer(async (incoming, response) => {
    const headers = incoming.headers as Record<string, string>;
    const request = { path: incoming.url ?? "", headers, body: await text(incoming) };
    receiver.attempts.push(request);
    const status = receiver.handle(request, response);
    if (status === undefined) return;
    if (status < 300) receiver.taken.push(request);
    response.writeHead(status, { connection: "close" }).end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const receiver = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/hook`,
    handle: (() => 200) as Handler,
    attempts: [] as Received[],
    taken: [] as Received[],
    documents: () => receiver.taken.map(({ body }) => JSON.parse(body)),
    records: () => receiver.documents().flatMap(({ Records = [] }) => Records),
    /** Each as its name and its key. */
    events: () => receiver.records().map(({ eventName, s3 }) => `${eventName} ${s3.object.key}`),
    close() {
      server.closeAllConnections();
      server.close();
    },
  };
  onTestFinished(receiver.close);
  return receiver;
}

export type Receiver = Awaited<ReturnType<typeof startReceiver>>;
