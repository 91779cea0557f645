// Codes a window's matches, as predicted by the source's at the same place in the text. Most come in streaks that
// are just the source's matches again. docs/zstd-codec.md is the specification.

import { refuse } from "../heap";
import { MAX_BLOCK_BYTES, MIN_MATCH } from "./alphabets";
import { guessAfter, guessInOrder, startGuessing } from "./guess";
import {
  CONTEXT_BYTES,
  codeFlag,
  codeNumber,
  codeTree,
  finishCoding,
  isDecoding,
  NUMBER_BYTES,
  startCoding,
} from "./range-coder";
import { follower, shiftAt } from "./shifts";
import { closeZstdTokens, MAX_POSITION, Match, OFFSET_BITS, OFFSET_MASK, setMatch, Tokens } from "./tokens";

/** A match of the source predicts one only if more than this is left of it. */
const MARGIN = <i32>MIN_MATCH - 1;
const ENDS_TRIED = 3;
const CANDIDATES = 3;
/** What lies further back is slow to look up, and seldom helps. */
const NEAR_OFFSET = 1 << 16;

/** Where a position lies, seen from the source's next match. */
enum Place {
  /** Where the source has the same boundary: the end of the match before, or the start of this one. */
  Level = 0,
  Before = 1,
  Inside = 2,
}

/** How the last match came by its offset. */
enum Origin {
  Predicted = 0,
  Repeated = 1,
  Relative = 2,
  New = 3,
  Streak = 4,
}

// Where each family of contexts starts in the model. Each line adds the size of the family before it.
const HIT: usize = 0;
const START: usize = HIT + CONTEXT_BYTES * 3 * 5;
const IS_REPEAT: usize = START + CONTEXT_BYTES * 3 * 4;
const REPEAT: usize = IS_REPEAT + CONTEXT_BYTES * 36 * 2;
const CANDIDATE: usize = REPEAT + CONTEXT_BYTES * 2 * 4;
const ENDS_AT: usize = CANDIDATE + CONTEXT_BYTES * CANDIDATES * 36;
const ENDS_BEFORE: usize = ENDS_AT + CONTEXT_BYTES * 5 * 4 * 6;
const STREAK: usize = ENDS_BEFORE + CONTEXT_BYTES * 5 * 4 * 6;
const RUN: usize = STREAK + NUMBER_BYTES;
const OFFSET: usize = RUN + NUMBER_BYTES * 3 * 4;
const LENGTH: usize = OFFSET + NUMBER_BYTES;
/** For each slice of 8 positions that a missed match has copied from: the slice, and the match's offset. */
const COPIES: usize = LENGTH + NUMBER_BYTES * 2 * 7;
const COPY_SLOTS = 8192;
export const ZSTD_MODEL_BYTES: usize = COPIES + 8 * COPY_SLOTS;

let model: usize = 0;
let source = changetype<Tokens>(0);
let window = changetype<Tokens>(0);
let sourceShifts: usize = 0;
let sourceShiftPairs: u32 = 0;
let origin = Origin.Streak;

/** The source is closed. The lists are those of shifts.ts, and the last two buffers those of guess.ts. */
export function openZstdModel(
  buffer: usize,
  sourceTokens: Tokens,
  alignment: usize,
  shifts: usize,
  shiftCount: u32,
  guesses: usize,
  known: usize,
): void {
  memory.fill(buffer, 0, ZSTD_MODEL_BYTES);
  model = buffer;
  source = sourceTokens;
  sourceShifts = shifts;
  sourceShiftPairs = shiftCount + 1;
  origin = Origin.Streak;
  follower.open(source, alignment);
  startGuessing(source, guesses, known);
}

/** Returns the length of the code. If that is more than `capacity`, the code is of no use. */
export function encodeZstdMatches(closed: Tokens, out: usize, capacity: usize): usize {
  startCoding(out, capacity, false);
  codeMatches(closed);
  return finishCoding() - out;
}

/** Fills empty tokens with `count` matches, and closes them. Their literals are only guessed at. */
export function decodeZstdMatches(
  empty: Tokens,
  count: u32,
  literals: u32,
  code: usize,
  length: usize,
): void {
  if (!empty.hasRoom(count, literals, 0)) refuse();
  startCoding(code, length, true);
  empty.count = count;
  empty.literalCount = literals;
  codeMatches(empty);
  if (finishCoding() !== code + length) refuse();
  closeZstdTokens(empty);
}

