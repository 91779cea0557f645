import { messageOf, VarveError } from "./errors.ts";

export function sleep(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Short, because the client is waiting and has retries of its own. */
const BACKOFF_MS = [25, 150];

export function unavailable(service: string, cause: unknown): VarveError {
  return new VarveError("ServiceUnavailable", `${service} is unavailable. Please try again.`, { cause });
}

/**
 * Retries `call`, which must be safe to repeat, while the platform's error message matches `transient`. A
 * `VarveError` passes through, and any other failure becomes a 503.
 */
export async function withRetries<T>(service: string, transient: RegExp, call: () => Promise<T>): Promise<T> {
  for (let attempt = 0; ; attempt++) {
    try {
      return await call();
    } catch (error) {
      if (error instanceof VarveError) throw error;
      const backoff = BACKOFF_MS[attempt];
      if (backoff === undefined || !transient.test(messageOf(error))) throw unavailable(service, error);
      await sleep(backoff * (1 + Math.random()));
    }
  }
}
