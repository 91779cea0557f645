// The isolate's own cache. Entries are copied into a ring of banks and overwritten oldest first: kept as
// separate buffers, evicted ones would linger until a major collection and exceed any bound.
// What is built from an entry is checked, and a failure empties the ring.

import { sole } from "../../core/buffers.ts";
import { MiB } from "../../core/bytes.ts";

/** Allocated when first needed. No entry is larger, or spans two. */
const BANK_BYTES = 2 * MiB;
const BANKS = 6;
export const MEMORY_CACHE_BYTES = BANKS * BANK_BYTES;
const MAX_ENTRIES = 1024;

interface Slot {
  /** Counted over all turns of the ring. */
  start: number;
  bytes: Uint8Array;
}

const banks: Uint8Array[] = [];
let written = 0;
/** Oldest first. */
const slots = new Map<string, Slot>();

export function recall(name: string): Uint8Array | null {
  const slot = slots.get(name);
  return slot ? sole(slot.bytes.slice()) : null;
}

export function holds(name: string): boolean {
  return slots.has(name);
}

export function holdsAnyStarting(prefix: string): boolean {
  return [...slots.keys()].some((name) => name.startsWith(prefix));
}

export function forgetAll(): void {
  slots.clear();
}

export function remember(name: string, bytes: Uint8Array): void {
  if (bytes.length > BANK_BYTES || slots.has(name)) return;
  const room = BANK_BYTES - (written % BANK_BYTES);
  const start = bytes.length <= room ? written : written + room;
  written = start + bytes.length;
  for (const [oldName, slot] of slots) {
    if (slot.start >= written - MEMORY_CACHE_BYTES && slots.size < MAX_ENTRIES) break;
    slots.delete(oldName);
  }
  const number = Math.floor(start / BANK_BYTES) % BANKS;
  const bank = banks[number] ?? new Uint8Array(BANK_BYTES);
  banks[number] = bank;
  const kept = bank.subarray(start % BANK_BYTES).subarray(0, bytes.length);
  kept.set(bytes);
  slots.set(name, { start, bytes: kept });
}
