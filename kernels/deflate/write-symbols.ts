// The detokeniser's hot loop: sequences become a block's Huffman symbols again. A sequence cannot be read before the
// previous tag is decoded, so the steps from one tag to the next are kept few.

import { appendBits } from "../bits";
import { refuse } from "../heap";
import { readVarint, skipVarint } from "../varint";
import {
  DISTANCE_SYMBOLS,
  distanceExtraBits,
  END_OF_BLOCK,
  FIRST_LENGTH_SYMBOL,
  firstDistance,
  firstLengthIndex,
  LENGTH_RANGES,
  lengthExtraBits,
} from "./alphabets";
import { distanceCodeCount, distanceCodes, literalCodeCount, literalCodes } from "./block-header";
import { LONG_RUN, MATCH_MASK, NO_MATCH, RUN_SHIFT } from "./format";
import { bitsOf, lengthOf, symbolOf } from "./huffman";
import { CARRY, carriedLength } from "./sequences";

/** The most literals that a sequence writes without a branch. */
const SHORT_RUN: u32 = 2;

// The current block's codes. Their bits and their widths lie apart, since a load is cheaper than unpacking.
/** By byte. The second half stays empty, and stands in for a literal that is not there. */
const LITERAL_SLOTS = 512;
const NO_LITERAL: u32 = 256;
const LITERAL_BITS = memory.data(2 * LITERAL_SLOTS, 16);
const LITERAL_WIDTHS = memory.data(LITERAL_SLOTS, 16);
/** By length index plus `CARRY`, with the extra bits. Damaged tokens can name indexes above 256. */
const LENGTH_SLOTS = 288;
const LENGTH_BITS = memory.data(4 * LENGTH_SLOTS, 16);
const LENGTH_WIDTHS = memory.data(LENGTH_SLOTS, 16);
/** By range: a 16-bit factor, the width, and a 32-bit addend. */
const DISTANCES = memory.data(8 * DISTANCE_SYMBOLS, 16);
let endOfBlock: u32 = 0;

/** By distance, where in `DISTANCES` its range lies. */
const DISTANCE_SLOTS = memory.data(1 << 16, 16);
for (let range: u32 = 0; range < <u32>DISTANCE_SYMBOLS; range++) {
  memory.fill(DISTANCE_SLOTS + firstDistance(range), <u8>(8 * range), 1 << distanceExtraBits(range));
}

/** The width of a missing match. It is too large for the buffer, so one rare branch serves both cases. */
const ABSENT: u32 = 128;

/** Damaged tokens can use a symbol without a code. It must not get one that another request left in the tables. */
export function clearWritingTables(): void {
  memory.fill(LITERAL_BITS, 0, 2 * LITERAL_SLOTS);
  memory.fill(LITERAL_WIDTHS, 0, LITERAL_SLOTS);
  memory.fill(LENGTH_BITS, 0, 4 * LENGTH_SLOTS);
  memory.fill(LENGTH_WIDTHS, 0, LENGTH_SLOTS);
  memory.fill(DISTANCES, 0, 8 * DISTANCE_SYMBOLS);
  store<u8>((NO_MATCH + CARRY) & MATCH_MASK, ABSENT, LENGTH_WIDTHS);
}

/** For the header that was read last. */
export function fillWritingTables(): void {
  for (let index = 0; index < literalCodeCount; index++) {
    const code = literalCodes[index];
    const symbol = symbolOf(code);
    if (symbol < <u32>END_OF_BLOCK) {
      store<u16>(2 * symbol, bitsOf(code), LITERAL_BITS);
      store<u8>(symbol, lengthOf(code), LITERAL_WIDTHS);
      continue;
    }
    if (symbol === END_OF_BLOCK) endOfBlock = code;
    const range = symbol - FIRST_LENGTH_SYMBOL;
    if (range >= <u32>LENGTH_RANGES) continue;
    const first = firstLengthIndex(range) + CARRY;
    const extraBits = lengthExtraBits(range);
    for (let extra: u32 = 0; extra < 1 << extraBits; extra++) {
      store<u32>(4 * (first + extra), bitsOf(code) | (extra << lengthOf(code)), LENGTH_BITS);
      store<u8>(first + extra, lengthOf(code) + extraBits, LENGTH_WIDTHS);
    }
  }
  for (let index = 0; index < distanceCodeCount; index++) {
    const code = distanceCodes[index];
    const range = symbolOf(code);
    const first = firstDistance(range);
    // The code, then `distance - first` above it, comes to `distance * factor + addend`.
    const factor: u32 = 1 << lengthOf(code);
    const addend = bitsOf(code) - first * factor;
    const width = lengthOf(code) + distanceExtraBits(range);
    store<u64>(8 * range, ((<u64>addend) << 32) | (width << 16) | factor, DISTANCES);
  }
}

