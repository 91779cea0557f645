// Codes a window's matches, each as predicted by the source's match at the same place in the text. Most are just
// that match again, and cost a fraction of a bit. docs/zstd-codec.md is the specification.

import { refuse } from "../heap";
import { MAX_BLOCK_BYTES, MIN_MATCH } from "./alphabets";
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
import { forgetRepeats, rankOf, repeatedOffset, useOffset } from "./repeats";
import { follower, shiftAt } from "./shifts";
import { endTokens, MAX_POSITION, Match, OFFSET_BITS, OFFSET_MASK, setMatch, Tokens } from "./tokens";

/** A match of the source predicts one only if this much more of it is left. */
const MARGIN = <i32>MIN_MATCH - 1;
const MAX_STREAK_BITS = 11;
const ENDS_TRIED = 3;

/** Where a position lies, seen from the source's next match. */
enum Place {
  /** Where the source has the same boundary: the end of the match before, or the start of this one. */
  Level = 0,
  Before = 1,
  Inside = 2,
}

/** How a match that was not predicted came by its offset. */
enum Origin {
  Predicted = 0,
  Repeated = 1,
  Relative = 2,
  New = 3,
}

// Where each family of contexts starts in the model. Each line adds the size of the family before it.
const HIT: usize = 0;
const START: usize = HIT + CONTEXT_BYTES * 3 * 12 * 2;
const IS_REPEAT: usize = START + CONTEXT_BYTES * 3 * 4;
const REPEAT: usize = IS_REPEAT + CONTEXT_BYTES * 36 * 2;
const CANDIDATE: usize = REPEAT + CONTEXT_BYTES * 2 * 4;
const ENDS_AT: usize = CANDIDATE + CONTEXT_BYTES * 4 * 36;
const ENDS_BEFORE: usize = ENDS_AT + CONTEXT_BYTES * 5 * 4 * 6;
const RUN: usize = ENDS_BEFORE + CONTEXT_BYTES * 5 * 4 * 6;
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
let origin = Origin.New;

/** The source is closed. The lists are those of shifts.ts. */
export function openZstdModel(
  buffer: usize,
  sourceTokens: Tokens,
  alignment: usize,
  shifts: usize,
  shiftCount: u32,
): void {
  memory.fill(buffer, 0, ZSTD_MODEL_BYTES);
  model = buffer;
  source = sourceTokens;
  sourceShifts = shifts;
  sourceShiftPairs = shiftCount + 1;
  follower.open(source, alignment);
}

/** Returns the length of the code. If that is more than `capacity`, the code is of no use. */
export function encodeZstdMatches(closed: Tokens, out: usize, capacity: usize): usize {
  startCoding(out, capacity, false);
  codeMatches(closed, closed.count);
  return finishCoding() - out;
}

/** Fills empty tokens with `count` matches, and closes them. Their literals are still to be filled in. */
export function decodeZstdMatches(
  empty: Tokens,
  count: u32,
  literals: u32,
  code: usize,
  length: usize,
): void {
  if (!empty.hasRoom(count, literals, 0)) refuse();
  startCoding(code, length, true);
  empty.literalCount = literals;
  codeMatches(empty, count);
  const last = empty.match(count);
  empty.count = count;
  empty.position = last.end + literals - last.literals;
  if (finishCoding() !== code + length || empty.position >= MAX_POSITION) refuse();
  endTokens(empty);
}

function flag(family: usize, index: i32, value: bool): bool {
  return codeFlag(model + family + CONTEXT_BYTES * index, value);
}

function bitLength(value: i32): i32 {
  return 32 - clz(value);
}

/** The offset that leads from `start` in the window to the counterpart of `from` in the source. */
function offsetTo(start: i32, from: i32): i32 {
  return (start - from + shiftAt(sourceShifts, sourceShiftPairs, from)) & OFFSET_MASK;
}

function codeMatches(tokens: Tokens, count: u32): void {
  window = tokens;
  forgetRepeats();
  let streak = 0;
  for (let number: u32 = 1; number <= count; number++) {
    const match = tokens.match(number);
    const position = match.previous.end;
    const theirs = inline.always(follower.seek(position, MARGIN));
    const shift = follower.shift;
    const start = max(position, theirs.start - shift);
    const end = theirs.end - shift;
    const rank = rankOf(theirs.repeat, start - position);
    const spelled = inline.always(offsetTo(start, start + shift - theirs.offset));
    const offset = select<u32>(inline.always(repeatedOffset(rank)), spelled, rank !== 0);
    const predicted = (theirs.source & ~OFFSET_MASK) | offset;

    let place = Place.Level;
    if (theirs.previous.end !== position + shift)
      place = theirs.start < position + shift ? Place.Inside : Place.Before;
    const context = (place * 12 + min(bitLength(streak), MAX_STREAK_BITS)) * 2 + i32(rank !== 0);
    const isHit = !isDecoding && match.start === start && match.end === end && match.source === predicted;
    if (inline.always(codeFlag(model + HIT + CONTEXT_BYTES * context, isHit))) {
      inline.always(settle(match, start, end, predicted));
      inline.always(useOffset(offset, rank));
      streak++;
    } else {
      codeMiss(number, place, start);
      streak = 0;
    }
  }
}

