// A plain HTTP client for timing small requests, which are signed beforehand and checked afterwards.

import { Agent, request } from "node:http";
import { signer } from "./deployment.ts";

const agent = new Agent({ keepAlive: true });

export interface Timed {
  seconds: number;
  chunks: Buffer[];
}

export interface Call {
  method?: string;
  headers?: Record<string, string>;
  body?: Uint8Array;
}

export async function timedRequest(
  url: string,
  { method = "GET", headers = {}, body }: Call = {},
): Promise<Timed> {
  const signed = await signer.sign(url, { method, headers });
  const options = { method, agent, headers: Object.fromEntries(signed.headers) };
  const startedAt = performance.now();
  return new Promise((resolve, reject) => {
    const outgoing = request(url, options, (response) => {
      const chunks: Buffer[] = [];
      response.on("data", (chunk: Buffer) => chunks.push(chunk));
      response.on("error", reject);
      response.on("end", () => {
        const { statusCode = 0 } = response;
        if (statusCode < 300) resolve({ seconds: (performance.now() - startedAt) / 1000, chunks });
        else reject(new Error(`${method} ${url} answered ${statusCode}: ${Buffer.concat(chunks)}`));
      });
    });
    outgoing.on("error", reject).end(body);
  });
}

/** Seconds for a GET that must give exactly `expected`. */
export async function timedGet(
  url: string,
  expected: Buffer,
  headers: Record<string, string> = {},
): Promise<number> {
  const { seconds, chunks } = await timedRequest(url, { headers });
  if (!Buffer.concat(chunks).equals(expected)) throw new Error(`${url} came back with other bytes.`);
  return seconds;
}
