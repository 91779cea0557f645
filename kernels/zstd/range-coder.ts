// A binary range coder. Each function that codes a value takes it when encoding and ignores it when decoding, and
// returns it in both cases. So one description of a model serves both ways, and the two cannot disagree.

import { refuse } from "../heap";

const WORD_RANGE: u64 = 1 << 32;
/** A context is four bytes: the chance of a 1 in 65,536ths, less a half, above how often it has been used. */
export const CONTEXT_BYTES: usize = 4;
const HALF = 1 << 15;
/** A context moves a half of the way at first, and in the end 2 to the power of minus this. */
const SLOWEST_RATE = 7;

export let isDecoding = false;
let range: u64 = 0;
/** The low end of the range when encoding. When decoding, how far above that the code lies. */
let low: u64 = 0;
let at: usize = 0;
let end: usize = 0;

export function startCoding(buffer: usize, length: usize, decodes: bool): void {
  isDecoding = decodes;
  at = buffer;
  end = buffer + length;
  range = u64.MAX_VALUE;
  low = 0;
  if (decodes) low = (nextWord() << 32) | nextWord();
}

/** Returns the address after the last word. It is past the buffer's end if that was too short. */
export function finishCoding(): usize {
  if (isDecoding) return at;
  shiftWord();
  shiftWord();
  return at;
}

function nextWord(): u64 {
  if (end - at < 4) refuse();
  at += 4;
  return load<u32>(at - 4);
}

function shiftWord(): void {
  range <<= 32;
  if (isDecoding) {
    low = (low << 32) | nextWord();
    return;
  }
  if (at + 4 <= end) store<u32>(at, <u32>(low >> 32));
  at += 4;
  low <<= 32;
}

function raiseLow(step: u64): void {
  low += step;
  if (low >= step || at > end) return;
  // The carry always stops within the words written, since the code as a whole is less than 1.
  for (let word = at - 4; ; word -= 4) {
    store<u32>(word, load<u32>(word) + 1);
    if (load<u32>(word) !== 0) return;
  }
}

export function codeFlag(context: usize, value: bool): bool {
  const stored = load<i32>(context);
  const chance = (stored >> 16) + HALF;
  const uses = stored & 0xffff;
  const rate = 31 - clz(uses + 2);
  const split = (range >> 16) * <u64>chance;
  const flag = isDecoding ? low < split : value;
  // Without branches, which would be mispredicted about as often as the flag is.
  const passed = select<u64>(0, split, flag);
  range = select(split, range - split, flag);
  if (isDecoding) low -= passed;
  else raiseLow(passed);
  const learnt = chance + select((2 * HALF - chance) >> rate, -(chance >> rate), flag);
  store<i32>(context, ((learnt - HALF) << 16) | (uses + i32(rate < SLOWEST_RATE)));
  if (range < WORD_RANGE) shiftWord();
  return flag;
}

/** `count` bits, highest first, each in the context of those before it. Uses 2 to the power of `count` contexts. */
export function codeTree(contexts: usize, count: u32, value: u32): u32 {
  let path: u32 = 1;
  for (let left = count; left > 0; left--) {
    const bit = inline.always(codeFlag(contexts + CONTEXT_BYTES * path, ((value >> (left - 1)) & 1) !== 0));
    path = 2 * path + u32(bit);
  }
  return path - (1 << count);
}

/** The low `count` bits of `value`, all values being equally likely. */
function codePlain(count: u32, value: u32): u32 {
  const mask: u32 = (1 << count) - 1;
  range >>= count;
  const bits = (isDecoding ? <u32>(low / range) : value) & mask;
  if (isDecoding) low -= range * bits;
  else raiseLow(range * bits);
  if (range < WORD_RANGE) shiftWord();
  return bits;
}

const WIDTH_BITS: u32 = 5;
const MAX_WIDTH: u32 = 29;
const MODELLED_BITS: u32 = 2;
export const NUMBER_BYTES: usize = CONTEXT_BYTES * (32 + 32 * 4);

/** From 1 to 2^30 - 1: how many bits follow the highest set one, the first two of those, and the rest. */
export function codeNumber(contexts: usize, value: u32): i32 {
  const width = codeTree(contexts, WIDTH_BITS, 31 - clz(value));
  if (width > MAX_WIDTH) refuse();
  const modelled = min(width, MODELLED_BITS);
  const plain = width - modelled;
  const top = codeTree(contexts + CONTEXT_BYTES * (32 + 4 * width), modelled, value >> plain);
  return (1 << width) | (top << plain) | (plain > 0 ? codePlain(plain, value) : 0);
}
