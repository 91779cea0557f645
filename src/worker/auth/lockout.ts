// Failed attempts are counted in D1 by client address. Only a guess counts: not a denial, an anonymous request,
// a stale cookie, a deleted key, or a right signature from a key that has lapsed. Many people may share an address,
// so a lock-out holds back only what could be guessed. A success does not clear the count, or a valid key could be
// used to go on guessing at a password.

import ipaddr from "ipaddr.js";
import type { Lockout } from "../../contract/sign-in.ts";
import { VarveError } from "../../shared/errors.ts";
import { sleep } from "../../shared/retry.ts";
import type { Settings } from "../../shared/settings.ts";
import { isoTime, SECOND } from "../../shared/time.ts";
import { audit } from "../access/index.ts";
import { combine, firstRow, guard, mapQuery, type Query, rows, type Step, sql } from "../core/database.ts";
import type { Exchange } from "../core/exchange.ts";

interface Tally {
  failures: number;
  locked: number;
  expiresAt: number;
}

const TALLY = sql`failures, locked, expires_at AS expiresAt`;
const MAX_LISTED = 1000;
const MAX_SUSPECTS = 10_000;
/** 128 bits, if they are random hex digits. */
const LONG_SECRET = 32;
const MIN_DISTINCT_CHARACTERS = 8;

/** Addresses that this isolate has seen locked out. It is only a reason to ask D1 sooner. */
const suspects = new Set<string>();

/** One subscriber has a whole /64 of IPv6 to choose from, so that is what is counted. */
export function countedAddress(ip: string): string {
  if (!ipaddr.isValid(ip)) return ip.slice(0, 64);
  const address = ipaddr.process(ip);
  if (address.kind() === "ipv4") return address.toString();
  return `${ipaddr.fromByteArray(address.toByteArray().fill(0, 8)).toString()}/64`;
}

/** Varve makes every other secret itself. A person chose root's, and only its looks can be judged. */
export function isGuessable({ root }: Settings, accessKeyId: string): boolean {
  if (accessKeyId !== root?.accessKeyId) return false;
  const secret = root.secretAccessKey;
  return secret.length < LONG_SECRET || new Set(secret).size < MIN_DISTINCT_CHARACTERS;
}

export function delayAfter(failures: number, limits: Settings["rateLimit"]): number {
  const doublings = Math.min(failures - limits.freeAttempts - 1, 30);
  return doublings < 0 ? 0 : Math.min(limits.baseDelayMs * 2 ** doublings, limits.maxDelayMs);
}

function suspect(address: string): void {
  if (suspects.size >= MAX_SUSPECTS) suspects.clear();
  suspects.add(address);
}

function lockQuery(address: string): Query<Tally | null> {
  return firstRow<Tally>(
    sql`SELECT ${TALLY} FROM failed_attempts WHERE address = ${address} AND locked AND expires_at > ${Date.now()}`,
  );
}

function lockedOut(address: string, { expiresAt }: Tally): VarveError {
  suspect(address);
  const seconds = Math.max(1, Math.ceil((expiresAt - Date.now()) / SECOND));
  return new VarveError(
    "TooManyFailedAttempts",
    `Too many failed attempts from ${address}. Try again in ${seconds} seconds. ` +
      "A user's right key still works, and an admin's can run `varve admin lockouts clear`.",
    { headers: { "retry-after": String(seconds) } },
  );
}

/** Reading it throws `TooManyFailedAttempts` while the client is locked out, so put it first in a batch. */
export function notLockedOut({ clientIp }: Exchange): Query<void> {
  const address = countedAddress(clientIp);
  return mapQuery(lockQuery(address), (lock) => {
    if (lock) throw lockedOut(address, lock);
    suspects.delete(address);
  });
}

/** Call before looking at a guessable secret, so that not even the time taken tells a locked-out client anything. */
export async function refuseSuspect(exchange: Exchange): Promise<void> {
  if (suspects.has(countedAddress(exchange.clientIp))) await exchange.runtime.db.read(notLockedOut(exchange));
}

