// V8 collects by the growth of its own heap, and lets about 64 MB of dead buffers pile up outside it,
// which is half of an isolate. So the buffers that bytes travel in are freed by their last user, and
// for those that are not, the heap is made to grow with ballast, which brings the next collection forward.

import { KiB, MiB } from "./bytes.ts";

/** An array that is still allocated in the young generation, and the buffers that it stands for. */
const BALLAST = { slots: 8192, weight: 128 * KiB };
/** Buffers that are merely in use should cost no ballast. */
const UNFREED_BYTES = { min: -16 * MiB, max: 4 * MiB };

const soleViews = new WeakSet<Uint8Array>();
/** Kept where the optimiser cannot prove that it is never read. */
const ballast: unknown[] = [];
let unfreedBytes = 0;

/** For a new buffer that nothing but this view leads to: whoever ends up with the view may free it. */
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

/** For a chunk's last user: it is empty afterwards. One that is not sole is left to the collector. */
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
