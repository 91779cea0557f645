// The cache in the isolate's memory. Entries are copied into a ring of large buffers (banks) and overwritten oldest
// first: as separate buffers, evicted ones would linger until a major collection and exceed any bound. While little
// memory is reserved the ring may borrow more banks, and it frees them as soon as a reservation needs the room.
// Entries carry no check. Readers check what they build from them, and call `forgetAll` if that fails.

import { discard, sole } from "../../core/buffers.ts";
import { MiB } from "../../core/bytes.ts";
import { onReservation, spareMemory } from "../../core/memory.ts";

/** Allocated when first needed. No entry is larger, or spans two. */
const BANK_BYTES = 2 * MiB;
const OWN_BANKS = 5;
/** What the ring holds without borrowing. */
export const MEMORY_CACHE_BYTES = OWN_BANKS * BANK_BYTES;
const MAX_ENTRIES_PER_BANK = 256;

interface Bank {
  bytes: Uint8Array;
  used: number;
  names: string[];
}

/** Oldest first. */
const banks: Bank[] = [];
const entries = new Map<string, Uint8Array>();

/** What the ring could hold just now, with all that it may borrow. */
export function memoryCacheRoom(): number {
  return MEMORY_CACHE_BYTES + Math.floor(spareMemory() / BANK_BYTES) * BANK_BYTES;
}

function takeOldest(): Uint8Array | undefined {
  const bank = banks.shift();
  for (const name of bank?.names ?? []) entries.delete(name);
  return bank?.bytes;
}

function shrinkTo(bytes: number): void {
  while (banks.length * BANK_BYTES > bytes) discard(takeOldest() ?? new Uint8Array());
}

onReservation(() => shrinkTo(memoryCacheRoom()));

function bankFor(length: number, mayBorrow: boolean): Bank {
  const newest = banks.at(-1);
  if (newest && newest.used + length <= BANK_BYTES && newest.names.length < MAX_ENTRIES_PER_BANK)
    return newest;
  const isFull = banks.length * BANK_BYTES >= (mayBorrow ? memoryCacheRoom() : MEMORY_CACHE_BYTES);
  const bank = { bytes: (isFull && takeOldest()) || new Uint8Array(BANK_BYTES), used: 0, names: [] };
  banks.push(bank);
  return bank;
}

export function remember(name: string, bytes: Uint8Array, { mayBorrow = false } = {}): void {
  if (bytes.length > BANK_BYTES || entries.has(name)) return;
  const bank = bankFor(bytes.length, mayBorrow);
  const kept = bank.bytes.subarray(bank.used, bank.used + bytes.length);
  kept.set(bytes);
  bank.used += bytes.length;
  bank.names.push(name);
  entries.set(name, kept);
}

/** The entry without a copy. Another request may overwrite it at the caller's next `await`. */
export function peek(name: string): Uint8Array | null {
  return entries.get(name) ?? null;
}

export function recall(name: string): Uint8Array | null {
  const kept = peek(name);
  return kept ? sole(kept.slice()) : null;
}

export function holds(name: string): boolean {
  return entries.has(name);
}

export function holdsAnyStarting(prefix: string): boolean {
  return [...entries.keys()].some((name) => name.startsWith(prefix));
}

export function forgetAll(): void {
  shrinkTo(0);
}
