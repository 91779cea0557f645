// The hot loop of every packed read: sequences become a block's Huffman symbols again.
// A typical sequence takes two writes and no branch that depends on the data.

import { appendBits } from "../bits";
import { refuse } from "../heap";
import { readVarint, skipVarint } from "../varint";
import {
  DISTANCE_SYMBOLS,
  distanceExtraBits,
  distanceRange,
  END_OF_BLOCK,
  FIRST_LENGTH_SYMBOL,
  firstDistance,
  firstLengthIndex,
  LENGTH_RANGES,
  lengthExtraBits,
} from "./alphabets";
import { distanceCodeCount, distanceCodes, literalCodeCount, literalCodes } from "./block-header";
import { LONG_MATCH, LONG_RUN, loadDistance, MATCH_MASK, NO_MATCH, RUN_SHIFT } from "./format";
import { bitsOf, lengthOf, symbolOf } from "./huffman";

// The current block's codes. Each entry has its bits in the first four bytes and their number in the next.
const ENTRY_BYTES = 8;
const WIDTH = 4;
/** By byte, then the end of the block. From `ABSENT` on, entries have no bits. */
const ABSENT: u32 = 512;
const LITERALS = memory.data((ABSENT + 256) * ENTRY_BYTES, 16);
/** By length index, with the extra bits. Damaged tokens can name indexes above 256. */
const LENGTHS = memory.data((LONG_MATCH + 256) * ENTRY_BYTES, 16);
/** By range. A distance's bits are the entry's plus the distance times the factor in its last two bytes. */
const DISTANCES = memory.data(DISTANCE_SYMBOLS * ENTRY_BYTES, 16);
const FACTOR = 6;

/** How many literals go into one write. */
const GROUP: u32 = 3;

/** Only damaged tokens use a symbol without a code, and they must not get one from an earlier call. */
export function clearWritingTables(): void {
  memory.fill(LITERALS, 0, 256 * ENTRY_BYTES);
  memory.fill(LENGTHS, 0, 257 * ENTRY_BYTES);
  memory.fill(DISTANCES, 0, DISTANCE_SYMBOLS * ENTRY_BYTES);
}

function setEntry(table: usize, index: u32, bits: u32, width: u32): void {
  store<u64>(table + index * ENTRY_BYTES, ((<u64>width) << (8 * WIDTH)) | bits);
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
    const factor: u32 = 1 << lengthOf(code);
    const width = lengthOf(code) + distanceExtraBits(range);
    setEntry(DISTANCES, range, bitsOf(code) - firstDistance(range) * factor, width);
    store<u16>(range * ENTRY_BYTES, factor, DISTANCES + FACTOR);
  }
}

/** Writes the sequences from `start` to `end` at bit `firstBit`, and returns the bit after them. */
export function writeSymbols(start: usize, end: usize, firstBit: usize, endBit: usize): usize {
  let at = start;
  let bit = firstBit;
  while (at < end) {
    if (bit > endBit) refuse();
    const tag = <u32>load<u8>(at++);
    let run = tag >> RUN_SHIFT;
    if (run > GROUP) {
      if (run === LONG_RUN) {
        run += inline.always(readVarint(at));
        at = inline.always(skipVarint(at));
        if (at + run > end) refuse();
      }
      for (; run > GROUP; run -= GROUP, at += GROUP) {
        bit = inline.always(writeLiterals(at, GROUP, bit));
        if (bit > endBit) refuse();
      }
    }
    bit = inline.always(writeLiterals(at, run, bit));
    at += run;

    const index = tag & MATCH_MASK;
    if (index === NO_MATCH) continue;
    const isLong = u32(index === LONG_MATCH);
    bit = inline.always(writeMatch(index + (load<u8>(at) & -isLong), loadDistance(at + isLong), bit));
    at += isLong + 2;
  }
  if (at !== end) refuse();
  return bit;
}

export function writeEndOfBlock(bit: usize): usize {
  const entry = LITERALS + END_OF_BLOCK * ENTRY_BYTES;
  return appendBits(bit, load<u32>(entry), load<u8>(entry, WIDTH));
}

/** Always looks up a whole group, but those from `count` on as absent. */
function writeLiterals(at: usize, count: u32, bit: usize): usize {
  const first = (<u32>load<u8>(at, 0) | ((count - 1) & ABSENT)) * ENTRY_BYTES;
  const second = (<u32>load<u8>(at, 1) | ((count - 2) & ABSENT)) * ENTRY_BYTES;
  const third = (<u32>load<u8>(at, 2) | ((count - 3) & ABSENT)) * ENTRY_BYTES;
  const firstWidth = <u32>load<u8>(first, LITERALS + WIDTH);
  const secondWidth = <u32>load<u8>(second, LITERALS + WIDTH);
  const rest = load<u32>(second, LITERALS) | (load<u32>(third, LITERALS) << secondWidth);
  const bits = <u64>load<u32>(first, LITERALS) | ((<u64>rest) << firstWidth);
  return appendBits(bit, bits, firstWidth + secondWidth + load<u8>(third, LITERALS + WIDTH));
}

function writeMatch(lengthIndex: u32, distance: u32, bit: usize): usize {
  const length = lengthIndex * ENTRY_BYTES;
  const range = distanceRange(distance) * ENTRY_BYTES;
  const lengthWidth = <u32>load<u8>(length, LENGTHS + WIDTH);
  const distanceBits = load<u32>(range, DISTANCES) + distance * load<u16>(range, DISTANCES + FACTOR);
  const bits = <u64>load<u32>(length, LENGTHS) | ((<u64>distanceBits) << lengthWidth);
  return appendBits(bit, bits, lengthWidth + load<u8>(range, DISTANCES + WIDTH));
}
