// For `varve doctor`. Whether the caches work in a deployment shows only from inside it: a write to the
// Cache API succeeds even where nothing is kept.

import type { CacheCheck } from "../contract/diagnosis.ts";
import type { Exchange } from "../core/exchange.ts";
import { cacheUrl } from "../store/packed/shared-cache.ts";
import { asAdmin } from "./admin/admin.ts";
import { route } from "./http.ts";

/** The shortest life that KV allows. */
const LIFETIME_SECONDS = 60;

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

export const cacheCheckRoute = route("POST", "/admin/cache-check", checkCaches);
