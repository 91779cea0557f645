// The Huffman code of a block's literals (RFC 8878, section 4.2), and the streams that are written in it.

import { appendBits, bytesFor, peekBits, readBits } from "../bits";
import { refuse } from "../heap";
import { Kind, Mode } from "./alphabets";
import { accuracyOf, baseOf, fillReadingTable, nextOf, readDistribution, rowOf, stepBitsOf } from "./fse";
import { endMark, JUMP_TABLE_BYTES } from "./streams";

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
/** For each `MAX_CODE_BITS` that a stream may go on with: the symbol above, its code's length in the low byte. */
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
    const places: u32 = 1 << (MAX_CODE_BITS - length);
    const first = changetype<usize>(lookup) + 2 * places * (codes[symbol] >> 8);
    const entry = <u16>((symbol << 8) | length);
    if (places < 8) for (let place: u32 = 0; place < places; place++) store<u16>(first + 2 * place, entry);
    else
      for (let place: u32 = 0; place < places; place += 8) v128.store(first + 2 * place, i16x8.splat(entry));
  }
}

/** The bits below `bit`, from the word's top down. */
function bitsBelow(bit: usize): u64 {
  return peekBits(bit - 56) << 8;
}

function entryFor(coming: u64): u64 {
  return lookup[<u32>(coming >> <u64>(64 - MAX_CODE_BITS))];
}

/** Reads `CODES_PER_WORD` literals and returns the bit that they end at. Overwrites three bytes more. */
function readWord(bit: usize, out: usize): usize {
  let coming = bitsBelow(bit);
  const first = entryFor(coming);
  coming <<= first;
  const second = entryFor(coming);
  coming <<= second;
  const third = entryFor(coming);
  coming <<= third;
  const fourth = entryFor(coming);
  const fifth = entryFor(coming << fourth);
  // An entry's low byte is masked off where it would meet the symbol before.
  const even = (first | (third << 16) | (fifth << 32)) & 0xff00ff00ff00;
  const odd = (second | (fourth << 16)) & 0xff00ff00;
  store<u64>(out, (even >> 8) | odd);
  return bit - <u8>(first + second + third + fourth + fifth);
}

/** Reads on from `firstBit` down to `start`. False unless those bits hold exactly the literals up to `outEnd`. */
function readRest(start: usize, firstBit: usize, out: usize, outEnd: usize): bool {
  let bit = firstBit;
  for (let at = out; at < outEnd; at++) {
    if (bit < start * 8) return false;
    const entry = <u32>entryFor(bitsBelow(bit));
    store<u8>(at, entry >> 8);
    bit -= entry & 255;
  }
  return bit === start * 8;
}

/** False unless the stream holds exactly `count` literals. */
export function readHuffmanStream(start: usize, end: usize, out: usize, count: u32): bool {
  return readRest(start, endMark(start, end), out, out + count);
}

/** The same for a jump table and four streams. They are read in turns, so that the processor can overlap them. */
export function readHuffmanStreams(jumps: usize, end: usize, out: usize, count: u32): bool {
  const quarter = (count + 3) >> 2;
  const first = jumps + JUMP_TABLE_BYTES;
  if (first > end || quarter * 3 > count) return false;
  const second = first + <usize>load<u16>(jumps);
  const third = second + <usize>load<u16>(jumps, 2);
  const fourth = third + <usize>load<u16>(jumps, 4);
  if (fourth > end) return false;
  let firstBit = endMark(first, second);
  let secondBit = endMark(second, third);
  let thirdBit = endMark(third, fourth);
  let fourthBit = endMark(fourth, end);
  let at = out;
  for (; at + 3 * quarter + 8 <= out + count; at += CODES_PER_WORD) {
    if (min(min(firstBit, secondBit), min(thirdBit, fourthBit)) < first * 8) return false;
    firstBit = inline.always(readWord(firstBit, at));
    secondBit = inline.always(readWord(secondBit, at + quarter));
    thirdBit = inline.always(readWord(thirdBit, at + 2 * quarter));
    fourthBit = inline.always(readWord(fourthBit, at + 3 * quarter));
  }
  return (
    readRest(first, firstBit, at, out + quarter) &&
    readRest(second, secondBit, at + quarter, out + 2 * quarter) &&
    readRest(third, thirdBit, at + 2 * quarter, out + 3 * quarter) &&
    readRest(fourth, fourthBit, at + 3 * quarter, out + count)
  );
}

function withCode(word: u64, code: u32): u64 {
  return (word << (<u64>code)) | (code >> 8);
}

/** Returns the address after the stream. Refuses to pass `limit`. */
export function writeHuffmanStream(literals: usize, count: usize, start: usize, limit: usize): usize {
  if (start >= limit) refuse();
  store<u8>(start, 0);
  let bit = start * 8;
  let at = literals + count;
  while (at >= literals + CODES_PER_WORD) {
    at -= CODES_PER_WORD;
    const bytes = load<u64>(at);
    const first = codes[<u8>bytes];
    const second = codes[<u8>(bytes >> 8)];
    const third = codes[<u8>(bytes >> 16)];
    const fourth = codes[<u8>(bytes >> 24)];
    const fifth = codes[<u8>(bytes >> 32)];
    const word = withCode(withCode(withCode(withCode(first >> 8, second), third), fourth), fifth);
    bit = appendBits(bit, word, (first + second + third + fourth + fifth) & 255);
    if (bit >= limit * 8) refuse();
  }
  while (at > literals) {
    const code = codes[load<u8>(--at)];
    bit = appendBits(bit, code >> 8, code & 255);
  }
  if (bit >= limit * 8) refuse();
  return bytesFor(appendBits(bit, 1, 1));
}
