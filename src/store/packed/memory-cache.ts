// The isolate's own cache. Entries are copied into one ring of fixed size and overwritten oldest first:
// kept as separate buffers, evicted ones would linger until a major collection and exceed any bound.
// What is built from an entry is checked, and a failure empties the ring.

import { sole } from "../../core/buffers.ts";
import { MiB } from "../../core/bytes.ts";

export const MEMORY_CACHE_BYTES = 12 * MiB;
const MAX_ENTRY_BYTES = MEMORY_CACHE_BYTES / 3;
const MAX_ENTRIES = 1024;

interface Slot {
  /** Counted over all turns of the ring. */
  start: number;
  length: number;
}

let ring: Uint8Array | undefined;
let written = 0;
/** Oldest first. */
const slots = new Map<string, Slot>();

export function recall(name: string): Uint8Array | null {
  const slot = slots.get(name);
  if (!slot || !ring) return null;
  const at = slot.start % MEMORY_CACHE_BYTES;
  return sole(ring.slice(at, at + slot.length));
}

export function forgetAll(): void {
  slots.clear();
}

export function remember(name: string, bytes: Uint8Array): void {
  if (bytes.length > MAX_ENTRY_BYTES || slots.has(name)) return;
  ring ??= new Uint8Array(MEMORY_CACHE_BYTES);
  const room = MEMORY_CACHE_BYTES - (written % MEMORY_CACHE_BYTES);
  const start = bytes.length <= room ? written : written + room;
  written = start + bytes.length;
  for (const [oldName, slot] of slots) {
    if (slot.start >= written - MEMORY_CACHE_BYTES && slots.size < MAX_ENTRIES) break;
    slots.delete(oldName);
  }
  ring.set(bytes, start % MEMORY_CACHE_BYTES);
  slots.set(name, { start, length: bytes.length });
}