/** Gives no row, and writes none, for an address that is locked out already. */
function countFailure(address: string, limits: Settings["rateLimit"]): Query<Tally | null> {
  const now = Date.now();
  const [windowEnd, lockEnd] = [now + limits.windowSeconds * SECOND, now + limits.lockoutSeconds * SECOND];
  const locksAtOnce = limits.maxAttempts === 1;
  const isOver = sql`expires_at <= ${now}`;
  const locksNow = sql`failures + 1 >= ${limits.maxAttempts}`;
  return firstRow<Tally>(sql`
    INSERT INTO failed_attempts (address, failures, locked, expires_at)
    VALUES (${address}, 1, ${locksAtOnce}, ${locksAtOnce ? lockEnd : windowEnd})
    ON CONFLICT (address) DO UPDATE SET
      failures = iif(${isOver}, 1, failures + 1),
      locked = iif(${isOver}, excluded.locked, ${locksNow}),
      expires_at = iif(${isOver}, excluded.expires_at, iif(${locksNow}, ${lockEnd}, expires_at))
    WHERE ${isOver} OR NOT locked
    RETURNING ${TALLY}`);
}

export interface Failure {
  error: VarveError;
  /** How the client tried: "signature", "password" and so on. */
  method: string;
  /** What it tried to be. Never an unknown key, which may be a secret in the wrong field. */
  target?: string | undefined;
}

/**
 * Counts a failure, waits out its delay and throws it. The count is one statement and is awaited, so however
 * many guesses run at once, only the allowed number are told that they were wrong.
 */
export async function fail(exchange: Exchange, { error, method, target }: Failure): Promise<never> {
  const { db, settings } = exchange.runtime;
  const address = countedAddress(exchange.clientIp);
  const { tally, lock } = await db.write(
    [],
    combine({ tally: countFailure(address, settings.rateLimit), lock: lockQuery(address) }),
  );
  if (!tally && lock) throw lockedOut(address, lock);
  audit(exchange, null, {
    kind: "failure",
    action: "authenticate",
    target,
    detail: { method, code: error.code },
  });
  if (tally?.locked) {
    suspect(address);
    const detail = { failures: tally.failures, until: isoTime(tally.expiresAt) };
    audit(exchange, null, { kind: "failure", action: "lockout", target: address, detail });
  }
  const delay = delayAfter(tally?.failures ?? 0, settings.rateLimit);
  if (delay > 0) await sleep(delay);
  throw error;
}

export function lockoutsQuery(): Query<Lockout[]> {
  const current = rows<Tally & { address: string }>(sql`
    SELECT address, ${TALLY} FROM failed_attempts WHERE expires_at > ${Date.now()}
    ORDER BY locked DESC, failures DESC, address LIMIT ${MAX_LISTED}`);
  return mapQuery(current, (tallies) =>
    tallies.map(({ address, failures, locked, expiresAt }) => ({
      address,
      failures,
      locked_until: locked ? isoTime(expiresAt) : null,
    })),
  );
}

export function lockedCountQuery(): Query<number | undefined> {
  const locked = sql`SELECT count(*) AS count FROM failed_attempts WHERE locked AND expires_at > ${Date.now()}`;
  return mapQuery(firstRow<{ count: number }>(locked), (row) => row?.count);
}

/** `address` is as it is listed, or any address within it. */
export function liftLockoutSteps(address: string): Step[] {
  const counted = countedAddress(address.trim().replace(/\/64$/, ""));
  return [
    guard(
      sql`EXISTS (SELECT 1 FROM failed_attempts WHERE address = ${counted})`,
      () => new VarveError("NoSuchEntity", `There are no failed attempts from ${counted}.`),
    ),
    sql`DELETE FROM failed_attempts WHERE address = ${counted}`,
  ];
}

export const LIFT_ALL_LOCKOUTS = sql`DELETE FROM failed_attempts`;