function flag(family: usize, index: i32, value: bool): bool {
  return codeFlag(model + family + CONTEXT_BYTES * index, value);
}

/** The offset that leads from `start` in the window to the counterpart of `from` in the source. */
function offsetTo(start: i32, from: i32): i32 {
  return (start - from + inline.always(shiftAt(sourceShifts, sourceShiftPairs, from))) & OFFSET_MASK;
}

function predictorAt(position: i32): Match {
  const theirs = follower.seek(position);
  return theirs.end > position + follower.shift + MARGIN ? theirs : theirs.next;
}

function codeMatches(tokens: Tokens): void {
  window = tokens;
  let done = tokens.match(0);
  while (done !== tokens.last) {
    const position = done.end;
    const theirs = predictorAt(position);
    const there = position + follower.shift;
    const start = position + max(0, theirs.start - there);
    let place = Place.Level;
    if (theirs.previous.end !== there) place = theirs.start < there ? Place.Inside : Place.Before;
    const streak: u32 = isDecoding ? 0 : streakFrom(done.next, theirs, start);
    if (flag(HIT, place * 5 + origin, streak > 0))
      done = copyStreak(done.next, theirs, start, codeNumber(model + STREAK, streak));
    else done = codeMiss(done.next, place, start);
  }
  tokens.position = done.end + tokens.literalCount - done.literals;
  if (tokens.position >= MAX_POSITION) refuse();
  guessAfter(done, tokens.position);
}

/** `theirs` as the window would have it. The offset of a repeat code is of no account. */
function predictedSource(theirs: Match, shift: i32): u32 {
  const start = theirs.start - shift;
  const from = theirs.start - theirs.offset;
  return (theirs.source & ~OFFSET_MASK) | inline.always(offsetTo(start, from));
}

/** For the encoder: how many matches are as predicted. A streak ends where the alignment changes. */
function streakFrom(first: Match, theirFirst: Match, start: i32): u32 {
  const shift = follower.shift;
  const most = min(window.countFrom(first), source.countFrom(theirFirst));
  let count: u32 = 0;
  for (
    let match = first, theirs = theirFirst;
    count < most;
    match = match.next, theirs = theirs.next, count++
  ) {
    const isPlaced =
      match.start === (count === 0 ? start : theirs.start - shift) && match.end === theirs.end - shift;
    const isSame =
      match.repeat > 0 ? match.repeat === theirs.repeat : match.source === predictedSource(theirs, shift);
    if (!isPlaced || !isSame || match.start >= follower.until) break;
  }
  return count;
}

/** Checks a match's start, guesses the literals before it, and returns how many there are all told. */
function reach(match: Match, start: i32): u32 {
  const literals = match.previous.literals + start - match.previous.end;
  if (start >= MAX_POSITION || literals > window.literalCount) refuse();
  guessAfter(match.previous, start);
  return literals;
}

/** Returns the last match. When encoding, this and `codeMiss` write what the matches hold already. */
function copyStreak(first: Match, theirFirst: Match, start: i32, count: u32): Match {
  if (count > min(window.countFrom(first), source.countFrom(theirFirst))) refuse();
  const shift = follower.shift;
  const theirLast = theirFirst.plus(count - 1);
  if (max(start, theirLast.start - shift) >= follower.until) refuse();
  const literals = reach(first, start);
  const laterLiterals = theirLast.literals - theirFirst.literals;
  if (theirLast.end - shift >= MAX_POSITION || laterLiterals > window.literalCount - literals) refuse();
  guessInOrder(literals, theirFirst.literals, laterLiterals);

  const change = i32x4(-shift, -shift, literals - theirFirst.literals, 0);
  const last = first.plus(count - 1);
  for (
    let match = first, theirs = theirFirst;
    match !== last.next;
    match = match.next, theirs = theirs.next
  ) {
    v128.store(changetype<usize>(match), i32x4.add(v128.load(changetype<usize>(theirs)), change));
    match.source = inline.always(predictedSource(theirs, shift));
  }
  first.start = start;
  follower.skipTo(theirLast);
  origin = Origin.Streak;
  return last;
}

