// Anchors are places that equal stretches of two contents have in common, wherever those lie. An anchor's
// fingerprint is a hash of the bytes before it. kernels/anchors.ts finds them.

import { withKernels } from "../core/kernels.ts";

/** One anchor in about 2^8 bytes is as dense as anchors get. */
export const DENSEST_SPACING_BITS = 8;
const MIN_GAP_BYTES = 32;

export interface Anchors {
  prints: Int32Array;
  offsets: Int32Array;
}

/** Finds about one anchor in 2^spacingBits bytes of a page, in either view. */
export function anchorsOf(bytes: Uint8Array, spacingBits: number): Anchors {
  return withKernels((kernels, heap) => {
    const room = Int32Array.BYTES_PER_ELEMENT * Math.floor(bytes.length / MIN_GAP_BYTES);
    const [prints, offsets] = [heap.allocate(room), heap.allocate(room)];
    const count = kernels.findAnchors(heap.put(bytes), bytes.length, spacingBits, prints, offsets);
    return { prints: heap.words(prints, count).slice(), offsets: heap.words(offsets, count).slice() };
  });
}
