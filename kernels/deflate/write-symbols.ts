// The hot loop of every packed read: sequences become a block's Huffman symbols again.
// Each sequence waits for the tag of the one before, so the way from one tag to the next is kept short.

import { appendBits } from "../bits";
import { refuse } from "../heap";
import { readVarint, skipVarint } from "../varint";
import {
  distanceExtraBits,
  END_OF_BLOCK,
  FIRST_LENGTH_SYMBOL,
  firstDistance,
  firstLengthIndex,
  LENGTH_RANGES,
  LITERAL_SYMBOLS,
  lengthExtraBits,
} from "./alphabets";
import { distanceCodeCount, distanceCodes, literalCodeCount, literalCodes } from "./block-header";
import { LONG_MATCH, LONG_RUN, MATCH_MASK, NO_MATCH, RUN_SHIFT } from "./format";
import { bitsOf, lengthOf, symbolOf } from "./huffman";

// The current block's codes. An entry has its bits above a byte that holds their number.
/** By byte, then the end of the block. */
const LITERALS = memory.data(4 * LITERAL_SYMBOLS, 16);
/** By length index, with the extra bits. Damaged tokens can name indexes above 256. */
const LENGTHS = memory.data(4 * (LONG_MATCH + 256), 16);
/** By `distanceSlot`: a 16-bit factor, the number of bits, and a 32-bit addend. */
const DISTANCE_SLOTS = 286;
const DISTANCES = memory.data(8 * DISTANCE_SLOTS, 16);

/** A distance's code and extra bits, with those of the two ranges that only damaged tokens use. */
const MAX_DISTANCE_BITS: u32 = 29;

/** Only damaged tokens use a symbol without a code, and they must not get one from an earlier call. */
export function clearWritingTables(): void {
  memory.fill(LITERALS, 0, 4 * LITERAL_SYMBOLS);
  memory.fill(LENGTHS, 0, 4 * (LONG_MATCH + 256));
  memory.fill(DISTANCES, 0, 8 * DISTANCE_SLOTS);
}

function setEntry(table: usize, index: u32, bits: u32, width: u32): void {
  store<u32>(table + 4 * index, (bits << 8) | width);
}

/** The distances of one range, as floats, share their exponent and the bit after it. Gives an offset in bytes. */
function distanceSlot(distance: u32): usize {
  return (reinterpret<u32>(<f32>(<i32>distance)) >> 19) & ~7;
}

/** For the header that was read last. */
export function fillWritingTables(): void {
  for (let index = 0; index < literalCodeCount; index++) {
    const code = literalCodes[index];
    setEntry(LITERALS, symbolOf(code), bitsOf(code), lengthOf(code));
    const range = symbolOf(code) - FIRST_LENGTH_SYMBOL;
    if (range >= <u32>LENGTH_RANGES) continue;
    const first = firstLengthIndex(range);
    const extraBits = lengthExtraBits(range);
    for (let extra: u32 = 0; extra < 1 << extraBits; extra++) {
      setEntry(LENGTHS, first + extra, bitsOf(code) | (extra << lengthOf(code)), lengthOf(code) + extraBits);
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
    store<u64>(distanceSlot(first), ((<u64>addend) << 32) | (width << 16) | factor, DISTANCES);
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
    if (tag >= 2 << RUN_SHIFT) {
      // Writes pairs, and goes on as if the tag came just before the last literal.
      let left = tag >> RUN_SHIFT;
      if (left === LONG_RUN) {
        left += inline.always(readVarint(at + 1));
        at = inline.always(skipVarint(at + 1)) - 1;
        if (at + left >= end) refuse();
      }
      do {
        const pair = u32(load<u16>(at, 1));
        const first = literalEntry(pair & 255);
        const second = literalEntry(pair >> 8);
        held |= (<u64>((first >> 8) | ((second >> 8) << first))) << count;
        count += (first + second) & 255;
        store<u64>(out, held);
        out += count >> 3;
        held >>= count & 56;
        count &= 7;
        if (out > outEnd) refuse();
        at += 2;
        left -= 2;
      } while (left > 1);
      tag = (tag & MATCH_MASK) | (left << RUN_SHIFT);
    }
    // The last literal, or no bits at all if none is left.
    const run = tag >> RUN_SHIFT;
    const literal = literalEntry(load<u8>(at, 1)) & -run;
    held |= (<u64>(literal >> 8)) << count;
    count += literal & 255;
    const index = tag & MATCH_MASK;
    if (index === NO_MATCH) {
      at += 1 + run;
      store<u64>(out, held);
      out += count >> 3;
      held >>= count & 56;
      count &= 7;
      continue;
    }

    // A long match has one more byte. This sum carries into the run for just those, with no branch.
    at += (tag + (MATCH_MASK + 1 - LONG_MATCH)) >> RUN_SHIFT;
    const match = load<u32>(at);
    at += 3;
    const length = load<u32>(4 * (index + (match & 255 & -u32(index === LONG_MATCH))), LENGTHS);
    const distance = (match & 0xff00) | ((match >> 16) & 255);
    const slot = distanceSlot(distance);
    held |= (<u64>(length >> 8)) << count;
    count += length & 255;
    if (count + MAX_DISTANCE_BITS > 63) {
      store<u64>(out, held);
      out += count >> 3;
      held >>= count & 56;
      count &= 7;
    }
    held |= (<u64>(distance * load<u16>(slot, DISTANCES) + load<u32>(slot, DISTANCES + 4))) << count;
    count += load<u8>(slot, DISTANCES + 2);
    store<u64>(out, held);
    out += count >> 3;
    held >>= count & 56;
    count &= 7;
  }
  if (at !== end) refuse();
  return out * 8 + count;
}

export function writeEndOfBlock(bit: usize): usize {
  const entry = load<u32>(4 * END_OF_BLOCK, LITERALS);
  return appendBits(bit, entry >> 8, entry & 255);
}

function literalEntry(byte: u32): u32 {
  return load<u32>(4 * byte, LITERALS);
}
