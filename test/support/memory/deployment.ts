// A deployment in memory on which nothing fails, and nothing runs unless the test calls it.

import { readSettings } from "../../../src/shared/settings.ts";
import { Database } from "../../../src/worker/core/database.ts";
import { migrate } from "../../../src/worker/core/migrations.ts";
import type { Runtime } from "../../../src/worker/core/runtime.ts";
import { createBucketSteps } from "../../../src/worker/store/buckets.ts";
import { bucketOf, OWNERSHIP } from "../../simulation/client.ts";
import { memoryCache, memoryKv } from "./caches.ts";
import { MemoryD1, type Transaction } from "./d1.ts";
import { MemoryR2 } from "./r2.ts";
import { installWorkerdStreams } from "./streams.ts";
import type { Wire } from "./wire.ts";

const DIRECT: Wire = { call: async (_, effect) => effect(), glitch: () => false };

export const BUCKET = "bucket";

export type Deployment = Awaited<ReturnType<typeof connect>>;

/** Replace `wire.call` to decide what becomes of each batch. */
export async function connect(r2: MemoryR2, d1: MemoryD1, variables: Record<string, string> = {}) {
  installWorkerdStreams();
  const wire = { ...DIRECT };
  const database: object = d1.binding(wire);
  const parts: object = {
    settings: readSettings({ VARVE_AUTHENTICATION: "none", ...variables }),
    db: new Database(database as D1Database),
    r2: r2.binding(DIRECT),
    kv: memoryKv(DIRECT),
    cache: memoryCache(DIRECT),
    queue: { send: async () => {}, sendBatch: async () => {} },
    defer: (_: string, work: Promise<unknown>) => void work.catch(() => undefined),
  };
  const runtime = parts as Runtime;
  await migrate(runtime.db);
  return { runtime, d1, r2, wire, variables };
}

/** With one bucket. `history` is what the index has been through. */
export async function memoryDeployment(r2 = new MemoryR2(), history: Transaction[] = [], variables = {}) {
  const deployment = await connect(r2, new MemoryD1(history), variables);
  const { runtime } = deployment;
  if (history.length === 0) await runtime.db.commit(createBucketSteps(BUCKET, OWNERSHIP));
  return { ...deployment, bucket: await bucketOf(runtime, BUCKET) };
}

/** The start of a statement that can select the numbers 1 to `count` as `i` from `n`. */
export function counting(count: number) {
  return `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${count})`;
}
