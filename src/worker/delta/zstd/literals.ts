// Codes a window's literals against the guesses that the kernels took from the source. Two kinds of run alternate. In
// the first the guesses are right, and only a literal without a guess is stored, as a fresh byte. In the second every
// literal is stored.

import type { Heap, Kernels } from "../../core/kernels.ts";
import { ByteReader, ByteWriter } from "../binary.ts";
import { malformed } from "./format.ts";

/** Fewer right guesses than this between two wrong ones do not pay for two more runs. */
const MIN_KEPT_GUESSES = 4;

export interface Guesses {
  bytes: Uint8Array;
  /** 0 for each literal that has a guess. */
  unknown: Uint8Array;
}

export interface LiteralSections {
  runs: Uint8Array;
  fresh: Uint8Array;
}

export function encodeLiterals(literals: Uint8Array, { bytes, unknown }: Guesses): LiteralSections {
  const [runs, fresh] = [new ByteWriter(), new ByteWriter()];
  for (let at = 0; at < literals.length; ) {
    const keptFrom = at;
    for (; at < literals.length && (unknown[at] || bytes[at] === literals[at]); at++) {
      if (unknown[at]) fresh.byte(literals[at] ?? 0);
    }
    let end = at;
    for (let ahead = at, right = 0; ahead < literals.length && right < MIN_KEPT_GUESSES; ahead++) {
      if (unknown[ahead]) continue;
      right = bytes[ahead] === literals[ahead] ? right + 1 : 0;
      if (right === 0) end = ahead + 1;
    }
    runs.varint(at - keptFrom);
    runs.varint(end - at);
    fresh.bytes(literals.subarray(at, end));
    at = end;
  }
  return { runs: runs.finish(), fresh: fresh.finish() };
}

/** Turns the guesses, which the kernels have just made, into the literals. */
export function decodeLiterals(
  kernels: Kernels,
  heap: Heap,
  { bytes }: Guesses,
  { runs, fresh }: LiteralSections,
): void {
  const reader = new ByteReader(runs);
  let [at, next] = [0, heap.put(fresh)];
  const freshEnd = next + fresh.length;
  while (!reader.done) {
    const kept = at + reader.varint();
    const end = kept + reader.varint();
    if (end > bytes.length) throw malformed();
    next = kernels.fillZstdGuesses(at, kept, next, freshEnd);
    if (end - kept > freshEnd - next) throw malformed();
    heap.bytes.copyWithin(bytes.byteOffset + kept, next, next + end - kept);
    next += end - kept;
    at = end;
  }
  if (at !== bytes.length || next !== freshEnd) throw malformed();
}
