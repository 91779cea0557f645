// Codes a window's matches, as predicted by the source's at the same place in the text. Most come in streaks, which
// repeat the source's matches and take one symbol. Any other match is a miss, and takes three: for its start, its
// offset and its end. "Theirs" is the source's match that predicts, and the "lead" is the distance to its start. The
// model is frozen, and docs/zstd-codec.md is its specification.

import { refuse } from "../heap";
import { MIN_MATCH } from "./alphabets";
import { guessBetween, guessInOrder, startGuessing } from "./guess";
import { codeOffset, OFFSET_CONTEXTS, OFFSETS_BYTES, openOffsets, predictedValue } from "./offsets";
import {
  BATCH_BYTES,
  CONTEXT_BYTES,
  codePlain,
  codeSymbol,
  finishDecoding,
  finishEncoding,
  isDecoding,
  resetContext,
  startDecoding,
  startEncoding,
} from "./rans";
import {
  BUCKETS_BYTES,
  MARGIN,
  openAlignment,
  openSourceShifts,
  predictorAt,
  shift,
  shiftEnd,
  skipTo,
} from "./shifts";
import { closeZstdTokens, MAX_POSITION, Match, setMatch, Tokens } from "./tokens";

// The symbols that begin a streak or a miss. A width is how many bits follow a number's highest set one.
/** A symbol below this is the width of a streak's length. This one is a streak of exactly 1,024. */
const LONGEST_STREAK: u32 = 10;
const PREDICTED_START: u32 = 11;
/** From this symbol on, the excess is the width of 1 plus the number of literals before a miss. */
const OTHER_START: u32 = 12;

// The symbols for a miss's end: that of one of the source's next matches, a short length, or a longer one's width.
const BOUNDARIES: u32 = 3;
const SHORT_LENGTH_BITS: u32 = 4;
const LONG_LENGTH: u32 = BOUNDARIES + (1 << SHORT_LENGTH_BITS);

/** Where a miss starts, seen from the start of the source's next match. */
enum Place {
  Level = 0,
  Before = 1,
  Inside = 2,
}

const PLACES = 3;
const MAX_LEAD = 2;
const REACHES = 8;
const START_CONTEXTS = (MAX_LEAD + 1) * 2 * 2;
const END_CONTEXTS = PLACES * REACHES;
const CONTEXTS = START_CONTEXTS + END_CONTEXTS + OFFSET_CONTEXTS;
export const ZSTD_MODEL_BYTES: usize = CONTEXT_BYTES * CONTEXTS + OFFSETS_BYTES + BUCKETS_BYTES + BATCH_BYTES;

let startContexts: usize = 0;
let endContexts: usize = 0;
let batch: usize = 0;
let source = changetype<Tokens>(0);
/** The last matches of the two lists, and how many literals the window has. */
let theirLast = changetype<Match>(0);
let last = changetype<Match>(0);
let literalCount: u32 = 0;

/**
 * `closeZstdTokens` has been called on the source. shifts.ts explains the two lists, and guess.ts the two buffers.
 */
export function openZstdModel(
  model: usize,
  sourceTokens: Tokens,
  alignment: usize,
  sourceShifts: usize,
  sourceShiftCount: u32,
  guesses: usize,
  unknown: usize,
  literals: u32,
): void {
  for (let context = 0; context < CONTEXTS; context++) resetContext(model + CONTEXT_BYTES * context);
  startContexts = model;
  endContexts = startContexts + CONTEXT_BYTES * START_CONTEXTS;
  source = sourceTokens;
  theirLast = source.last;
  literalCount = literals;
  const copies = model + CONTEXT_BYTES * CONTEXTS;
  openOffsets(source, endContexts + CONTEXT_BYTES * END_CONTEXTS, copies);
  openSourceShifts(sourceShifts, sourceShiftCount, copies + OFFSETS_BYTES);
  batch = copies + OFFSETS_BYTES + BUCKETS_BYTES;
  openAlignment(source, alignment);
  startGuessing(source, guesses, unknown, literals);
}

