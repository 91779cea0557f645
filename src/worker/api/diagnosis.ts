// Routes for `varve doctor`: checks that can be made only from inside a deployment.

import type { CacheCheck, Diagnosis } from "../../contract/diagnosis.ts";
import { logFailure } from "../../shared/log.ts";
import { rows, sql } from "../core/database.ts";
import type { Exchange } from "../core/exchange.ts";
import { cacheUrl } from "../store/unpack/shared-cache.ts";
import { asAdmin } from "./admin/admin.ts";
import { type Route, route } from "./http.ts";
import { SCHEMA_CHECK } from "./schema-check.ts";

/** The shortest life that KV allows. */
const LIFETIME_SECONDS = 60;

const LATENCY_SAMPLES = 5;

/** Writes to each cache and reads back, because a write to the Cache API succeeds even where nothing is stored. */
async function checkCaches(exchange: Exchange): Promise<CacheCheck> {
  await asAdmin(exchange);
  const { cache, kv } = exchange.runtime;
  const token = crypto.randomUUID();
  const key = `cache-check/${token}`;
  const url = cacheUrl(exchange.runtime, key);
  await cache.put(url, new Response(token, { headers: { "cache-control": `max-age=${LIFETIME_SECONDS}` } }));
  await kv.put(key, token, { expirationTtl: LIFETIME_SECONDS });
  return { cache_api: (await (await cache.match(url))?.text()) === token, kv: (await kv.get(key)) === token };
}

/** The median time of a call, or null if it fails. Each call gets a new key, so that no cache can answer it. */
async function latencyOf(call: (key: string) => Promise<unknown>): Promise<number | null> {
  const samples: number[] = [];
  try {
    while (samples.length < LATENCY_SAMPLES) {
      const startedAt = Date.now();
      await call(`latency-check/${crypto.randomUUID()}`);
      samples.push(Date.now() - startedAt);
    }
  } catch (error) {
    logFailure("latency check failed", error);
    return null;
  }
  return samples.sort((a, b) => a - b)[LATENCY_SAMPLES >> 1] ?? null;
}

async function diagnose(exchange: Exchange): Promise<Diagnosis> {
  const { found: schema } = await asAdmin(exchange, SCHEMA_CHECK);
  const { runtime, request } = exchange;
  const colo = request.cf?.colo;
  return {
    version_id: runtime.versionId,
    colo: typeof colo === "string" ? colo : null,
    schema,
    latency_ms: {
      d1: await latencyOf(() => runtime.db.read(rows(sql`SELECT 1`))),
      r2: await latencyOf((key) => runtime.r2.head(key)),
      cache_api: await latencyOf((key) => runtime.cache.match(cacheUrl(runtime, key))),
      kv: await latencyOf((key) => runtime.kv.get(key)),
    },
  };
}

export const diagnosisRoutes: Route[] = [
  route("POST", "/admin/cache-check", checkCaches),
  route("GET", "/admin/diagnosis", diagnose),
];
