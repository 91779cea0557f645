// The tokeniser's hot loop: a block's Huffman symbols become sequences.

import { peekBits } from "../bits";
import { varintBytes, writeVarint } from "../varint";
import {
  DISTANCE_RANGES,
  DISTANCE_SYMBOLS,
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
import { LONG_MATCH, LONG_RUN, NO_MATCH, RUN_SHIFT, storeDistance } from "./format";
import {
  fillDecodingTable,
  followLink,
  KIND_MASK,
  MAX_CODE_BITS,
  meaning,
  VALUE_SHIFT,
  valueAt,
  widthOf,
} from "./huffman";
import { sequences } from "./section";

const LITERAL_ROOT_BITS = 10;
const DISTANCE_ROOT_BITS = 8;

// Kinds of entry. Any other entry ends the block: rightly if its value is `END_OF_BLOCK`.
const LITERAL: u32 = 0x4000;
const RANGE: u32 = 0x8000;

// Codes that need a second table follow one another, so all of those tables but the last hold two or more.
const LITERAL_ENTRIES =
  (1 << LITERAL_ROOT_BITS) + ((LITERAL_SYMBOLS / 2) << (MAX_CODE_BITS - LITERAL_ROOT_BITS));
const DISTANCE_ENTRIES =
  (1 << DISTANCE_ROOT_BITS) + ((DISTANCE_SYMBOLS / 2) << (MAX_CODE_BITS - DISTANCE_ROOT_BITS));
const LITERALS = memory.data(4 * LITERAL_ENTRIES, 16);
const DISTANCES = memory.data(4 * DISTANCE_ENTRIES, 16);
const literals = changetype<StaticArray<u32>>(LITERALS);
const distances = changetype<StaticArray<u32>>(DISTANCES);

const LITERAL_MEANINGS = changetype<StaticArray<u32>>(memory.data(4 * LITERAL_SYMBOLS, 16));
for (let byte = 0; byte < 256; byte++) LITERAL_MEANINGS[byte] = meaning(LITERAL, byte, 0);
LITERAL_MEANINGS[END_OF_BLOCK] = meaning(0, END_OF_BLOCK, 0);
for (let range = 0; range < LENGTH_RANGES; range++) {
  LITERAL_MEANINGS[FIRST_LENGTH_SYMBOL + range] = meaning(
    RANGE,
    firstLengthIndex(range),
    lengthExtraBits(range),
  );
}

const DISTANCE_MEANINGS = changetype<StaticArray<u32>>(memory.data(4 * DISTANCE_SYMBOLS, 16));
for (let range = 0; range < DISTANCE_RANGES; range++) {
  DISTANCE_MEANINGS[range] = meaning(RANGE, firstDistance(range), distanceExtraBits(range));
}

/** Why `readSymbols` returned. */
export enum Stop {
  EndOfBlock = 0,
  /** The next symbol is invalid, or passes the end of the input. */
  NoSymbol = 1,
  /** The section is full, and must be emptied before reading goes on. */
  NoRoom = 2,
}

export let stop = Stop.NoSymbol;

/** For the header that was read last. */
export function fillReadingTables(): void {
  fillDecodingTable(literals, LITERAL_ROOT_BITS, literalCodes, literalCodeCount, LITERAL_MEANINGS);
  fillDecodingTable(distances, DISTANCE_ROOT_BITS, distanceCodes, distanceCodeCount, DISTANCE_MEANINGS);
}

function literalEntry(bits: u64): u32 {
  return load<u32>((<u32>bits & ((1 << LITERAL_ROOT_BITS) - 1)) << 2, LITERALS);
}

function distanceEntry(bits: u64): u32 {
  return load<u32>((<u32>bits & ((1 << DISTANCE_ROOT_BITS) - 1)) << 2, DISTANCES);
}

/** Reads from bit `start`, and returns the bit after the last whole literal, match or end-of-block code. */
export function readSymbols(start: usize, end: usize): usize {
  const full = sequences.end + 1;
  let tag = sequences.at;
  let at = tag + 1;
  let bit = start;
  let bits = peekBits(bit);
  // Each entry is looked up in what is left of the bits before, so that it need not wait for the next load.
  let entry = literalEntry(bits);
  stop = Stop.NoSymbol;
  while (at <= full) {
    if ((entry & KIND_MASK) === LITERAL) {
      if (bit + widthOf(entry) > end) break;
      bit += widthOf(entry);
      store<u8>(at++, entry >> VALUE_SHIFT);
      entry = literalEntry(bits >> entry);
      bits = peekBits(bit);
    } else if ((entry & KIND_MASK) === RANGE) {
      const length = valueAt(entry, bits);
      bits >>= entry;
      let next = bit + widthOf(entry);
      entry = distanceEntry(bits);
      if ((entry & KIND_MASK) !== RANGE) {
        entry = followLink(distances, DISTANCE_ROOT_BITS, entry, bits);
        if ((entry & KIND_MASK) !== RANGE) break;
        bits = peekBits(next);
      }
      next += widthOf(entry);
      if (next > end) break;
      bit = next;
      const distance = valueAt(entry, bits);
      entry = literalEntry(bits >> entry);
      bits = peekBits(bit);

      at = inline.always(closeRun(tag, at, select<u32>(length, LONG_MATCH, length < LONG_MATCH)));
      store<u8>(at, length - LONG_MATCH);
      at += usize(length >= LONG_MATCH);
      storeDistance(at, distance);
      tag = at + 2;
      at += 3;
    } else if (entry & KIND_MASK) {
      entry = followLink(literals, LITERAL_ROOT_BITS, entry, bits);
    } else {
      if (entry >> VALUE_SHIFT === END_OF_BLOCK && bit + widthOf(entry) <= end) {
        bit += widthOf(entry);
        stop = Stop.EndOfBlock;
      }
      break;
    }
  }
  if (at > full) stop = Stop.NoRoom;
  sequences.at = at > tag + 1 ? closeRun(tag, at, NO_MATCH) : tag;
  return bit;
}

/** Writes the tag before the literals that end at `end`. A long run's count moves them: returns their new end. */
function closeRun(tag: usize, end: usize, index: u32): usize {
  const run = <u32>(end - tag - 1);
  if (run < LONG_RUN) {
    store<u8>(tag, (run << RUN_SHIFT) | index);
    return end;
  }
  store<u8>(tag, (LONG_RUN << RUN_SHIFT) | index);
  const countBytes = run - LONG_RUN < 128 ? 1 : inline.always(varintBytes(run - LONG_RUN));
  for (let from = tag + 1 + ((run - 1) & ~15); from > tag; from -= 16)
    v128.store(from + countBytes, v128.load(from));
  return inline.always(writeVarint(tag + 1, run - LONG_RUN)) + run;
}
