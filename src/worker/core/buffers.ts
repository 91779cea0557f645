// V8 starts a collection when its own heap grows, and meanwhile lets about 64 MB of dead buffers pile up outside
// that heap, which is half of an isolate. Two things prevent this:
// - A chunk that is marked `sole` (nothing else points into its buffer) is freed by its last user, with `free`.
// - For marked chunks that nobody frees, throwaway arrays (ballast) are allocated to bring the next collection forward.

import { KiB, MiB } from "./bytes.ts";

/** One array of this many slots, small enough for the young generation, per `weight` bytes of unfreed buffers. */
const BALLAST = { slots: 8192, weight: 128 * KiB };
/** Ballast starts above `max`. Freed buffers earn credit down to `min`, so that those still in use cause none. */
const UNFREED_BYTES = { min: -16 * MiB, max: 4 * MiB };

const soleViews = new WeakSet<Uint8Array>();
/** Kept where the optimiser cannot prove that it is never read. */
const ballast: unknown[] = [];
let unfreedBytes = 0;

/** Marks a chunk as the only view of its buffer, so that whoever ends up with it may free it. */
export function sole(chunk: Uint8Array): Uint8Array {
  for (
    unfreedBytes += chunk.buffer.byteLength;
    unfreedBytes > UNFREED_BYTES.max;
    unfreedBytes -= BALLAST.weight
  ) {
    ballast[0] = new Array(BALLAST.slots);
  }
  ballast[0] = null;
  soleViews.add(chunk);
  return chunk;
}

/** A part of a chunk, which takes the chunk's place. It is sole if the chunk was. */
export function narrow(chunk: Uint8Array, start: number, end?: number): Uint8Array {
  const part = chunk.subarray(start, end);
  if (soleViews.delete(chunk)) soleViews.add(part);
  return part;
}

/** Frees a sole chunk, which is empty afterwards. Any other is left to V8's garbage collection. */
export function free(chunk: Uint8Array): void {
  if (!soleViews.delete(chunk)) return;
  unfreedBytes = Math.max(UNFREED_BYTES.min, unfreedBytes - chunk.buffer.byteLength);
  discard(chunk);
}

/** Frees scratch buffers, which the caller made and has shown to nobody. */
export function discard(...scratch: ArrayBufferView[]): void {
  // Node 20, where `varve rescue` may run, has no `transfer`.
  for (const { buffer } of scratch) if (buffer instanceof ArrayBuffer) buffer.transfer?.(0);
}
