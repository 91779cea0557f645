// Waiting for background work.

import type { Client } from "./client.ts";
import { VarveClientError } from "./errors.ts";
import { type Cancellable, pause } from "./request.ts";

const FIRST_POLL_MS = 50;
const MAX_POLL_MS = 2000;

export interface WaitOptions extends Cancellable {
  /** Left out, it waits for as long as it takes. */
  timeoutSeconds?: number | undefined;
}

/** Asks, ever less often, until the answer is not null. `unfinished` starts the message of a timeout. */
export async function pollUntil<T>(
  client: Client,
  { timeoutSeconds = Number.POSITIVE_INFINITY, signal = client.signal }: WaitOptions,
  unfinished: string,
  ask: () => Promise<T | null>,
): Promise<T> {
  const deadline = Date.now() + timeoutSeconds * 1000;
  for (let delay = FIRST_POLL_MS; ; delay = Math.min(MAX_POLL_MS, delay * 1.5)) {
    const answer = await ask();
    if (answer !== null) return answer;
    if (Date.now() >= deadline)
      throw new VarveClientError("Timeout", `${unfinished} after ${timeoutSeconds} s.`);
    await pause(delay, signal);
  }
}
