// An adaptive rANS coder for 32 symbols. Its words fill the buffer from the start. Plain bits, which are not worth
// modelling, fill it from the end down. docs/zstd-codec.md is the specification.
//
// `codeSymbol` and `codePlain` write their `value` when encoding, ignore it when decoding, and return the coded value
// in both cases. So predict.ts describes its model once for both directions.

import { readBits } from "../bits";
import { refuse } from "../heap";

const LEAST_STATE: u64 = 1 << 31;
/**
 * rANS encodes backwards, so symbols are collected in batches of this many. Each batch's code starts with a state.
 */
const BATCH_SYMBOLS: u32 = 16384;
export const BATCH_BYTES: usize = 4 * (BATCH_SYMBOLS + 2);
const SYMBOLS = 32;
const TOTAL_BITS = 15;
const TOTAL = 1 << TOTAL_BITS;
/** A context is 16-bit numbers: where each symbol's share of `TOTAL` starts, `TOTAL`, and a count of its uses. */
export const CONTEXT_BYTES: usize = 80;
const USES: usize = 2 * SYMBOLS + 2;
/**
 * Each symbol moves its context 1/uses of the way to certainty, with uses rounded down to a power of 2: from 1/8 at
 * first to 1/2^SLOWEST_RATE.
 */
const SLOWEST_RATE = 8;
const FIRST_USES = 8;
/** Where the shares start if each is 1, which is the least. */
const LEAST_STARTS = memory.data(2 * SYMBOLS, 16);
for (let symbol = 0; symbol < SYMBOLS; symbol++) store<u16>(LEAST_STARTS + 2 * symbol, symbol);

export let isDecoding = false;
let state: u64 = 0;
/** How many more symbols the batch takes. */
let left: u32 = 0;
/** For the encoder: the bounds of the batch's symbols, after room for a state. */
let batch: usize = 0;
/** The address of the next word, and the lowest plain bit so far. They cross if the buffer is too short. */
let at: usize = 0;
let plainBit: usize = 0;
let end: usize = 0;

export function resetContext(context: usize): void {
  for (let symbol = 0; symbol <= SYMBOLS; symbol++)
    store<u16>(context + 2 * symbol, symbol * (TOTAL / SYMBOLS));
  store<u16>(context + USES, FIRST_USES);
}

export function startDecoding(code: usize, length: usize): void {
  isDecoding = true;
  at = code;
  end = code + length;
  plainBit = end * 8;
  state = LEAST_STATE;
  left = 0;
}

export function finishDecoding(): void {
  if (at !== plainBit >> 3 || state !== LEAST_STATE) refuse();
}

export function startEncoding(out: usize, capacity: usize, batchBuffer: usize): void {
  startDecoding(out, capacity);
  isDecoding = false;
  left = BATCH_SYMBOLS;
  batch = batchBuffer + 8;
  memory.fill(out, 0, capacity);
}

/** Returns the address after the code. It is past the buffer's end if that was too short. */
export function finishEncoding(): usize {
  if (left < BATCH_SYMBOLS) writeBatch();
  const plain = plainBit >> 3;
  if (at > plain) return end + 1;
  memory.copy(at, plain, end - plain);
  return at + end - plain;
}

function startBatch(): void {
  if (end - at < 8) refuse();
  state = load<u64>(at);
  at += 8;
  left = BATCH_SYMBOLS;
}

/** Encodes the batch, last symbol first. A symbol gives at most one word, so words overwrite the symbols in place. */
function writeBatch(): void {
  const batchEnd = batch + 4 * (BATCH_SYMBOLS - left);
  let words = batchEnd;
  state = LEAST_STATE;
  for (let symbol = batchEnd - 4; symbol >= batch; symbol -= 4) {
    const start = <u64>load<u16>(symbol);
    const share = <u64>load<u16>(symbol, 2) - start;
    if (state >> (63 - TOTAL_BITS) >= share) {
      words -= 4;
      store<u32>(words, <u32>state);
      state >>= 32;
    }
    state = ((state / share) << TOTAL_BITS) + (state % share) + start;
  }
  words -= 8;
  store<u64>(words, state);
  if (at + batchEnd - words <= end) memory.copy(at, words, batchEnd - words);
  at += batchEnd - words;
  left = BATCH_SYMBOLS;
}

/** Moves eight of a context's starts, so that the share of the coded symbol grows. No share falls below 1. */
function learn(context: usize, offset: usize, starts: v128, isAbove: v128, rate: i32): void {
  const goal = i16x8.add(
    v128.and(isAbove, i16x8.splat(<i16>(TOTAL - SYMBOLS))),
    v128.load(LEAST_STARTS + offset),
  );
  v128.store(context + offset, i16x8.add(starts, i16x8.shr_s(i16x8.sub(goal, starts), rate)));
}

export function codeSymbol(context: usize, value: u32): u32 {
  if (left === 0) isDecoding ? startBatch() : writeBatch();
  left--;
  const point = isDecoding ? <u32>state & (TOTAL - 1) : <u32>load<u16>(context + 2 * value);
  const points = i16x8.splat(<i16>point);
  const first = v128.load(context);
  const second = v128.load(context + 16);
  const third = v128.load(context + 32);
  const fourth = v128.load(context + 48);
  const firstAbove = i16x8.gt_s(first, points);
  const secondAbove = i16x8.gt_s(second, points);
  const thirdAbove = i16x8.gt_s(third, points);
  const fourthAbove = i16x8.gt_s(fourth, points);
  const lower = i8x16.bitmask(i8x16.narrow_i16x8_s(firstAbove, secondAbove));
  const upper = i8x16.bitmask(i8x16.narrow_i16x8_s(thirdAbove, fourthAbove));
  const symbol: u32 = SYMBOLS - 1 - popcnt(lower) - popcnt(upper);

  const bounds = load<u32>(context + 2 * symbol);
  const uses = <i32>load<u16>(context + USES);
  const rate = 31 - clz(uses);
  store<u16>(context + USES, min(uses + 1, 1 << SLOWEST_RATE));
  inline.always(learn(context, 0, first, firstAbove, rate));
  inline.always(learn(context, 16, second, secondAbove, rate));
  inline.always(learn(context, 32, third, thirdAbove, rate));
  inline.always(learn(context, 48, fourth, fourthAbove, rate));
  if (!isDecoding) {
    store<u32>(batch + 4 * (BATCH_SYMBOLS - 1 - left), bounds);
    return symbol;
  }
  const start = bounds & 0xffff;
  state = (state >> TOTAL_BITS) * <u64>((bounds >> 16) - start) + <u64>(point - start);
  if (state < LEAST_STATE) {
    if (end - at < 4) refuse();
    state = (state << 32) | load<u32>(at);
    at += 4;
  }
  return symbol;
}

/** The low `count` bits of `value`, as they are. */
export function codePlain(count: u32, value: u32): u32 {
  if (!isDecoding) return writePlain(count, value & ((1 << count) - 1));
  plainBit -= count;
  if (plainBit < at * 8) refuse();
  return inline.always(readBits(plainBit, count));
}

function writePlain(count: u32, bits: u32): u32 {
  if (plainBit < at * 8) return bits;
  plainBit -= count;
  if (plainBit >= at * 8)
    store<u64>(plainBit >> 3, load<u64>(plainBit >> 3) | ((<u64>bits) << (plainBit & 7)));
  return bits;
}
