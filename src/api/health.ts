// What a monitor should hear of. Anyone may ask, so health gives no figures.

import type { Health } from "../contract/diagnosis.ts";
import type { IndexStatus } from "../contract/upkeep.ts";
import type { Database } from "../core/database.ts";
import { logFailure } from "../core/log.ts";
import type { Runtime } from "../core/runtime.ts";
import { IndexWatch } from "../store/journal/watch.ts";

/** Cloudflare does not raise it. */
const D1_LIMIT_BYTES = 10e9;
const WARNING_SHARE = 0.8;

const NEARLY_FULL =
  "The index has passed 80% of D1's 10 GB, and uploads fail once it is full. Expire old versions, or " +
  "move buckets to a second deployment.";

export async function indexStatus(db: Database): Promise<IndexStatus> {
  const bytes = await db.size();
  const warning = bytes > WARNING_SHARE * D1_LIMIT_BYTES ? NEARLY_FULL : null;
  return { bytes, limit_bytes: D1_LIMIT_BYTES, warning };
}

export async function health(runtime: Runtime): Promise<Health> {
  try {
    const reason = await new IndexWatch(runtime).halted();
    if (reason !== null) return { status: "halted", error: { code: "ServiceUnavailable", message: reason } };
    const { warning } = await indexStatus(runtime.db);
    if (warning === null) return { status: "ok" };
    return { status: "ok", warnings: [{ code: "IndexNearlyFull", message: warning }] };
  } catch (error) {
    logFailure("health check failed", error);
    return { status: "ok", warnings: [{ code: "IndexUnreachable", message: "The index did not answer." }] };
  }
}