/** Returns the length of the code. If that is more than `capacity`, the code is of no use. */
export function encodeZstdMatches(closed: Tokens, out: usize, capacity: usize): usize {
  startEncoding(out, capacity, batch);
  codeMatches(closed);
  return finishEncoding() - out;
}

/** Fills empty tokens with `count` matches, and closes them. Their literals are only guessed at. */
export function decodeZstdMatches(empty: Tokens, count: u32, code: usize, length: usize): void {
  if (!empty.hasRoom(count, literalCount, 0)) refuse();
  startDecoding(code, length);
  empty.count = count;
  empty.literalCount = literalCount;
  codeMatches(empty);
  finishDecoding();
  closeZstdTokens(empty);
}

function widthOf(number: u32): u32 {
  return 31 - clz(number);
}

function placeOf(lead: i32): Place {
  return i32(lead !== 0) + i32(lead < 0);
}

/** Runs in both directions. The encoder too stores each match, which changes nothing, as it has those values. */
function codeMatches(window: Tokens): void {
  last = window.last;
  let done = window.match(0);
  let followsMiss = 0;
  while (done !== last) {
    const match = done.next;
    const position = done.end;
    const theirs = inline.always(predictorAt(position));
    const there = position + shift;
    const lead = max(0, theirs.start - there);
    const streak: u32 = isDecoding ? 0 : streakFrom(match, theirs, position + lead);
    const situation =
      (followsMiss * 2 + i32(theirs.previous.end === there)) * (MAX_LEAD + 1) + min(lead, MAX_LEAD);
    const symbol = codeSymbol(
      startContexts + CONTEXT_BYTES * situation,
      isDecoding ? 0 : startSymbol(match, lead, streak),
    );
    followsMiss = i32(symbol > LONGEST_STREAK);
    if (followsMiss) {
      inline.always(codeMiss(match, theirs, lead, symbol));
      done = match;
    } else {
      const count =
        (1 << symbol) | inline.always(codePlain(select<u32>(symbol, 0, symbol < LONGEST_STREAK), streak));
      done = copyStreak(match, theirs, lead, count);
    }
  }
  window.position = done.end + literalCount - done.literals;
  if (window.position >= MAX_POSITION) refuse();
  guessBetween(done.end, window.position, done.literals);
}

/** Checks and guesses the `run` of literals after `done`. Returns the source's match that predicts what follows. */
function passLiterals(done: Match, run: i32, theirs: Match): Match {
  const start = done.end + run;
  if (<u32>start >= <u32>MAX_POSITION || done.literals + run > literalCount) refuse();
  const there = done.end + shift;
  const lead = theirs.start - there;
  // Nearly always there are none, or they lie among the source's. One branch serves both cases.
  if (i32(run === 0) | (i32(there >= theirs.previous.end) & i32(run <= lead) & i32(start < shiftEnd))) {
    guessInOrder(done.literals, select<u32>(theirs.literals - lead, 0, run > 0), run);
    return theirs;
  }
  guessBetween(done.end, start, done.literals);
  return predictorAt(start);
}

function codeMiss(match: Match, expected: Match, lead: i32, symbol: u32): void {
  const done = match.previous;
  const isOther = symbol >= OTHER_START;
  const width = select<u32>(symbol - OTHER_START, 0, isOther);
  const stated = isDecoding ? 0 : match.start - done.end + 1;
  const low = inline.always(codePlain(width, stated));
  const run = select<i32>((1 << width) + low - 1, lead, isOther);
  const theirs = inline.always(passLiterals(done, run, expected));
  const start = done.end + run;
  const place = placeOf(theirs.start - shift - start);
  const value = codeOffset(match, start, theirs, place);
  const end = codeEnd(match, start, theirs, place);
  if (end >= MAX_POSITION) refuse();
  setMatch(match, start, end - start, done.literals + run, value);
}

