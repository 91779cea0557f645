// Passes TCP connections on to workerd, and adds the one thing that a Worker cannot: `100 Continue` for an
// upload with an empty body. botocore (the AWS CLI and boto3) asks for it even then. If the final answer
// comes first, botocore takes its status for that of the connection's next upload too, and stalls or fails.

import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

const CONTINUE = "HTTP/1.1 100 Continue\r\n\r\n";
const MAX_HEAD_BYTES = 16_384;

/**
 * Whether the chunk is the head of an empty PUT that expects `100 Continue`. A client that waits for it sends
 * its head in a chunk of its own. If part of a body looks like such a head, no harm is done: HTTP allows an
 * extra 100.
 */
function isEmptyPutAwaitingContinue(chunk: Buffer): boolean {
  if (chunk.length > MAX_HEAD_BYTES || chunk.toString("latin1", 0, 4) !== "PUT ") return false;
  const head = chunk.toString("latin1").toLowerCase();
  const lines = ["\r\nexpect: 100-continue\r\n", "\r\ncontent-length: 0\r\n"];
  return head.endsWith("\r\n\r\n") && lines.every((line) => head.includes(line));
}

function join(client: Socket, worker: Socket): void {
  client.on("data", (chunk: Buffer) => {
    if (isEmptyPutAwaitingContinue(chunk)) client.write(CONTINUE);
  });
  client.pipe(worker).pipe(client);
  client.on("error", () => worker.destroy()).on("close", () => worker.destroy());
  // An early refusal closes the connection under a body that is still coming. The answer must get through.
  worker.on("error", () => client.end()).on("close", () => client.end().resume());
}

export interface Relay {
  url: string;
  stop(): Promise<void>;
}

/** Listens on the Worker's own host. Port 0 picks a free one. */
export async function startRelay(worker: URL, port: number): Promise<Relay> {
  const clients = new Set<Socket>();
  const options = { allowHalfOpen: true, noDelay: true };
  const server = createServer(options, (client) => {
    clients.add(client.on("close", () => clients.delete(client)));
    join(client, connect({ ...options, host: worker.hostname, port: Number(worker.port) }));
  });
  await once(server.listen(port, worker.hostname), "listening");
  return {
    url: `http://${worker.hostname}:${(server.address() as AddressInfo).port}`,
    async stop(): Promise<void> {
      for (const client of clients) client.destroy();
      await once(server.close(), "close");
    },
  };
}
