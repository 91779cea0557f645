// The header of a Huffman block (RFC 1951, 3.2.6 and 3.2.7). Tokens keep its bits as they are,
// so both directions read it here.

import { peekBits } from "./bits.ts";
import { CODE_BITS_MASK, fillDecodingTable, HuffmanCode } from "./huffman.ts";

export const STORED_BLOCK = 0;
export const FIXED_BLOCK = 1;
const DYNAMIC_BLOCK = 2;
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
const REPEAT_LAST = 0x200;

// A code length above bit 24, how often it occurs at least above bit 16, and extra bits in bits 4 to 7.
const LENGTH_MEANINGS = Int32Array.of(
  ...Array.from({ length: 16 }, (_, length) => (length << 24) | (1 << 16)),
  (3 << 16) | (2 << 4) | REPEAT_LAST,
  (3 << 16) | (3 << 4),
  (11 << 16) | (7 << 4),
);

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
  if (!lengthCode.assignLengths(lengthCodeLengths)) return false;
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
  const table = lengthTable;
  const { used } = dynamicCodes.literals;
  const total = literalCount + distanceCount;
  let bit = start;
  let length = 0;
  let size = 0;
  for (let symbol = 0; symbol < total; ) {
    const bits = peekBits(input, bit);
    const entry = table[bits & ((1 << LENGTH_CODE_BITS) - 1)] ?? 0;
    if (entry === 0) return bit + LENGTH_CODE_BITS > end ? CUT_SHORT : INVALID;
    const codeBits = entry & CODE_BITS_MASK;
    const extraBits = (entry >> 4) & 15;
    const last = symbol + ((entry >> 16) & 15) + ((bits >> codeBits) & ((1 << extraBits) - 1));
    bit += codeBits + extraBits;
    if (bit > end) return CUT_SHORT;
    if (last > total) return INVALID;
    if (entry & REPEAT_LAST) {
      if (symbol === 0) return INVALID;
      for (; length > 0 && symbol < last; symbol++) used[size++] = (symbol << 4) | length;
    } else {
      // Without a branch: a zero is noted too, but not counted.
      length = entry >> 24;
      used[size] = (symbol << 4) | length;
      size += (length + 15) >> 4;
    }
    symbol = last;
  }
  return assignCodes(size, literalCount) ? bit : INVALID;
}

/** A header lists both alphabets as one, so the distances come off the end of the literals. */
function assignCodes(size: number, literalCount: number): boolean {
  const { literals, distances } = dynamicCodes;
  let split = size;
  while (split > 0 && (literals.used[split - 1] ?? 0) >> 4 >= literalCount) split--;
  for (let index = split; index < size; index++) {
    distances.used[index - split] = (literals.used[index] ?? 0) - (literalCount << 4);
  }
  literals.words[END_OF_BLOCK] = 0;
  return literals.assign(split) && distances.assign(size - split) && literals.words[END_OF_BLOCK] !== 0;
}

function fixedCodes(): BlockCodes {
  const literals = new HuffmanCode();
  const distances = new HuffmanCode();
  literals.assignLengths(new Uint8Array(288).fill(8).fill(9, 144, 256).fill(7, 256, 280));
  distances.assignLengths(new Uint8Array(32).fill(5));
  return { literals, distances };
}
