// GET /_/health, for monitors. It needs no credentials, so it gives no figures.

import type { Health } from "../../contract/diagnosis.ts";
import { logFailure } from "../../shared/log.ts";
import type { Runtime } from "../core/runtime.ts";
import { IndexWatch } from "../store/journal/watch.ts";
import { indexStatus } from "../store/maintenance/size.ts";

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
