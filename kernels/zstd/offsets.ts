// Codes the offset value of a miss (see predict.ts). Where the compressor chose another offset than in the source, it
// has mostly found the same text in another place. `TO_COPY` and `TO_ORIGINAL` each name one such place.

import { MIN_MATCH } from "./alphabets";
import { CONTEXT_BYTES, codePlain, codeSymbol, isDecoding } from "./rans";
import { MARGIN, shift, sourceShiftAt } from "./shifts";
import { Match, REPEAT_CODES, Tokens } from "./tokens";

// The symbols. Those below the first of these are the repeat codes, less 1.
const PREDICTED: u32 = 3;
const TO_COPY: u32 = 4;
const TO_ORIGINAL: u32 = 5;
/** A value of at most `SHORT_BITS`. Each later symbol stands for values with one bit more. */
const SHORT: u32 = 6;
const SHORT_BITS: u32 = 5;

/** The encoder does not look for an original further back, which is slow and seldom helps. */
const NEAR_OFFSET: u32 = 1 << 16;

export const OFFSET_CONTEXTS = 3 * 2;
/** For each slice of 8 positions, the offset of the last miss that has copied from it. */
const COPY_SLOTS = 8192;
export const OFFSETS_BYTES: usize = 4 * COPY_SLOTS;

let source = changetype<Tokens>(0);
let contexts: usize = 0;
let copies: usize = 0;

export function openOffsets(closed: Tokens, contextBuffer: usize, buffer: usize): void {
  source = closed;
  contexts = contextBuffer;
  copies = buffer;
  memory.fill(buffer, 0, OFFSETS_BYTES);
}

/** A value that the source has at the position `there`, as the window would have it. */
export function predictedValue(there: i32, value: u32): u32 {
  const moved = value - shift + inline.always(sourceShiftAt(there - value));
  return select(moved, value, value > REPEAT_CODES);
}

function copySlot(start: i32, value: u32): usize {
  return copies + 4 * (((start - value) >> 3) & (COPY_SLOTS - 1));
}

/**
 * The value that a symbol stands for. `PREDICTED` points at the text that the source's match copies. `TO_COPY` points
 * at a later copy of that text, which an earlier miss made. `TO_ORIGINAL` points at where the source copied that text
 * from.
 */
function candidate(symbol: u32, start: i32, theirs: Match): u32 {
  const there = start + shift;
  const value = theirs.value;
  if (symbol !== TO_ORIGINAL) {
    const predicted = predictedValue(there, value);
    return predicted - select<u32>(load<u32>(copySlot(start, predicted)), 0, symbol === TO_COPY);
  }
  const from = there - value + REPEAT_CODES;
  const before = min(source.match(1).countTo(theirs), value / MIN_MATCH + 2);
  return predictedValue(
    there,
    value + source.find(from + MARGIN, theirs.plus(-before), before).value - REPEAT_CODES,
  );
}

function offsetSymbol(match: Match, theirs: Match): u32 {
  const value = match.value;
  if (value <= REPEAT_CODES) return value - 1;
  const lastTried = theirs.value < NEAR_OFFSET ? TO_ORIGINAL : TO_COPY;
  for (let symbol = PREDICTED; symbol <= lastTried; symbol++) {
    if (candidate(symbol, match.start, theirs) === value) return symbol;
  }
  return SHORT + max<u32>(32 - clz(value), SHORT_BITS) - SHORT_BITS;
}

/** Returns the value of a miss that starts at `start`. `place` is below 3. */
export function codeOffset(match: Match, start: i32, theirs: Match, place: i32): u32 {
  const context = contexts + CONTEXT_BYTES * (place * 2 + i32(theirs.value <= REPEAT_CODES));
  const symbol = codeSymbol(context, isDecoding ? 0 : offsetSymbol(match, theirs));
  if (symbol < PREDICTED) return symbol + 1;
  let value: u32;
  if (symbol < SHORT) value = candidate(symbol, start, theirs);
  else {
    const isLong = u32(symbol > SHORT);
    const width = symbol - SHORT + SHORT_BITS - isLong;
    const stated = isDecoding ? u32(0) : match.value;
    value = (isLong << width) | inline.always(codePlain(width, stated));
  }
  store<u32>(copySlot(start, value), value - REPEAT_CODES);
  return value;
}
