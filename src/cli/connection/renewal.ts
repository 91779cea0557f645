// Temporary credentials run out, and a large copy can outlast them.

import type { Credentials } from "../../client/index.ts";

export interface Expiring extends Credentials {
  expiration?: Date | undefined;
}

export type Provider = () => Promise<Expiring>;

/** Long enough for a slow part, signed just before, to arrive. */
const MARGIN_MS = 5 * 60_000;

/** Asks `provider` once, and again shortly before its answer expires. Callers at that moment share one request. */
export function renewing(provider: Provider): Provider {
  let held: Expiring | undefined;
  let renewAt = 0;
  let pending: Promise<Expiring> | undefined;

  async function renew(): Promise<Expiring> {
    const fresh = await provider().catch((error: unknown) => {
      // The held credentials have not expired yet, so use them and try again later.
      if (held && Number(held.expiration) > Date.now()) return held;
      throw error;
    });
    const end = fresh.expiration?.getTime() ?? Number.POSITIVE_INFINITY;
    // Credentials that last less than twice the margin are used for half their time.
    renewAt = end - Math.min(MARGIN_MS, (end - Date.now()) / 2);
    held = fresh;
    return fresh;
  }

  return async () => {
    if (held && Date.now() < renewAt) return held;
    pending ??= renew().finally(() => {
      pending = undefined;
    });
    return pending;
  };
}
