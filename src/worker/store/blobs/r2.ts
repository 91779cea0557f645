import { withRetries } from "../../../shared/retry.ts";

export const BLOB_STORE = "R2";

/** Internal error, unavailable, disconnected, rate limited. */
const TRANSIENT = /\((10001|10043|10054|10058)\)|connection lost/i;

/** Runs an R2 call that is safe to repeat. */
export function callR2<T>(call: () => Promise<T>): Promise<T> {
  return withRetries(BLOB_STORE, TRANSIENT, call);
}