function startSymbol(match: Match, lead: i32, streak: u32): u32 {
  if (streak > 0) return widthOf(streak);
  const run = match.start - match.previous.end;
  return run === lead ? PREDICTED_START : OTHER_START + widthOf(run + 1);
}

/** For the encoder: how many matches are as predicted. A streak ends where the alignment changes. */
function streakFrom(first: Match, theirFirst: Match, start: i32): u32 {
  const most = min<u32>(min(first.countTo(last), theirFirst.countTo(theirLast)), 1 << LONGEST_STREAK);
  let count: u32 = 0;
  for (; count < most; count++) {
    const match = first.plus(count);
    const theirs = theirFirst.plus(count);
    const isPlaced =
      match.start === (count === 0 ? start : theirs.start - shift) && match.end === theirs.end - shift;
    if (!isPlaced || match.start >= shiftEnd || match.value !== predictedValue(theirs.start, theirs.value))
      break;
  }
  return count;
}

/** Returns the last match. */
function copyStreak(first: Match, theirFirst: Match, lead: i32, count: u32): Match {
  const done = first.previous;
  const start = done.end + lead;
  if (start >= shiftEnd || count > min(first.countTo(last), theirFirst.countTo(theirLast))) refuse();
  inline.always(passLiterals(done, lead, theirFirst));
  const literals = done.literals + lead;
  const theirEnd = theirFirst.plus(count);
  const final = theirEnd.previous;
  const laterLiterals = final.literals - theirFirst.literals;
  if (final.start - shift >= shiftEnd || final.end - shift >= MAX_POSITION) refuse();
  if (laterLiterals > literalCount - literals) refuse();
  guessInOrder(literals, theirFirst.literals, laterLiterals);

  const change = i32x4(-shift, literals - theirFirst.literals, 0, -shift);
  let match = first;
  for (let theirs = theirFirst; theirs !== theirEnd; theirs = theirs.next, match = match.next) {
    const fields = v128.load(changetype<usize>(theirs));
    const value = inline.always(predictedValue(i32x4.extract_lane(fields, 0), i32x4.extract_lane(fields, 2)));
    v128.store(changetype<usize>(match), i32x4.replace_lane(i32x4.add(fields, change), 2, value));
  }
  first.start = start;
  skipTo(theirEnd);
  return match.previous;
}

/** A match mostly ends where one of the source's next few does, since the text stops recurring there. */
function codeEnd(match: Match, start: i32, theirs: Match, place: Place): i32 {
  const reach = min<u32>(widthOf(theirs.end - shift - start - MARGIN), REACHES - 1);
  const context = endContexts + CONTEXT_BYTES * (place * REACHES + reach);
  const symbol = codeSymbol(context, isDecoding ? 0 : endSymbol(match, theirs));
  const boundary = theirs.plus(min(symbol, BOUNDARIES - 1)).end - shift;
  const isLong = symbol >= LONG_LENGTH;
  const width = select<u32>(symbol - LONG_LENGTH + SHORT_LENGTH_BITS, 0, isLong);
  const stated = isDecoding ? 0 : match.end - start - MIN_MATCH;
  const low = inline.always(codePlain(width, stated));
  const excess = select<u32>((1 << width) | low, symbol - BOUNDARIES, isLong);
  return select<i32>(boundary, start + MIN_MATCH + excess, symbol < BOUNDARIES);
}

function endSymbol(match: Match, theirs: Match): u32 {
  for (let symbol: u32 = 0; symbol < BOUNDARIES; symbol++) {
    if (match.end === theirs.plus(symbol).end - shift) return symbol;
  }
  const excess = <u32>(match.end - match.start) - MIN_MATCH;
  return excess >> SHORT_LENGTH_BITS
    ? LONG_LENGTH + widthOf(excess) - SHORT_LENGTH_BITS
    : BOUNDARIES + excess;
}