function codeMiss(match: Match, place: Place, predictedStart: i32): Match {
  const position = match.previous.end;
  const runContext = place * 4 + min(predictedStart - position, 3);
  const startsThere = flag(START, runContext, match.start === predictedStart);
  const start = startsThere
    ? predictedStart
    : position + codeNumber(model + RUN + NUMBER_BYTES * runContext, match.start - position + 1) - 1;
  const literals = reach(match, start);

  const theirs = predictorAt(start);
  const lead = theirs.start - follower.shift - start;
  const startPlace = lead === 0 ? Place.Level : lead > 0 ? Place.Before : Place.Inside;
  const context = ((startPlace * 2 + i32(startsThere)) * 3 + place) * 2 + i32(theirs.repeat !== 0);
  const hasRun = i32(start > position);
  const spelling = flag(IS_REPEAT, context * 2 + hasRun, match.repeat !== 0)
    ? codeRepeat(match.repeat, hasRun)
    : codeOffset(match.offset, start, theirs, context);
  const end = codeEnd(match.end, start, theirs, startPlace);
  if (end >= MAX_POSITION) refuse();
  setMatch(match, start, end - start, literals, spelling);
  return match;
}

function codeRepeat(value: u32, hasRun: i32): u32 {
  const repeat = codeTree(model + REPEAT + CONTEXT_BYTES * 4 * hasRun, 2, value);
  if (repeat === 0) refuse();
  origin = Origin.Repeated;
  return repeat << OFFSET_BITS;
}

function codeOffset(value: i32, start: i32, theirs: Match, context: i32): u32 {
  const from = start + follower.shift - theirs.offset;
  const predicted = offsetTo(start, from);
  let offset = 0;
  for (let index = 0; index < CANDIDATES && offset === 0; index++) {
    const guess =
      index === 0 ? predicted : index === 1 ? toCopy(start, predicted) : toOriginal(start, theirs, from);
    if (guess !== 0 && flag(CANDIDATE, index * 36 + context, value === guess)) offset = guess;
    origin = index === 0 ? Origin.Predicted : Origin.Relative;
  }
  if (offset === 0) {
    offset = codeNumber(model + OFFSET, value);
    origin = Origin.New;
  }
  store<i32>(copySlot(start - offset), (start - offset) >> 3);
  store<i32>(copySlot(start - offset), offset, 4);
  return offset;
}

// A compressor that chose another offset has mostly found the same text in another place. These two name such
// places, or give 0: a copy that the window has made of the predicted text, and what the source copied that from.

function toCopy(start: i32, predicted: i32): i32 {
  const slot = copySlot(start - predicted);
  const copy = load<i32>(slot, 4);
  return copy !== 0 && load<i32>(slot) === (start - predicted) >> 3 ? (predicted - copy) & OFFSET_MASK : 0;
}

function toOriginal(start: i32, theirs: Match, from: i32): i32 {
  if (theirs.offset >= NEAR_OFFSET) return 0;
  const before = min(source.count + 1 - source.countFrom(theirs), theirs.offset / MIN_MATCH + 2);
  const further = source.find(from + MARGIN, theirs.plus(-before), before).offset;
  return further === 0 ? 0 : offsetTo(start, from - further);
}

function copySlot(position: i32): usize {
  return model + COPIES + 8 * ((position >> 3) & (COPY_SLOTS - 1));
}

/** A match mostly ends where one of the source's next few does, since the text stops recurring there. */
function codeEnd(end: i32, start: i32, first: Match, place: Place): i32 {
  let passed = start + MARGIN;
  let tried = 0;
  let distance = 0;
  for (let theirs = first; ; theirs = theirs.next, tried++) {
    const boundary = theirs.end - follower.shift;
    const isTried = tried < ENDS_TRIED && boundary - passed <= <i32>MAX_BLOCK_BYTES;
    distance = isTried ? min(32 - clz(boundary - passed), 6) : 0;
    if (!isTried) break;
    const context = ((tried === 0 ? place : 2 + tried) * 4 + origin) * 6 + distance - 1;
    if (flag(ENDS_AT, context, end === boundary)) return boundary;
    if (distance > 1 && flag(ENDS_BEFORE, context, end < boundary)) break;
    passed = boundary;
  }
  return passed + codeNumber(model + LENGTH + NUMBER_BYTES * (distance * 2 + i32(tried > 0)), end - passed);
}
