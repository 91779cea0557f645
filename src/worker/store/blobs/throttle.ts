// R2 throttles reads of an object that too many requests read at once (error 10058). That can happen here, since all
// downloads from a deltaspace read the same reference. It ends when other reads finish, so reads wait and retry.

import { hasCode, messageOf, VarveError } from "../../../shared/errors.ts";
import { sleep } from "../../../shared/retry.ts";
import { callR2 } from "./r2.ts";

/** With the longest wait for memory, this stays under the 60 s after which most clients give up. */
const MAX_WAIT_MS = 25_000;
const PAUSE_MS = { first: 100, longest: 2000 };

/** Turns R2's throttling error into `SlowDown`, and returns any other error unchanged. */
export function throttlingAsSlowDown(error: unknown): unknown {
  if (!messageOf(error).includes("(10058)")) return error;
  const message = "Too many requests are reading the same stored data. Please try again.";
  return new VarveError("SlowDown", message, { cause: error });
}

/** Like `callR2`, but throttling gives `SlowDown` at once: quick repeats would only add to it. */
export function readR2<T>(call: () => Promise<T>): Promise<T> {
  return callR2(() => call().catch((error: unknown) => Promise.reject(throttlingAsSlowDown(error))));
}

/**
 * Repeats `read` while it fails with `SlowDown`, for up to `MAX_WAIT_MS`. The pauses are random, so that readers do
 * not all retry at once.
 */
export async function retryWhileThrottled<T>(
  read: () => Promise<T>,
  beforePause?: () => Promise<void>,
): Promise<T> {
  const deadline = Date.now() + MAX_WAIT_MS;
  for (let pause = PAUSE_MS.first; ; pause = Math.min(2 * pause, PAUSE_MS.longest)) {
    try {
      return await read();
    } catch (error) {
      if (!hasCode(error, "SlowDown") || Date.now() >= deadline) throw error;
    }
    await beforePause?.();
    await sleep(pause * (0.25 + 0.75 * Math.random()));
  }
}
