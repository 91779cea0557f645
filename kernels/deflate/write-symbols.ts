// The hot loop of every packed read: sequences become a block's Huffman symbols again.
// The engine may check the bounds of each load and store, so a typical sequence makes do with few.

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
import { LONG_MATCH, LONG_RUN, loadDistance, MATCH_MASK, NO_MATCH, RUN_SHIFT } from "./format";
import { bitsOf, lengthOf, symbolOf } from "./huffman";

// The current block's codes. An entry has its bits above a byte that holds their number.
/** By byte, then the end of the block. */
const LITERALS = memory.data(4 * LITERAL_SYMBOLS, 16);
/** By length index, with the extra bits. Damaged tokens can name indexes above 256. */
const LENGTHS = memory.data(4 * (LONG_MATCH + 256), 16);
/** By `distanceSlot`. In place of bits an entry has a factor, and in a second word an addend, to give them. */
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
    store<u64>(distanceSlot(first), ((<u64>addend) << 32) | (factor << 8) | width, DISTANCES);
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
    let word = load<u32>(at++);
    let index = word & MATCH_MASK;
    let run = (word >> RUN_SHIFT) & 7;
    word >>= 8;
    if (run > 1) {
      if (run === LONG_RUN) {
        run += inline.always(readVarint(at));
        at = inline.always(skipVarint(at));
        if (at + run > end) refuse();
        word = load<u32>(at);
      }
      do {
        const first = literalEntry(word);
        const second = literalEntry(word >> 8);
        held |= (<u64>((first >> 8) | ((second >> 8) << first))) << count;
        count += (first + second) & 255;
        store<u64>(out, held);
        out += count >> 3;
        held >>= count & 56;
        count &= 7;
        if (out > outEnd) refuse();
        at += 2;
        run -= 2;
        word = load<u32>(at);
      } while (run > 1);
    }
    // The last literal, or no bits at all if none is left.
    const literal = literalEntry(word) & -run;
    held |= (<u64>(literal >> 8)) << count;
    count += literal & 255;
    at += run;
    if (index >= LONG_MATCH) {
      if (index === NO_MATCH) {
        store<u64>(out, held);
        out += count >> 3;
        held >>= count & 56;
        count &= 7;
        continue;
      }
      index += load<u8>(at++);
    }

    const length = load<u32>(4 * index, LENGTHS);
    const distance = loadDistance(at);
    at += 2;
    const range = load<u64>(distanceSlot(distance), DISTANCES);
    held |= (<u64>(length >> 8)) << count;
    count += length & 255;
    if (count + MAX_DISTANCE_BITS > 63) {
      store<u64>(out, held);
      out += count >> 3;
      held >>= count & 56;
      count &= 7;
    }
    held |= (<u64>(distance * (<u32>range >> 8) + <u32>(range >> 32))) << count;
    count += <u32>range & 255;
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

/** For the word's lowest byte. */
function literalEntry(word: u32): u32 {
  return load<u32>(4 * (word & 255), LITERALS);
}