/** Writes the sequences from `start` to `end` at bit `firstBit`, and returns the bit after them. */
export function writeSymbols(start: usize, end: usize, firstBit: usize, endBit: usize): usize {
  let at = start;
  // `held` is the output from byte `out` on, and has `count` bits. It stays in registers only as local
  // variables, which is why the four lines that flush it are written out each time.
  let out = firstBit >> 3;
  let count = <u32>firstBit & 7;
  let held = <u64>load<u8>(out);
  const outEnd = endBit >> 3;
  while (at < end) {
    if (out > outEnd) refuse();
    let tag = u32(load<u8>(at));
    if (tag >= (SHORT_RUN + 1) << RUN_SHIFT) {
      // Writes three literals at a time, and goes on as if the tag came just before those that are left.
      let left = tag >> RUN_SHIFT;
      if (left === LONG_RUN) {
        left += inline.always(readVarint(at + 1));
        at = inline.always(skipVarint(at + 1)) - 1;
        if (at + left >= end) refuse();
      }
      do {
        const first = u32(load<u8>(at, 1));
        held |= literalBits(first) << count;
        count += literalWidth(first);
        const second = u32(load<u8>(at, 2));
        held |= literalBits(second) << count;
        count += literalWidth(second);
        const third = u32(load<u8>(at, 3));
        held |= literalBits(third) << count;
        count += literalWidth(third);
        store<u64>(out, held);
        out += count >> 3;
        held >>= count & 56;
        count &= 7;
        if (out > outEnd) refuse();
        at += 3;
        left -= 3;
      } while (left > SHORT_RUN);
      tag = (tag & MATCH_MASK) | (left << RUN_SHIFT);
    }
    // If the run is too short, the difference is negative and so has the bit of `NO_LITERAL`.
    const first = u32(load<u8>(at, 1)) | ((tag - (1 << RUN_SHIFT)) & NO_LITERAL);
    held |= literalBits(first) << count;
    count += literalWidth(first);
    const second = u32(load<u8>(at, 2)) | ((tag - (2 << RUN_SHIFT)) & NO_LITERAL);
    held |= literalBits(second) << count;
    count += literalWidth(second);

    const carried = tag + CARRY;
    at += carried >> RUN_SHIFT;
    const length = inline.always(carriedLength(carried, at));
    held |= (<u64>load<u32>(4 * length, LENGTH_BITS)) << count;
    count += load<u8>(length, LENGTH_WIDTHS);
    const distance = (u32(load<u8>(at, 1)) << 8) | load<u8>(at, 2);
    const slot = <usize>load<u8>(distance, DISTANCE_SLOTS);
    const width = u32(load<u8>(slot, DISTANCES + 2));
    if (count + width > 63) {
      const hasMatch = count < ABSENT;
      count &= ABSENT - 1;
      store<u64>(out, held);
      out += count >> 3;
      held >>= count & 56;
      count &= 7;
      if (!hasMatch) continue;
    }
    at += 3;
    held |= (<u64>(distance * load<u16>(slot, DISTANCES) + load<u32>(slot, DISTANCES + 4))) << count;
    count += width;
    store<u64>(out, held);
    out += count >> 3;
    held >>= count & 56;
    count &= 7;
  }
  if (at !== end) refuse();
  return out * 8 + count;
}

export function writeEndOfBlock(bit: usize): usize {
  return appendBits(bit, bitsOf(endOfBlock), lengthOf(endOfBlock));
}

function literalBits(slot: u32): u64 {
  return load<u16>(2 * slot, LITERAL_BITS);
}

function literalWidth(slot: u32): u32 {
  return load<u8>(slot, LITERAL_WIDTHS);
}
