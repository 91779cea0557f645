// Fetches a token issuer's signing keys, and caches them in the table `issuer_keys`, on which no trigger acts.
//
// A token with an unknown key causes a fetch, since the issuer may have rotated its keys. But anyone can send such a
// token, so fetches are rate-limited for each issuer, in D1, where all isolates see the same limit:
//
// - `busy_until` is a lease. One request fetches, and the others wait for its result.
// - `spent_until` moves INTERVAL_MS ahead with each fetch, and may run at most BURST intervals ahead of the clock.

import type { JSONWebKeySet } from "jose";
import * as v from "valibot";
import { messageOf, VarveError } from "../../../shared/errors.ts";
import { logFailure } from "../../../shared/log.ts";
import { sleep } from "../../../shared/retry.ts";
import { HOUR, MINUTE, SECOND } from "../../../shared/time.ts";
import { fromUtf8, KiB } from "../../core/bytes.ts";
import { type Database, firstRow, json, mapQuery, type Query, type Sql, sql } from "../../core/database.ts";
import { isLoopback } from "../../core/outbound.ts";
import { collect, readStream } from "../../core/streams.ts";

/** Cached keys are used this long without a fetch, so a key that the issuer withdraws works this much longer. */
export const FRESH_MS = 5 * MINUTE;
/** How long cached keys are used if they cannot be refreshed. */
export const USABLE_MS = HOUR;

/** The rate limit: BURST fetches in quick succession, and after those one in each interval. */
const BURST = 5;
const INTERVAL_MS = 10 * SECOND;

const TIMEOUT_MS = 8 * SECOND;
const FIRST_POLL_MS = 100;
const MAX_DOCUMENT_BYTES = 256 * KiB;

const Discovery = v.object({ issuer: v.string(), jwks_uri: v.string() });
const KeySet = v.object({ keys: v.array(v.looseObject({ kty: v.string() })) });

export interface Published extends JSONWebKeySet {
  /** As the issuer spells it, and so as its tokens must. */
  issuer: string;
}

export interface IssuerKeys {
  published: Published | null;
  fetchedAt: number;
  /** Why the last fetch failed, if it did. */
  failure: string | null;
  /** When the lease of the request that is fetching ends. In the past if none is. */
  busyUntil: number;
}

/** People copy an issuer's URL with and without its last slash, and a host's letter case means nothing. */
export function isSameIssuer(one: string, other: string): boolean {
  const plain = (issuer: string): string => (URL.parse(issuer)?.href ?? issuer).replace(/\/$/, "");
  return plain(one) === plain(other);
}

/** `issuer` may be a subquery. */
export function issuerKeysQuery(issuer: string | Sql): Query<IssuerKeys> {
  const found = firstRow<Omit<IssuerKeys, "published"> & { published: string | null }>(sql`
    SELECT published, fetched_at AS fetchedAt, failure, busy_until AS busyUntil
    FROM issuer_keys WHERE issuer = ${issuer}`);
  return mapQuery(found, (row) => ({
    fetchedAt: 0,
    failure: null,
    busyUntil: 0,
    ...row,
    published: JSON.parse(row?.published ?? "null"),
  }));
}

function fetchFailed(reason: string): VarveError {
  return new VarveError("IDPCommunicationError", reason);
}

async function fetchJson<T>(
  url: string,
  schema: v.GenericSchema<unknown, T>,
  signal: AbortSignal,
): Promise<T> {
  const { ok, status, body } = await fetch(url, { signal, redirect: "manual" });
  if (!ok || !body) {
    await body?.cancel();
    throw fetchFailed(`${url} answered ${status}`);
  }
  const text = fromUtf8(await collect(readStream(body), MAX_DOCUMENT_BYTES));
  const document = v.safeParse(v.pipe(v.string(), v.trim(), v.parseJson(), schema), text);
  if (document.success) return document.output;
  throw fetchFailed(`${url} does not hold what OpenID Connect puts there`);
}

async function fetchKeys(issuer: string): Promise<Published> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const discoveryUrl = `${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`;
  const discovery = await fetchJson(discoveryUrl, Discovery, signal);
  if (!isSameIssuer(discovery.issuer, issuer)) throw fetchFailed(`${discoveryUrl} names another issuer`);
  const url = URL.parse(discovery.jwks_uri);
  const isLocal = url?.protocol === "http:" && isLoopback(url) && isLoopback(new URL(issuer));
  if (url?.protocol !== "https:" && !isLocal) throw fetchFailed(`${discoveryUrl} has no jwks_uri with https`);
  return { issuer: discovery.issuer, ...(await fetchJson(discovery.jwks_uri, KeySet, signal)) };
}

/** Null if another request holds the lease or has fetched since `known` was read, or if the rate limit is reached. */
function takeFetchLease(issuer: string, known: IssuerKeys): Query<unknown> {
  const now = Date.now();
  return firstRow(sql`
    INSERT INTO issuer_keys (issuer, fetched_at, busy_until, spent_until)
    VALUES (${issuer}, 0, ${now + TIMEOUT_MS + SECOND}, ${now + INTERVAL_MS})
    ON CONFLICT (issuer) DO UPDATE SET
      busy_until = excluded.busy_until, spent_until = max(spent_until, ${now}) + ${INTERVAL_MS}
    WHERE busy_until <= ${now} AND fetched_at = ${known.fetchedAt}
      AND spent_until <= ${now + (BURST - 1) * INTERVAL_MS}
    RETURNING 1`);
}

/**
 * Polls until the request that holds the lease has finished. Many CI jobs may start at once and need the same keys.
 */
async function awaitFetch(db: Database, issuer: string): Promise<IssuerKeys> {
  let keys = await db.read(issuerKeysQuery(issuer));
  const { busyUntil } = keys;
  for (let pause = FIRST_POLL_MS; keys.busyUntil === busyUntil && Date.now() < busyUntil; pause *= 2) {
    await sleep(Math.min(pause, busyUntil - Date.now()));
    keys = await db.read(issuerKeysQuery(issuer));
  }
  return keys;
}

/** Fetches the keys, or waits for a fetch under way. If the rate limit is reached, returns the cached ones. */
export async function refreshKeys(db: Database, issuer: string, known: IssuerKeys): Promise<IssuerKeys> {
  if (!(await db.write([], takeFetchLease(issuer, known)))) return awaitFetch(db, issuer);
  const outcome = await fetchKeys(issuer).then(
    (published) => sql`published = ${json(published)}, fetched_at = ${Date.now()}, failure = NULL`,
    (error: unknown) => {
      logFailure("fetch an issuer's keys", error, { issuer });
      return sql`failure = ${messageOf(error)}`;
    },
  );
  const record = sql`UPDATE issuer_keys SET ${outcome}, busy_until = 0 WHERE issuer = ${issuer}`;
  return db.write([record], issuerKeysQuery(issuer));
}
