// How a test talks to the wrappers inside the Worker.

import { onTestFinished, vi } from "vitest";
import type { TestServer } from "../server.ts";
import type { Usage } from "./invocation.ts";

/** What a request has used so far. The id is its `x-amz-request-id`, or the SDK's `$metadata.requestId`. */
export async function usageOf(server: TestServer, requestId: string | null | undefined) {
  const response = await fetch(`${server.url}/_/test/usage?request=${requestId}`);
  return (await response.json()) as Usage;
}

/**
 * Moves the Worker's clock forward for good, and R2's with it. This process's `Date` follows until the test
 * ends, so that signatures stay valid. After a step of over 15 minutes, give the test a server of its own.
 */
export async function advanceClock(server: TestServer, milliseconds: number) {
  const response = await fetch(`${server.url}/_/test/clock?advance=${milliseconds}`, { method: "POST" });
  vi.useFakeTimers({ toFake: ["Date"], now: Number(await response.text()) });
  onTestFinished(() => void vi.useRealTimers());
}

/** Has R2 refuse more than `reads` simultaneous reads of one object. Gives the refusals since the last call. */
export async function throttleReads(server: TestServer, reads: number) {
  return Number(await (await fetch(`${server.url}/_/test/throttle?reads=${reads}`)).text());
}
