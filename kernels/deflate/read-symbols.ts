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
  LINK,
  MAX_CODE_BITS,
  meaning,
  VALUE_SHIFT,
  valueAt,
  widthOf,
} from "./huffman";
import { sequences } from "./section";

const LITERAL_ROOT_BITS = 10;
const DISTANCE_ROOT_BITS = 8;

// Kinds of entry. One without a kind stands for no symbol.
const END: u32 = 1 << 31;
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
LITERAL_MEANINGS[END_OF_BLOCK] = meaning(END, 0, 0);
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
  let at = sequences.at;
  let tag = at;
  let bit = start;
  let bits = peekBits(bit);
  // Each entry is looked up in what is left of the bits before, so that it need not wait for the next load.
  let entry = literalEntry(bits);
  for (;;) {
    tag = at++;
    while (entry & (LITERAL | LINK)) {
      if (entry & LINK) {
        entry = followLink(literals, LITERAL_ROOT_BITS, entry, bits);
        continue;
      }
      if (bit + widthOf(entry) > end || at > full) break;
      bit += widthOf(entry);
      store<u8>(at++, entry >> VALUE_SHIFT);
      entry = literalEntry(bits >> entry);
      bits = peekBits(bit);
    }
    let run = <u32>(at - tag - 1);
    if (run >= LONG_RUN) {
      at = inline.always(insertCount(tag + 1, run));
      run = LONG_RUN;
    }

    // The length is written before the match is known to be whole, which leaves fewer values to keep.
    const length = valueAt(entry, bits);
    const isLong = length >= LONG_MATCH;
    store<u8>(tag, (run << RUN_SHIFT) | select<u32>(LONG_MATCH, length, isLong));
    store<u8>(at, length - LONG_MATCH);
    if (!(entry & RANGE) || at > full) break;

    let next = bit + widthOf(entry);
    bits >>= entry;
    entry = distanceEntry(bits);
    if (!(entry & RANGE)) {
      if (entry & LINK) entry = followLink(distances, DISTANCE_ROOT_BITS, entry, bits);
      if (!(entry & RANGE)) break;
      bits = peekBits(next);
    }
    next += widthOf(entry);
    if (next > end) break;
    bit = next;
    at += usize(isLong) + 2;
    storeDistance(at - 2, valueAt(entry, bits));
    entry = literalEntry(bits >> entry);
    bits = peekBits(bit);
  }
  store<u8>(tag, load<u8>(tag) | NO_MATCH);
  sequences.at = at > tag + 1 ? at : tag;

  const hasEnded = entry & END && bit + widthOf(entry) <= end;
  stop = hasEnded ? Stop.EndOfBlock : at > full ? Stop.NoRoom : Stop.NoSymbol;
  return hasEnded ? bit + widthOf(entry) : bit;
}

/** A long run's count goes before its literals, but is known only after them. Returns their new end. */
function insertCount(start: usize, run: u32): usize {
  if (run <= 16) {
    v128.store(start, v128.load(start), 1);
    store<u8>(start, run - LONG_RUN);
    return start + 1 + run;
  }
  const countBytes = inline.always(varintBytes(run - LONG_RUN));
  for (let from = start + ((run - 1) & ~15); from >= start; from -= 16) {
    v128.store(from + countBytes, v128.load(from));
  }
  return inline.always(writeVarint(start, run - LONG_RUN)) + run;
}
