// The hot loop of every packed read: sequences become a block's Huffman symbols again.

import { LENGTH_RANGES } from "./alphabets.ts";
import type { BlockCodes } from "./block-header.ts";
import { LONG_MATCH, LONG_RUN, MATCH_MASK, NO_MATCH, type Reader, RUN_SHIFT } from "./format.ts";

/** By length index: its extra bits' value above bit 16, their number above bit 9, then its symbol. */
const LENGTHS = new Int32Array(512);
for (const { symbol, first, extraBits } of LENGTH_RANGES) {
  for (let extra = 0; extra < 1 << extraBits; extra++) {
    LENGTHS[first + extra] = (extra << 16) | (extraBits << 9) | symbol;
  }
}

/** Writes the next `count` bytes of sequences at bit `start`, and returns the bit after them. */
export function writeSymbols(
  sequences: Reader,
  count: number,
  codes: BlockCodes,
  out: DataView,
  start: number,
): number {
  const input = sequences.bytes;
  const literals = codes.literals.words;
  const distances = codes.distances.words;
  let at = sequences.skip(count);
  const end = sequences.at;
  let byte = start >> 3;
  let held = start & 7;
  let bits = out.getUint8(byte) & ((1 << held) - 1);
  while (at < end) {
    const tag = input[at++] ?? 0;
    let run = tag >> RUN_SHIFT;
    if (run === LONG_RUN) {
      sequences.at = at;
      run += sequences.varint();
      at = sequences.at;
    }
    for (const runEnd = Math.min(at + run, end); at < runEnd; at++) {
      const word = literals[input[at] ?? 0] ?? 0;
      bits |= (word >> 4) << held;
      held += word & 15;
      out.setInt32(byte, bits, true);
      byte += held >> 3;
      bits >>>= held & 24;
      held &= 7;
    }
    let index = tag & MATCH_MASK;
    if (index >= LONG_MATCH) {
      if (index === NO_MATCH) continue;
      index += input[at++] ?? 0;
    }
    const length = LENGTHS[index] ?? 0;
    let word = literals[length & 511] ?? 0;
    bits |= ((word >> 4) | ((length >> 16) << (word & 15))) << held;
    held += (word & 15) + ((length >> 9) & 7);
    out.setInt32(byte, bits, true);
    byte += held >> 3;
    bits >>>= held & 24;
    held &= 7;

    const distance = ((input[at] ?? 0) << 8) | (input[at + 1] ?? 0);
    at += 2;
    const extraBits = 30 - Math.clz32(distance | 2);
    word = distances[2 * extraBits + (distance >> extraBits)] ?? 0;
    bits |= (word >> 4) << held;
    held += word & 15;
    if (held + extraBits > 31) {
      out.setInt32(byte, bits, true);
      byte += held >> 3;
      bits >>>= held & 24;
      held &= 7;
    }
    bits |= (distance & ((1 << extraBits) - 1)) << held;
    held += extraBits;
    out.setInt32(byte, bits, true);
    byte += held >> 3;
    bits >>>= held & 24;
    held &= 7;
  }
  sequences.at = end;
  return byte * 8 + held;
}
