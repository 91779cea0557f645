// Limits guessing. Failed attempts are counted by client address in `failed_attempts`. Repeated failures are answered
// ever more slowly, and then the address is locked out for a while.
//
// - Only guesses count. A denial, an anonymous request, a stale cookie, a deleted key and a correct signature from an
//   expired or disabled key do not.
// - Many people may share an address, so a lock-out blocks only credentials that can be guessed: the bootstrap
//   password and a weak root secret. Other correct credentials keep working.
// - A success does not reset the count, or the holder of a valid key could go on guessing the password.
//
// The trigger `failed_attempt_recorded` keeps the table to its newest 50,000 rows.

import ipaddr from "ipaddr.js";
import type { Lockout } from "../../contract/sign-in.ts";
import { VarveError } from "../../shared/errors.ts";
import { sleep } from "../../shared/retry.ts";
import type { Settings } from "../../shared/settings.ts";
import { isoTime, SECOND } from "../../shared/time.ts";
import { audit } from "../access/index.ts";
import { combine, firstRow, guard, mapQuery, type Query, rows, type Step, sql } from "../core/database.ts";
import type { Exchange } from "../core/exchange.ts";

interface FailureCount {
  failures: number;
  locked: number;
  expiresAt: number;
}

const COUNT_COLUMNS = sql`failures, locked, expires_at AS expiresAt`;
const MAX_LISTED = 1000;
const MAX_KNOWN_LOCKOUTS = 10_000;
/** 128 bits, if they are random hex digits. */
const LONG_SECRET = 32;
const MIN_DISTINCT_CHARACTERS = 8;

/** Addresses that this isolate has seen locked out. Only a hint to check early: D1 decides. */
const knownLockouts = new Set<string>();

/** One subscriber has a whole /64 of IPv6 to choose from, so that is what is counted. */
export function countedAddress(ip: string): string {
  if (!ipaddr.isValid(ip)) return ip.slice(0, 64);
  const address = ipaddr.process(ip);
  if (address.kind() === "ipv4") return address.toString();
  return `${ipaddr.fromByteArray(address.toByteArray().fill(0, 8)).toString()}/64`;
}

/**
 * Only root's secret is chosen by a person, so only it can be weak. Its length and variety are all there is to judge.
 */
export function isGuessable({ root }: Settings, accessKeyId: string): boolean {
  if (accessKeyId !== root?.accessKeyId) return false;
  const secret = root.secretAccessKey;
  return secret.length < LONG_SECRET || new Set(secret).size < MIN_DISTINCT_CHARACTERS;
}

export function delayAfter(failures: number, limits: Settings["rateLimit"]): number {
  const doublings = Math.min(failures - limits.freeAttempts - 1, 30);
  return doublings < 0 ? 0 : Math.min(limits.baseDelayMs * 2 ** doublings, limits.maxDelayMs);
}

function rememberLockout(address: string): void {
  if (knownLockouts.size >= MAX_KNOWN_LOCKOUTS) knownLockouts.clear();
  knownLockouts.add(address);
}

function lockQuery(address: string): Query<FailureCount | null> {
  return firstRow<FailureCount>(
    sql`SELECT ${COUNT_COLUMNS} FROM failed_attempts WHERE address = ${address} AND locked AND expires_at > ${Date.now()}`,
  );
}

function lockedOut(address: string, { expiresAt }: FailureCount): VarveError {
  rememberLockout(address);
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
    knownLockouts.delete(address);
  });
}

/**
 * Call before comparing a guessable secret, so that a locked-out client cannot learn from the response time either.
 */
export async function refuseKnownLockout(exchange: Exchange): Promise<void> {
  if (knownLockouts.has(countedAddress(exchange.clientIp)))
    await exchange.runtime.db.read(notLockedOut(exchange));
}

/** Adds one failure, or starts a new count if the old one has expired. Null if the address is locked out already. */
function countFailure(address: string, limits: Settings["rateLimit"]): Query<FailureCount | null> {
  const now = Date.now();
  const [windowEnd, lockEnd] = [now + limits.windowSeconds * SECOND, now + limits.lockoutSeconds * SECOND];
  const locksAtOnce = limits.maxAttempts === 1;
  const isOver = sql`expires_at <= ${now}`;
  const locksNow = sql`failures + 1 >= ${limits.maxAttempts}`;
  return firstRow<FailureCount>(sql`
    INSERT INTO failed_attempts (address, failures, locked, expires_at)
    VALUES (${address}, 1, ${locksAtOnce}, ${locksAtOnce ? lockEnd : windowEnd})
    ON CONFLICT (address) DO UPDATE SET
      failures = iif(${isOver}, 1, failures + 1),
      locked = iif(${isOver}, excluded.locked, ${locksNow}),
      expires_at = iif(${isOver}, excluded.expires_at, iif(${locksNow}, ${lockEnd}, expires_at))
    WHERE ${isOver} OR NOT locked
    RETURNING ${COUNT_COLUMNS}`);
}

export interface Failure {
  error: VarveError;
  /** How the client tried: "signature", "password" and so on. */
  method: string;
  /** The user or key that it tried, for the audit log. Never an unknown key id, which may be a misplaced secret. */
  target?: string | undefined;
}

/**
 * Counts a failure, waits for its delay and throws its error. The count is one atomic statement, and is awaited. So
 * however many guesses run at once, only the allowed number learn that they were wrong.
 */
export async function refuseFailedAttempt(
  exchange: Exchange,
  { error, method, target }: Failure,
): Promise<never> {
  const { db, settings } = exchange.runtime;
  const address = countedAddress(exchange.clientIp);
  const { counted, lock } = await db.write(
    [],
    combine({ counted: countFailure(address, settings.rateLimit), lock: lockQuery(address) }),
  );
  if (!counted && lock) throw lockedOut(address, lock);
  audit(exchange, null, {
    kind: "failure",
    action: "authenticate",
    target,
    detail: { method, code: error.code },
  });
  if (counted?.locked) {
    rememberLockout(address);
    const detail = { failures: counted.failures, until: isoTime(counted.expiresAt) };
    audit(exchange, null, { kind: "failure", action: "lockout", target: address, detail });
  }
  const delay = delayAfter(counted?.failures ?? 0, settings.rateLimit);
  if (delay > 0) await sleep(delay);
  throw error;
}

export function lockoutsQuery(): Query<Lockout[]> {
  const current = rows<FailureCount & { address: string }>(sql`
    SELECT address, ${COUNT_COLUMNS} FROM failed_attempts WHERE expires_at > ${Date.now()}
    ORDER BY locked DESC, failures DESC, address LIMIT ${MAX_LISTED}`);
  return mapQuery(current, (counts) =>
    counts.map(({ address, failures, locked, expiresAt }) => ({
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
