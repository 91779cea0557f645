// The header of a Huffman block (RFC 1951, 3.2.6 and 3.2.7). Tokens keep its bits as they are,
// so both directions read it here.

import { peekBits } from "./bits.ts";
import { CODE_BITS_MASK, fillDecodingTable, HuffmanCode, VALUE_SHIFT } from "./huffman.ts";

export const STORED_BLOCK = 0;
export const FIXED_BLOCK = 1;
export const DYNAMIC_BLOCK = 2;
export const END_OF_BLOCK = 256;

// Failures, where a bit position is expected.
export const INVALID = -1;
export const CUT_SHORT = -2;

export interface BlockCodes {
  readonly literals: HuffmanCode;
  readonly distances: HuffmanCode;
}

export const FIXED_CODES = fixedCodes();
/** The codes of the dynamic header that was read last. */
export const dynamicCodes: BlockCodes = { literals: new HuffmanCode(), distances: new HuffmanCode() };

const LENGTH_CODE_ORDER = Uint8Array.of(16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15);
const LENGTH_CODE_BITS = 7;
const LENGTH_MEANINGS = Int32Array.from({ length: 19 }, (_, symbol) => symbol << VALUE_SHIFT);
const REPEAT_LAST = 16;
const FEW_ZEROS = 17;

const lengthCodeLengths = new Uint8Array(19);
const lengthCode = new HuffmanCode();
const lengthTable = new Int32Array(1 << LENGTH_CODE_BITS);

export function blockType(input: DataView, bit: number): number {
  return (peekBits(input, bit) >> 1) & 3;
}

/** Reads the header at `start` and returns the bit after it, `INVALID` or `CUT_SHORT`. */
export function readBlockHeader(input: DataView, start: number, end: number): number {
  if (start + 3 > end) return CUT_SHORT;
  const type = blockType(input, start);
  if (type === FIXED_BLOCK) return start + 3;
  if (type !== DYNAMIC_BLOCK) return INVALID;

  const counts = peekBits(input, start + 3);
  const lengthCodes = 4 + ((counts >> 10) & 15);
  const lengthsStart = start + 17 + 3 * lengthCodes;
  if (lengthsStart > end) return CUT_SHORT;
  if (!readLengthCode(input, start + 17, lengthCodes)) return INVALID;
  return readCodes(input, lengthsStart, end, 257 + (counts & 31), 1 + ((counts >> 5) & 31));
}

function readLengthCode(input: DataView, start: number, count: number): boolean {
  for (let index = 0; index < 19; index++) {
    const length = index < count ? peekBits(input, start + 3 * index) & 7 : 0;
    lengthCodeLengths[LENGTH_CODE_ORDER[index] ?? 0] = length;
  }
  lengthCode.clear();
  for (let symbol = 0; symbol < 19; symbol++) {
    const length = lengthCodeLengths[symbol] ?? 0;
    if (length > 0) lengthCode.add(symbol, length);
  }
  if (!lengthCode.assign()) return false;
  fillDecodingTable(lengthTable, LENGTH_CODE_BITS, lengthCode, LENGTH_MEANINGS);
  return true;
}

function readCodes(
  input: DataView,
  start: number,
  end: number,
  literalCount: number,
  distanceCount: number,
): number {
  const { literals, distances } = dynamicCodes;
  literals.clear();
  distances.clear();
  literals.words[END_OF_BLOCK] = 0;
  const total = literalCount + distanceCount;
  let bit = start;
  let length = 0;
  for (let symbol = 0; symbol < total; ) {
    const bits = peekBits(input, bit);
    const entry = lengthTable[bits & ((1 << LENGTH_CODE_BITS) - 1)] ?? 0;
    if (entry === 0) return bit + LENGTH_CODE_BITS > end ? CUT_SHORT : INVALID;
    const value = entry >> VALUE_SHIFT;
    const extra = bits >> (entry & CODE_BITS_MASK);
    bit += entry & CODE_BITS_MASK;
    let repeat = 1;
    if (value < REPEAT_LAST) {
      length = value;
    } else if (value === REPEAT_LAST) {
      repeat = 3 + (extra & 3);
      bit += 2;
    } else {
      length = 0;
      repeat = value === FEW_ZEROS ? 3 + (extra & 7) : 11 + (extra & 127);
      bit += value === FEW_ZEROS ? 3 : 7;
    }
    if (bit > end) return CUT_SHORT;
    const last = symbol + repeat;
    if (last > total || (value === REPEAT_LAST && symbol === 0)) return INVALID;
    if (length === 0) symbol = last;
    for (; symbol < last; symbol++) {
      if (symbol < literalCount) literals.add(symbol, length);
      else distances.add(symbol - literalCount, length);
    }
  }
  return literals.words[END_OF_BLOCK] !== 0 && literals.assign() && distances.assign() ? bit : INVALID;
}

function fixedCodes(): BlockCodes {
  const literals = new HuffmanCode();
  const distances = new HuffmanCode();
  for (let symbol = 0; symbol < 288; symbol++) {
    literals.add(symbol, symbol < 144 || symbol >= 280 ? 8 : symbol < 256 ? 9 : 7);
  }
  for (let symbol = 0; symbol < 32; symbol++) distances.add(symbol, 5);
  literals.assign();
  distances.assign();
  return { literals, distances };
}
