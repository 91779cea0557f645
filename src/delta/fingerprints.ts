// Anchors are places picked by the bytes before them (a gear hash), so equal stretches of two contents
// have equal anchors wherever they lie. An anchor's fingerprint is a hash of those bytes.

const CONTEXT_BYTES = 32;

/** One anchor in about 2^8 bytes is as dense as anchors get. */
export const DENSEST_SPACING_BITS = 8;

export interface Anchors {
  prints: number[];
  offsets: number[];
}

function mix(value: number): number {
  const first = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  const second = Math.imul(first ^ (first >>> 13), 0xc2b2ae35);
  return second ^ (second >>> 16);
}

const GEAR = Int32Array.from({ length: 256 }, (_, byte) => mix(Math.imul(byte + 1, 0x9e3779b1)));

function fingerprint(view: DataView, end: number): number {
  let hash = 0;
  for (let at = end - CONTEXT_BYTES; at < end; at += 4) hash = mix(hash + view.getInt32(at, true));
  return hash;
}

/** The offset just past the next anchor, or -1. The hash needs a whole context before it can be trusted. */
function nextAnchor(view: DataView, from: number, mask: number): number {
  const gear = GEAR;
  const lastWord = view.byteLength - 4;
  const trustedFrom = from + CONTEXT_BYTES;
  let hash = 0;
  for (let at = from; at <= lastWord; at += 4) {
    const word = view.getInt32(at, true);
    hash = ((hash << 1) + (gear[word & 255] ?? 0)) | 0;
    if ((hash & mask) === 0 && at >= trustedFrom) return at + 1;
    hash = ((hash << 1) + (gear[(word >>> 8) & 255] ?? 0)) | 0;
    if ((hash & mask) === 0 && at >= trustedFrom) return at + 2;
    hash = ((hash << 1) + (gear[(word >>> 16) & 255] ?? 0)) | 0;
    if ((hash & mask) === 0 && at >= trustedFrom) return at + 3;
    hash = ((hash << 1) + (gear[word >>> 24] ?? 0)) | 0;
    if ((hash & mask) === 0 && at >= trustedFrom) return at + 4;
  }
  return -1;
}

/** Finds about one anchor in 2^spacingBits bytes. */
export function anchorsOf(bytes: Uint8Array, spacingBits: number): Anchors {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const mask = -1 << (32 - spacingBits);
  const anchors: Anchors = { prints: [], offsets: [] };
  for (let at = nextAnchor(view, 0, mask); at >= 0; at = nextAnchor(view, at, mask)) {
    const print = fingerprint(view, at);
    if (print === anchors.prints.at(-1)) continue;
    anchors.prints.push(print);
    anchors.offsets.push(at);
  }
  return anchors;
}
