// The `Runtime`: the settings and bindings that each handler opens once, and passes to nearly every function.

import { logFailure } from "../../shared/log.ts";
import { readSettings, type Settings } from "../../shared/settings.ts";
import { describeUnknownSetting } from "../../shared/unknown-settings.ts";
import { Database } from "./database.ts";
import { migrate } from "./migrations.ts";

/** A wake-up call. The work itself is recorded in D1, so a message may be lost or repeated. jobs/index.ts runs it. */
export type JobMessage =
  /** If the content has been deleted meanwhile, `lane` lets the message still wake the lane's other jobs. */
  | { job: "pack"; contentId: string; lane?: { bucketId: number; lane: string } }
  | { job: "maintain" }
  | { job: "ship" }
  | { job: "feed"; targetId: string }
  | { job: "alert" };

/** The bindings of wrangler.toml. Settings arrive beside them as `VARVE_*` properties. */
export interface Env {
  BLOBS: R2Bucket;
  DB: D1Database;
  KV: KVNamespace;
  JOBS: Queue<JobMessage>;
  /** Missing if wrangler.toml dates from the first release. */
  VERSION?: WorkerVersionMetadata;
}

/** What one invocation of the Worker has to work with. */
export interface Runtime {
  readonly settings: Settings;
  readonly db: Database;
  readonly r2: R2Bucket;
  readonly kv: KVNamespace;
  readonly cache: Cache;
  /** The host that the request came to. Null for the queue and the cron. */
  readonly host: string | null;
  /** Cloudflare's id for this upload of the Worker. */
  readonly versionId: string | null;
  readonly queue: Queue<JobMessage>;
  /** Lets work finish after the response. Its failure is logged under `name` and goes no further. */
  defer(name: string, work: Promise<unknown>): void;
}

const settingsByEnv = new WeakMap<Env, Settings>();

/** Fails with `InvalidConfiguration` on a bad setting. The schema is current once this returns. */
export async function openRuntime(
  env: Env,
  context: Pick<ExecutionContext, "waitUntil">,
  host: string | null = null,
): Promise<Runtime> {
  const db = new Database(env.DB);
  let settings = settingsByEnv.get(env);
  if (!settings) {
    settings = readSettings(env);
    for (const one of settings.unknown)
      logFailure("unknown setting", describeUnknownSetting(one), { ...one });
    await migrate(db);
    settingsByEnv.set(env, settings);
  }
  return {
    settings,
    db,
    r2: env.BLOBS,
    kv: env.KV,
    cache: caches.default,
    host,
    versionId: env.VERSION?.id ?? null,
    queue: env.JOBS,
    defer: (name, work) => context.waitUntil(work.catch((error) => logFailure(name, error))),
  };
}
