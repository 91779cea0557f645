// Matches become a block's stream of sequences, from the last to the first. As in read-sequences.ts, one loop takes
// the common ones and nothing else.

import { appendBits, bytesFor } from "../bits";
import { refuse } from "../heap";
import { Kind, MAX_BLOCK_BYTES, MIN_MATCH, matchCode, runCode } from "./alphabets";
import { accuracyOf, bitsBefore, columnExtraBits, columnOf, earlierState, fillWritingTable } from "./fse";
import { lowBits, unpackState } from "./streams";
import { Match } from "./tokens";

/** With a lower offset value, a common sequence fits one word. */
const SHORT_VALUES: u32 = 1 << 24;
/** Shorter runs are their own codes, and have no extra bits. */
const SHORT_RUNS: u32 = 16;
/** The columns of the commonest match lengths, which spares looking up their codes. */
const SHORT_MATCHES: u32 = 256;
const matchColumns = changetype<StaticArray<u64>>(memory.data(8 * SHORT_MATCHES, 16));

/** The stream is written up to here, and these are the states of the sequence that was written last. */
let nextBit: usize = 0;
let laterRun: u64 = 0;
let laterOffset: u64 = 0;
let laterMatch: u64 = 0;

function put(number: u64, bits: u32): void {
  nextBit = appendBits(nextBit, lowBits(number, bits), bits);
}

function stepBack(column: u64, later: u64): u64 {
  const bits = bitsBefore(column, later);
  put(later, bits);
  return earlierState(column, <u32>later >> bits);
}

function lastState(states: u32, kind: Kind): u64 {
  const size: u32 = 1 << accuracyOf(kind);
  return size + (unpackState(states, kind - Kind.Run) & (size - 1));
}

/** Only damaged tokens have the value 0. */
function offsetCodeOf(value: u32): u32 {
  return clz(value | 1) ^ 31;
}

/** Returns the address after the stream. Refuses to pass `end`. */
export function writeSequences(first: Match, last: Match, lastStates: u32, out: usize, end: usize): usize {
  for (let kind = Kind.Run; kind <= Kind.Match; kind++) fillWritingTable(kind);
  for (let excess: u32 = 0; excess < SHORT_MATCHES; excess++)
    matchColumns[excess] = columnOf(Kind.Match, matchCode(excess));
  laterRun = lastState(lastStates, Kind.Run);
  laterOffset = lastState(lastStates, Kind.Offset);
  laterMatch = lastState(lastStates, Kind.Match);
  nextBit = out * 8;
  store<u8>(out, 0);
  const stop = first.previous;
  for (let match = last; match !== stop; match = writeCommon(match.previous, stop, end)) {
    const run = <u32>(match.start - match.previous.end);
    const excess = <u32>(match.end - match.start) - MIN_MATCH;
    if ((run | excess) >= MAX_BLOCK_BYTES || nextBit >= end * 8) refuse();
    const runs = columnOf(Kind.Run, runCode(run));
    const matches = columnOf(Kind.Match, matchCode(excess));
    if (match !== last) {
      laterOffset = stepBack(columnOf(Kind.Offset, offsetCodeOf(match.value)), laterOffset);
      laterMatch = stepBack(matches, laterMatch);
      laterRun = stepBack(runs, laterRun);
    }
    // Each code starts at a multiple of its range, so its extra bits are the number's lowest.
    put(run, columnExtraBits(runs));
    put(excess, columnExtraBits(matches));
    put(match.value, offsetCodeOf(match.value));
  }
  put(laterMatch, accuracyOf(Kind.Match));
  put(laterOffset, accuracyOf(Kind.Offset));
  put(laterRun, accuracyOf(Kind.Run));
  if (nextBit >= end * 8) refuse();
  return bytesFor(appendBits(nextBit, 1, 1));
}

/** Shifts in the lowest `bits` of `number`, whose others are `top`. That takes fewer steps than a mask. */
function shiftIn(word: u64, number: u64, top: u64, bits: u64): u64 {
  return ((word - top) << bits) + number;
}

/** Returns the match that it stopped at: `stop`, a rare one, or one that would pass `end`. */
function writeCommon(from: Match, stop: Match, end: usize): Match {
  let bit = nextBit;
  /** The bits of the byte that is not full yet. A set bit lies above them, and above all that join them. */
  let pending = <u64>load<u8>(bit >> 3) | (u64(1) << (bit & 7));
  let runState = laterRun;
  let offsetState = laterOffset;
  let matchState = laterMatch;
  let match = from;
  // No sequence takes more than a word.
  const fitting = bit < end * 8 ? <u32>(end * 8 - bit) / 64 : 0;
  for (
    const until = from.plus(-min(stop.next.countTo(from), fitting));
    match !== until;
    match = match.previous
  ) {
    const ends = load<u64>(changetype<usize>(match) - 4);
    const rest = load<u64>(changetype<usize>(match) + 8);
    const start = <u32>(ends >> 32);
    const run = start - <u32>ends;
    if (run >= SHORT_RUNS) break;
    const excess = <u32>(rest >> 32) - start - MIN_MATCH;
    if (excess >= SHORT_MATCHES) break;
    const value = <u32>rest;
    if (value - 1 >= SHORT_VALUES - 1) break;

    const matches = matchColumns[excess];
    const extraBits = columnExtraBits(matches);
    let word = <u64>(((value - (excess >> extraBits)) << extraBits) + excess);
    const runs = columnOf(Kind.Run, run);
    const runBits = <u64>bitsBefore(runs, runState);
    const runTop = runState >> runBits;
    word = shiftIn(word, runState, runTop, runBits);
    const matchBits = <u64>bitsBefore(matches, matchState);
    const matchTop = matchState >> matchBits;
    word = shiftIn(word, matchState, matchTop, matchBits);
    const offsets = columnOf(Kind.Offset, clz(value) ^ 31);
    const offsetBits = <u64>bitsBefore(offsets, offsetState);
    const offsetTop = offsetState >> offsetBits;
    word = shiftIn(word, offsetState, offsetTop, offsetBits);
    word = shiftIn(word, pending, 1, bit & 7);
    store<u64>(bit >> 3, word);
    const count = <u32>clz(word) ^ 63;
    pending = word >> (count & 56);
    bit = (bit & ~7) + count;
    runState = earlierState(runs, <u32>runTop);
    matchState = earlierState(matches, <u32>matchTop);
    offsetState = earlierState(offsets, <u32>offsetTop);
  }
  store<u8>(bit >> 3, lowBits(pending, <u32>bit & 7));
  nextBit = bit;
  laterRun = runState;
  laterOffset = offsetState;
  laterMatch = matchState;
  return match;
}
