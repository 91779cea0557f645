// The hot loop of every packed read: sequences become a block's Huffman symbols again.
// A typical sequence takes no unpredictable branch and two stores. The bit buffer stays in local
// variables, which is why its four lines of flushing are written out each time.

import { LENGTH_RANGES, matchLength } from "./alphabets.ts";
import type { BlockCodes } from "./block-header.ts";
import { LONG_MATCH, LONG_RUN, MATCH_MASK, NO_MATCH, type Reader, RUN_SHIFT } from "./format.ts";
import type { Shifts } from "./shifts.ts";

/** By length index: its extra bits' value above bit 16, their number above bit 9, then its symbol. */
const LENGTHS = new Int32Array(512);
for (const { symbol, first, extraBits } of LENGTH_RANGES) {
  for (let extra = 0; extra < 1 << extraBits; extra++) {
    LENGTHS[first + extra] = (extra << 16) | (extraBits << 9) | symbol;
  }
}

/** The current block's `lengthWord` for each index that fits in a tag. */
const shortLengthWords = new Int32Array(MATCH_MASK + 1);

/** Writes the next `count` bytes of sequences at bit `start`, and returns the bit after them. */
export function writeSymbols(
  sequences: Reader,
  count: number,
  codes: BlockCodes,
  shifts: Shifts,
  out: DataView,
  start: number,
): number {
  const input = sequences.bytes;
  const literals = codes.literals.words;
  const distances = codes.distances.words;
  const lengths = shortLengthWords;
  for (let index = 0; index < LONG_MATCH; index++) lengths[index] = lengthWord(literals, index);
  let at = sequences.skip(count);
  const end = sequences.at;
  let position = shifts.position;
  // `bits` holds the `held` bits from `byte` on: at most 7 after a store, and never more than 31.
  let byte = start >> 3;
  let held = start & 7;
  let bits = out.getUint8(byte) & ((1 << held) - 1);

  while (at < end) {
    const tag = input[at++] ?? 0;
    let run = tag >> RUN_SHIFT;
    if (run > 1) {
      if (run === LONG_RUN) {
        sequences.at = at;
        run += sequences.varint();
        at = sequences.skip(run);
      }
      for (const last = at + run - 1; at < last; at++) {
        const word = literals[input[at] ?? 0] ?? 0;
        bits |= (word >> 4) << held;
        held += word & 15;
        out.setInt32(byte, bits, true);
        byte = (byte + (held >> 3)) | 0;
        bits >>= held & 24;
        held &= 7;
      }
      position = (position + run - 1) | 0;
      run = 1;
    }
    // The run's last literal, or no bits at all if the run is empty.
    let word = (literals[input[at] ?? 0] ?? 0) & ((run << 31) >> 31);
    bits |= (word >> 4) << held;
    held += word & 15;
    at = (at + run) | 0;
    position = (position + run) | 0;

    let index = tag & MATCH_MASK;
    let length = index + 3;
    word = lengths[index] ?? 0;
    if (index >= LONG_MATCH || held + (word & 31) > 31) {
      out.setInt32(byte, bits, true);
      byte = (byte + (held >> 3)) | 0;
      bits >>= held & 24;
      held &= 7;
      if (index === NO_MATCH) continue;
      if (index === LONG_MATCH) index += input[at++] ?? 0;
      length = matchLength(index);
      word = lengthWord(literals, index);
    }
    bits |= (word >> 5) << held;
    held += word & 31;
    out.setInt32(byte, bits, true);
    byte = (byte + (held >> 3)) | 0;
    bits >>= held & 24;
    held &= 7;

    let distance = ((input[at] ?? 0) << 8) | (input[(at + 1) | 0] ?? 0);
    at = (at + 2) | 0;
    if (position >= shifts.quietUntil) distance = shifts.restore(position, distance);
    position = (position + length) | 0;
    const extraBits = 30 - Math.clz32(distance | 2);
    word = distances[(extraBits << 1) + (distance >> extraBits)] ?? 0;
    bits |= (word >> 4) << held;
    held += word & 15;
    if (held + extraBits > 31) {
      out.setInt32(byte, bits, true);
      byte = (byte + (held >> 3)) | 0;
      bits >>= held & 24;
      held &= 7;
    }
    bits |= (distance & ((1 << extraBits) - 1)) << held;
    held += extraBits;
    out.setInt32(byte, bits, true);
    byte = (byte + (held >> 3)) | 0;
    bits >>= held & 24;
    held &= 7;
  }
  sequences.at = end;
  shifts.position = position;
  return byte * 8 + held;
}

/** A length's code and extra bits together, times 32, plus their number. */
function lengthWord(literals: Int32Array, index: number): number {
  const length = LENGTHS[index] ?? 0;
  const word = literals[length & 511] ?? 0;
  const codeBits = word & 15;
  return (((word >> 4) | ((length >> 16) << codeBits)) << 5) | (codeBits + ((length >> 9) & 7));
}
