// The header of a Huffman block (RFC 1951, 3.2.6 and 3.2.7). Tokens keep its bits as they are,
// so both directions read it here.

import { peekBits, readBits } from "../bits";
import { DISTANCE_SYMBOLS, END_OF_BLOCK, LITERAL_SYMBOLS } from "./alphabets";
import { assignCodes, codeOf, fillDecodingTable, meaning, symbolOf, valueAt, widthOf } from "./huffman";

export const STORED_BLOCK: u32 = 0;
const FIXED_BLOCK: u32 = 1;
export const DYNAMIC_BLOCK: u32 = 2;

// Returned in place of a bit's address on failure. No buffer lies this low.
export const INVALID: usize = 0;
export const CUT_SHORT: usize = 1;

// The codes of the header that was read last, shortest first.
export const literalCodes = changetype<StaticArray<u32>>(memory.data(LITERAL_SYMBOLS * 4, 16));
export const distanceCodes = changetype<StaticArray<u32>>(memory.data(DISTANCE_SYMBOLS * 4, 16));
export let literalCodeCount = 0;
export let distanceCodeCount = 0;
/** False if the header before it had the same codes, so that tables need not be filled again. */
export let hasNewCodes = true;
let lastType = STORED_BLOCK;

/** The symbols in use as a header lists them, both alphabets as one. */
const listed = changetype<StaticArray<u32>>(memory.data((LITERAL_SYMBOLS + DISTANCE_SYMBOLS + 1) * 4, 16));

// The code that the other codes' lengths are written in.
const LENGTH_SYMBOLS = 19;
const LENGTH_CODE_BITS: u32 = 7;
/** By symbol, where in the header its length comes. */
const LENGTH_PLACES: StaticArray<u8> = [3, 17, 15, 13, 11, 9, 7, 5, 4, 6, 8, 10, 12, 14, 16, 18, 0, 1, 2];
const lengthTable = changetype<StaticArray<u32>>(memory.data(4 << LENGTH_CODE_BITS, 16));

// Kinds of entry. The value of the first is a length, and that of the others a count.
const ONE_LENGTH: u32 = 0;
const ZEROS: u32 = 0x4000;
const REPEAT: u32 = 0x8000;
const LENGTH_MEANINGS = changetype<StaticArray<u32>>(memory.data(LENGTH_SYMBOLS * 4, 16));
for (let length = 0; length < 16; length++) LENGTH_MEANINGS[length] = meaning(ONE_LENGTH, length, 0);
LENGTH_MEANINGS[16] = meaning(REPEAT, 3, 2);
LENGTH_MEANINGS[17] = meaning(ZEROS, 3, 3);
LENGTH_MEANINGS[18] = meaning(ZEROS, 11, 7);

/** Each kernel calls this before its first header. */
export function forgetCodes(): void {
  lastType = STORED_BLOCK;
}

export function blockType(bit: usize): u32 {
  return readBits(bit + 1, 2);
}

/** Reads the header at bit `start` and returns the bit after it, `INVALID` or `CUT_SHORT`. */
export function readBlockHeader(start: usize, end: usize): usize {
  if (start + 3 > end) return CUT_SHORT;
  const type = blockType(start);
  hasNewCodes = type !== FIXED_BLOCK || lastType !== FIXED_BLOCK;
  lastType = type;
  if (type === FIXED_BLOCK) {
    if (hasNewCodes) assignFixedCodes();
    return start + 3;
  }
  if (type !== DYNAMIC_BLOCK) return INVALID;

  const lengthCodes = 4 + readBits(start + 13, 4);
  const lengthsStart = start + 17 + 3 * lengthCodes;
  if (lengthsStart > end) return CUT_SHORT;
  if (!readLengthCode(start + 17, lengthCodes)) return INVALID;
  return readCodes(lengthsStart, end, 257 + readBits(start + 3, 5), 1 + readBits(start + 8, 5));
}

function readLengthCode(start: usize, lengthCodes: u32): bool {
  const lengths = peekBits(start) & ((u64(1) << (3 * lengthCodes)) - 1);
  let count = 0;
  for (let symbol = 0; symbol < LENGTH_SYMBOLS; symbol++) {
    count = list(count, symbol, <u32>(lengths >> (3 * <u64>LENGTH_PLACES[symbol])) & 7);
  }
  // The literals' array is free until their lengths have been read.
  if (!assignCodes(listed, count, literalCodes)) return false;
  fillDecodingTable(lengthTable, LENGTH_CODE_BITS, literalCodes, count, LENGTH_MEANINGS);
  return true;
}

/** Returns the new count. To spare a branch, a symbol without a code is written too, but not counted. */
function list(count: i32, symbol: u32, length: u32): i32 {
  listed[count] = codeOf(symbol, length);
  return count + i32(length !== 0);
}

function readCodes(start: usize, end: usize, literalSymbols: u32, distanceSymbols: u32): usize {
  const total = literalSymbols + distanceSymbols;
  let bit = start;
  let length: u32 = 0;
  let count = 0;
  for (let symbol: u32 = 0; symbol < total; ) {
    const bits = peekBits(bit);
    const entry = lengthTable[<u32>bits & ((1 << LENGTH_CODE_BITS) - 1)];
    if (entry === 0) return bit + LENGTH_CODE_BITS > end ? CUT_SHORT : INVALID;
    bit += widthOf(entry);
    if (bit > end) return CUT_SHORT;
    const value = valueAt(entry, bits);
    if (entry & REPEAT) {
      const last = symbol + value;
      if (symbol === 0 || last > total) return INVALID;
      for (; symbol < last; symbol++) count = list(count, symbol, length);
    } else {
      length = select<u32>(0, value, entry & ZEROS);
      count = list(count, symbol, length);
      symbol += select<u32>(value, 1, entry & ZEROS);
      if (symbol > total) return INVALID;
    }
  }
  return assignListedCodes(count, literalSymbols) ? bit : INVALID;
}

function assignFixedCodes(): void {
  for (let symbol = 0; symbol < LITERAL_SYMBOLS + DISTANCE_SYMBOLS; symbol++) {
    const length = symbol < 144 ? 8 : symbol < 256 ? 9 : symbol < 280 ? 7 : symbol < LITERAL_SYMBOLS ? 8 : 5;
    list(symbol, symbol, length);
  }
  assignListedCodes(LITERAL_SYMBOLS + DISTANCE_SYMBOLS, LITERAL_SYMBOLS);
}

function assignListedCodes(count: i32, literalSymbols: u32): bool {
  let split = count;
  for (; split > 0 && symbolOf(listed[split - 1]) >= literalSymbols; split--) {
    listed[split - 1] -= codeOf(literalSymbols, 0);
  }
  let last = split - 1;
  while (last >= 0 && symbolOf(listed[last]) > <u32>END_OF_BLOCK) last--;
  if (last < 0 || symbolOf(listed[last]) !== END_OF_BLOCK) return false;

  literalCodeCount = split;
  distanceCodeCount = count - split;
  const distances = changetype<StaticArray<u32>>(changetype<usize>(listed) + 4 * split);
  return assignCodes(listed, split, literalCodes) && assignCodes(distances, count - split, distanceCodes);
}
