// The Huffman code of a block's literals (RFC 8878, section 4.2), and the streams that are written in it.

import { appendBits, bytesFor, peekBits, readBits } from "../bits";
import { refuse } from "../heap";
import { Kind, Mode } from "./alphabets";
import { accuracyOf, baseOf, fillReadingTable, nextOf, readDistribution, rowOf, stepBitsOf } from "./fse";
import { endMark } from "./streams";

const MAX_CODE_BITS: u32 = 11;
/** So many of the longest codes fit one load or store. */
const CODES_PER_WORD: usize = 5;
const MAX_STATED_WEIGHTS: u32 = 255;
/** A description's first byte is, from here on, the number of plain weights plus 127. */
const PLAIN_WEIGHTS: u32 = 128;

const weights = changetype<StaticArray<u8>>(memory.data(256 + 16));
let symbols: u32 = 0;
/** The length of the longest code. */
let depth: u32 = 0;

/** For each symbol: its code above, and the code's length in the low byte. */
const codes = changetype<StaticArray<u32>>(memory.data(256 * 4, 16));
/** For each `depth` bits that a stream may go on with: the symbol above, its code's length in the low byte. */
const lookup = changetype<StaticArray<u16>>(memory.data(2 << MAX_CODE_BITS, 16));
const nextPlaces = changetype<StaticArray<u32>>(memory.data((MAX_CODE_BITS + 1) * 4, 16));

/** Returns the address after the description, or 0 if it is invalid, which leaves no code. */
export function readWeights(start: usize, end: usize): usize {
  if (start >= end) return 0;
  const first = <u32>load<u8>(start);
  const after = start + 1 + (first < PLAIN_WEIGHTS ? first : (first - PLAIN_WEIGHTS + 2) >> 1);
  if (after > end) return 0;
  const stated = first < PLAIN_WEIGHTS ? unpackWeights(start + 1, after) : first - PLAIN_WEIGHTS + 1;
  let total: u32 = 0;
  for (let symbol: u32 = 0; symbol < stated; symbol++) {
    if (first >= PLAIN_WEIGHTS) weights[symbol] = <u8>readBits((start + 1) * 8 + (symbol ^ 1) * 4, 4);
    total += (1 << (<u32>weights[symbol])) >> 1;
  }
  depth = 32 - clz(total);
  const rest = (1 << depth) - total;
  if (total === 0 || depth > MAX_CODE_BITS || popcnt(rest) !== 1) return 0;
  weights[stated] = <u8>(32 - clz(rest));
  symbols = stated + 1;
  return after;
}

/** Two states take turns until the stream runs out. Returns how many weights there are, or 0. */
function unpackWeights(start: usize, end: usize): u32 {
  const stream = readDistribution(Kind.Weights, Mode.Described, start, end);
  const accuracy = accuracyOf(Kind.Weights);
  const mark: usize = stream === 0 ? 0 : endMark(stream, end);
  if (mark === 0 || mark < stream * 8 + 2 * accuracy) return 0;
  fillReadingTable(Kind.Weights);
  let bit = mark - 2 * accuracy;
  let state = readBits(bit + accuracy, accuracy);
  let other = readBits(bit, accuracy);
  for (let count: u32 = 0; count + 2 <= MAX_STATED_WEIGHTS; count++) {
    const row = rowOf(Kind.Weights, state);
    weights[count] = <u8>baseOf(row);
    weights[count + 1] = <u8>baseOf(rowOf(Kind.Weights, other));
    bit -= stepBitsOf(row);
    if (bit < stream * 8) return count + 2;
    state = other;
    other = nextOf(row) + readBits(bit, stepBitsOf(row));
  }
  return 0;
}

/** Codes are counted up from the longest, and among equals in the order of their symbols. */
export function assignCodes(): void {
  memory.fill(changetype<usize>(nextPlaces), 0, (MAX_CODE_BITS + 1) * 4);
  memory.fill(changetype<usize>(codes), 0, 256 * 4);
  for (let symbol: u32 = 0; symbol < symbols; symbol++) nextPlaces[weights[symbol]] += 1;
  for (let weight: u32 = 1, place: u32 = 0; weight <= depth; weight++) {
    const places = nextPlaces[weight] << (weight - 1);
    nextPlaces[weight] = place;
    place += places;
  }
  for (let symbol: u32 = 0; symbol < symbols; symbol++) {
    const weight = <u32>weights[symbol];
    if (weight === 0) continue;
    codes[symbol] = ((nextPlaces[weight] >> (weight - 1)) << 8) | (depth + 1 - weight);
    nextPlaces[weight] += 1 << (weight - 1);
  }
}

/** Follows `assignCodes`. */
export function fillLookup(): void {
  for (let symbol: u32 = 0; symbol < symbols; symbol++) {
    const length = codes[symbol] & 255;
    if (length === 0) continue;
    const first = (codes[symbol] >> 8) << (depth - length);
    const end = first + (1 << (depth - length));
    for (let place = first; place < end; place++) lookup[place] = <u16>((symbol << 8) | length);
  }
}

/** False unless the stream holds exactly `count` literals. */
export function readHuffmanStream(start: usize, end: usize, out: usize, count: usize): bool {
  const shift = <u64>(64 - depth);
  let bit = endMark(start, end);
  for (let at = out; at < out + count; ) {
    if (bit < start * 8) return false;
    let coming = peekBits(bit - 56) << 8;
    for (const stop = min(at + CODES_PER_WORD, out + count); at < stop; at++) {
      const entry = <u32>lookup[<u32>(coming >> shift)];
      store<u8>(at, entry >> 8);
      coming <<= <u64>entry;
      bit -= entry & 255;
    }
  }
  return bit === start * 8;
}

/** Returns the address after the stream. Refuses to pass `limit`. */
export function writeHuffmanStream(literals: usize, count: usize, start: usize, limit: usize): usize {
  if (start >= limit) refuse();
  store<u8>(start, 0);
  let bit = start * 8;
  for (let at = literals + count; at > literals; ) {
    let word: u64 = 0;
    let length: u32 = 0;
    for (const stop = at - min(CODES_PER_WORD, at - literals); at > stop; ) {
      const code = codes[load<u8>(--at)];
      word |= (<u64>(code >> 8)) << length;
      length += code & 255;
    }
    bit = appendBits(bit, word, length);
    if (bit >= limit * 8) refuse();
  }
  return bytesFor(appendBits(bit, 1, 1));
}
