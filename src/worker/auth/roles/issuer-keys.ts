// An issuer's signing keys. Anyone can send a token that names an unknown key, which is also what a rotation
// looks like. So the keys are kept in D1, where all isolates share one allowance of fetches for each issuer.

import type { JSONWebKeySet } from "jose";
import * as v from "valibot";
import { messageOf } from "../../../shared/errors.ts";
import { logFailure } from "../../../shared/log.ts";
import { sleep } from "../../../shared/retry.ts";
import { HOUR, MINUTE, SECOND } from "../../../shared/time.ts";
import { fromUtf8, KiB } from "../../core/bytes.ts";
import { type Database, firstRow, json, mapQuery, type Query, type Sql, sql } from "../../core/database.ts";
import { isLoopback } from "../../core/outbound.ts";
import { collect, readStream } from "../../core/streams.ts";

/** How long a key that the issuer has withdrawn still works. */
export const FRESH_MS = 5 * MINUTE;
/** The same while the issuer cannot be reached. */
export const USABLE_MS = HOUR;

/** The allowance: this many fetches at once, and after those one in each interval. */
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
  /** Until then, a request is fetching. */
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

async function fetchJson<T>(
  url: string,
  schema: v.GenericSchema<unknown, T>,
  signal: AbortSignal,
): Promise<T> {
  const { ok, status, body } = await fetch(url, { signal, redirect: "manual" });
  if (!ok || !body) {
    await body?.cancel();
    throw new Error(`${url} answered ${status}`);
  }
  const text = fromUtf8(await collect(readStream(body), MAX_DOCUMENT_BYTES));
  const document = v.safeParse(v.pipe(v.string(), v.trim(), v.parseJson(), schema), text);
  if (document.success) return document.output;
  throw new Error(`${url} does not hold what OpenID Connect puts there`);
}

async function fetchKeys(issuer: string): Promise<Published> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const discoveryUrl = `${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`;
  const discovery = await fetchJson(discoveryUrl, Discovery, signal);
  if (!isSameIssuer(discovery.issuer, issuer)) throw new Error(`${discoveryUrl} names another issuer`);
  const url = URL.parse(discovery.jwks_uri);
  const isLocal = url?.protocol === "http:" && isLoopback(url) && isLoopback(new URL(issuer));
  if (url?.protocol !== "https:" && !isLocal) throw new Error(`${discoveryUrl} has no jwks_uri with https`);
  return { issuer: discovery.issuer, ...(await fetchJson(discovery.jwks_uri, KeySet, signal)) };
}

/** Gives no row if another request is fetching or has done so since `known`, or the allowance is spent. */
function claimFetch(issuer: string, known: IssuerKeys): Query<unknown> {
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

/** Many jobs may start at once, and all need what the first is fetching. */
async function awaitFetch(db: Database, issuer: string): Promise<IssuerKeys> {
  let keys = await db.read(issuerKeysQuery(issuer));
  const { busyUntil } = keys;
  for (let pause = FIRST_POLL_MS; keys.busyUntil === busyUntil && Date.now() < busyUntil; pause *= 2) {
    await sleep(Math.min(pause, busyUntil - Date.now()));
    keys = await db.read(issuerKeysQuery(issuer));
  }
  return keys;
}

/** The newest keys that the allowance gives, which may be the `known` ones. */
export async function refreshKeys(db: Database, issuer: string, known: IssuerKeys): Promise<IssuerKeys> {
  if (!(await db.write([], claimFetch(issuer, known)))) return awaitFetch(db, issuer);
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
