// Counts of calls and rows, from a deployment of the kind "metered".

import { setTimeout as sleep } from "node:timers/promises";
import type { Deployment } from "./deployment.ts";

type Calls = Record<"d1" | "r2" | "kv" | "cache" | "queue" | "fetch", number>;

export interface Reading {
  invocations: number;
  calls: Calls;
  /** Class A operations. The other R2 calls are class B, or free. */
  r2Writes: number;
  kvWrites: number;
  rowsRead: number;
  rowsWritten: number;
  /** The most that any one invocation made. */
  mostCalls: Calls;
}

/** Lets deferred work, such as an audit row or a cache write, end inside the reading that it belongs to. */
const AFTERMATH_MS = 500;

async function readAndReset({ worker }: Deployment): Promise<Reading> {
  await sleep(AFTERMATH_MS);
  return (await (await fetch(`${worker.url}/_/test/meter`)).json()) as Reading;
}

export async function metered(deployment: Deployment, work: () => Promise<unknown>): Promise<Reading> {
  await readAndReset(deployment);
  await work();
  const reading = await readAndReset(deployment);
  const violation = deployment.logs.find((line) => line.includes("PLATFORM LIMIT"));
  if (violation) throw new Error(violation);
  return reading;
}

interface RequestUsage {
  sequentialD1Calls: number;
  rowsRead: number;
}

/** What the one request behind a response used. */
export async function usageOf({ worker }: Deployment, response: Response): Promise<RequestUsage> {
  await response.arrayBuffer();
  const usage = await fetch(`${worker.url}/_/test/usage?request=${response.headers.get("x-amz-request-id")}`);
  return (await usage.json()) as RequestUsage;
}