/** When encoding, this writes what the match holds already. */
function settle(match: Match, start: i32, end: i32, spelling: u32): void {
  const literals = match.previous.literals + start - match.previous.end;
  if (<u32>end >= <u32>MAX_POSITION || literals > window.literalCount) refuse();
  setMatch(match, start, end - start, literals, spelling);
}

function codeMiss(number: u32, place: Place, predictedStart: i32): void {
  const match = window.match(number);
  const position = match.previous.end;
  const runContext = place * 4 + min(predictedStart - position, 3);
  const startsThere = flag(START, runContext, match.start === predictedStart);
  const start = startsThere
    ? predictedStart
    : position + codeNumber(model + RUN + NUMBER_BYTES * runContext, match.start - position + 1) - 1;
  if (start >= MAX_POSITION) refuse();

  const theirs = follower.seek(start, MARGIN);
  const lead = theirs.start - follower.shift - start;
  const startPlace = lead === 0 ? Place.Level : lead > 0 ? Place.Before : Place.Inside;
  const context = ((startPlace * 2 + i32(startsThere)) * 3 + place) * 2 + i32(theirs.repeat !== 0);
  const spelling = codeSource(number, start, theirs, context);
  settle(match, start, codeEnd(match.end, start, theirs, startPlace), spelling);
}

function codeSource(number: u32, start: i32, theirs: Match, context: i32): u32 {
  const match = window.match(number);
  const run = start - match.previous.end;
  const from = start + follower.shift - theirs.offset;
  const predicted = offsetTo(start, from);
  if (flag(IS_REPEAT, context * 2 + i32(run === 0), match.repeat !== 0)) {
    const repeat = codeTree(model + REPEAT + CONTEXT_BYTES * 4 * i32(run === 0), 2, match.repeat);
    if (repeat === 0) refuse();
    const repeated = repeatedOffset(rankOf(repeat, run));
    useOffset(repeated, rankOf(repeat, run));
    origin = repeated === predicted ? Origin.Predicted : Origin.Repeated;
    return (repeat << OFFSET_BITS) | repeated;
  }

  let offset = 0;
  for (let index = 0; index < 4 && offset === 0; index++) {
    const guess = candidate(index, number, start, from, predicted) & OFFSET_MASK;
    if (guess !== 0 && flag(CANDIDATE, index * 36 + context, match.offset === guess)) offset = guess;
    origin = index === 0 ? Origin.Predicted : Origin.Relative;
  }
  if (offset === 0) {
    offset = codeNumber(model + OFFSET, match.offset);
    origin = Origin.New;
  }
  store<i32>(copySlot(start - offset), (start - offset) >> 3);
  store<i32>(copySlot(start - offset), offset, 4);
  useOffset(offset, 0);
  return offset;
}

function copySlot(position: i32): usize {
  return model + COPIES + 8 * ((position >> 3) & (COPY_SLOTS - 1));
}

/**
 * Offsets that lead to other places with the same text as the predicted one: to what that was copied from, in the
 * source or in the window, and to a copy of it. Gives 0 where there is none.
 */
function candidate(index: i32, number: u32, start: i32, from: i32, predicted: i32): i32 {
  if (index === 0) return predicted;
  if (index === 1) {
    const further = source.find(from + MARGIN, 1, source.count + 1).offset;
    return further === 0 || from < 0 ? 0 : offsetTo(start, from - further);
  }
  const ours = start - predicted;
  if (index === 2) {
    const copy = load<i32>(copySlot(ours), 4);
    return copy !== 0 && load<i32>(copySlot(ours)) === ours >> 3 ? predicted - copy : 0;
  }
  if (ours < 0 || ours + MARGIN >= window.match(number - 1).end) return 0;
  return predicted + window.find(ours + MARGIN, 1, number - 1).offset;
}

/** A match mostly ends where one of the source's next few does, since the text stops recurring there. */
function codeEnd(end: i32, start: i32, first: Match, place: Place): i32 {
  let passed = start + MARGIN;
  let theirs = first;
  let tried = 0;
  let reach = 0;
  for (; ; tried++) {
    const boundary = theirs.end - follower.shift;
    const isTried = tried < ENDS_TRIED && boundary - passed <= <i32>MAX_BLOCK_BYTES;
    reach = isTried ? min(bitLength(boundary - passed), 6) : 0;
    if (!isTried) break;
    const context = ((tried === 0 ? place : 2 + tried) * 4 + origin) * 6 + reach - 1;
    if (flag(ENDS_AT, context, end === boundary)) return boundary;
    if (reach > 1 && flag(ENDS_BEFORE, context, end < boundary)) break;
    passed = boundary;
    theirs = theirs.next;
  }
  return passed + codeNumber(model + LENGTH + NUMBER_BYTES * (reach * 2 + i32(tried > 0)), end - passed);
}
