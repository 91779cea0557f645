// An isolate has 128 MB for all its requests together, so work that buffers reserves its share of a budget first.
// Reservations expire, because a cancelled request never runs its clean-up. Waiters poll, because a promise that
// another request resolves may never resume.

import { VarveError } from "../../shared/errors.ts";
import { sleep } from "../../shared/retry.ts";
import { MiB } from "./bytes.ts";
import type { Chunks } from "./streams.ts";

/**
 * What is left of 128 MB after the JavaScript heap, xdelta's heap (16 MiB), the kernels' (1.6 MiB at first),
 * cached pages and a margin for garbage.
 */
const BUDGET_BYTES = 48 * MiB;
/**
 * Caches may borrow this much, less what is reserved. It is only about half the budget, since a cache fills every byte
 * that it takes, while a reservation is an upper bound.
 */
const LENDABLE_BYTES = 26 * MiB;
const RESERVATION_MS = 30_000;
/** Below the 60 s after which most clients give up. */
const MAX_WAIT_MS = 25_000;
const POLL_MS = 20;

interface Claim {
  bytes: number;
  expiresAt: number;
}

export interface Reservation {
  /** Call on every step of progress; a reservation that sees none for 30 s is taken for abandoned. */
  renew(): void;
  release(): void;
}

let budgetBytes = BUDGET_BYTES;
const granted = new Set<Claim>();
/** In order of arrival, so that small claims cannot starve a large one. */
const waiting = new Set<Claim>();
const borrowers: (() => void)[] = [];

function dropExpired(claims: Set<Claim>): void {
  const now = Date.now();
  for (const claim of claims) if (claim.expiresAt < now) claims.delete(claim);
}

function grantedBytes(): number {
  dropExpired(granted);
  let bytes = 0;
  for (const claim of granted) bytes += claim.bytes;
  return bytes;
}

/** What a cache may hold beyond its own share, until the next reservation is granted. */
export function spareMemory(): number {
  return Math.max(0, LENDABLE_BYTES - grantedBytes());
}

/** `giveBack` runs whenever a reservation has been granted, and must free all that exceeds `spareMemory`. */
export function onReservation(giveBack: () => void): void {
  borrowers.push(giveBack);
}

function mayStart(claim: Claim): boolean {
  dropExpired(waiting);
  let bytes = claim.bytes + grantedBytes();
  for (const earlier of waiting) {
    if (earlier === claim) break;
    bytes += earlier.bytes;
  }
  return bytes <= budgetBytes;
}

/** Takes memory that can never be given back out of the budget. Reservations that are granted already keep theirs. */
export function spendForGood(bytes: number): void {
  budgetBytes -= bytes;
  for (const claim of waiting) claim.bytes = Math.min(claim.bytes, budgetBytes);
}

/** Waits until `bytes` fit the isolate's budget. Never ask for a second reservation while holding one. */
export async function reserveMemory(bytes: number): Promise<Reservation> {
  const claim: Claim = { bytes: Math.min(bytes, budgetBytes), expiresAt: 0 };
  const deadline = Date.now() + MAX_WAIT_MS;
  try {
    while (!mayStart(claim)) {
      if (Date.now() >= deadline) {
        throw new VarveError("SlowDown", "Too many large transfers are running. Please try again.");
      }
      claim.expiresAt = Date.now() + 100 * POLL_MS;
      waiting.add(claim);
      await sleep(POLL_MS);
    }
  } finally {
    waiting.delete(claim);
  }
  const renew = (): void => {
    claim.expiresAt = Date.now() + RESERVATION_MS;
    granted.add(claim);
  };
  renew();
  for (const giveBack of borrowers) giveBack();
  return { renew, release: () => void granted.delete(claim) };
}

/** Passes chunks on, keeping the reservation alive for as long as they flow. */
export async function* renewing(chunks: Chunks, reservation: Reservation): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    reservation.renew();
    yield chunk;
  }
}

/** Holds a reservation from the first chunk asked for until the last one, or until the reader leaves. */
export async function* withReservation(chunks: Chunks, bytes: number): AsyncGenerator<Uint8Array> {
  const reservation = await reserveMemory(bytes);
  try {
    yield* renewing(chunks, reservation);
  } finally {
    reservation.release();
  }
}
