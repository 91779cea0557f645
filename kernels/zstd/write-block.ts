// Rebuilds a window from its tokens, piece by piece. Damaged tokens are refused or give wrong bytes.

import { appendBits, bytesFor } from "../bits";
import { refuse } from "../heap";
import { Kind, MAX_BLOCK_BYTES, MAX_OFFSET_CODE, MIN_MATCH, matchCode, runCode } from "./alphabets";
import { accuracyOf, bitsBefore, columnOf, earlierState, extraBitsOf, fillWritingTable } from "./fse";
import {
  blockBytes,
  hasAllTables,
  hasFourStreams,
  Literals,
  literalCount,
  literalsBytes,
  literalsType,
  readFirstHead,
  readSecondHead,
  sequenceCount,
} from "./heads";
import { assignCodes, writeHuffmanStream } from "./huffman";
import { JUMP_TABLE_BYTES, lowBits, unpackState } from "./streams";
import { OFFSET_BITS, OFFSET_MASK, REPEAT_CODES, Tokens } from "./tokens";

/** What takes a reader from one sequence's three states to the next one's. */
const MAX_STEP_BITS: u32 = 9 + 8 + 9;

let tokens = changetype<Tokens>(0);
/** How many of the tokens' matches and literals are written. */
let matchesDone: u32 = 0;
let literalsDone: u32 = 0;
let out: usize = 0;
let outEnd: usize = 0;

export function startZstdWindow(closed: Tokens, window: usize, length: usize): void {
  tokens = closed;
  matchesDone = 0;
  literalsDone = 0;
  out = window;
  outEnd = window + length;
}

export function endZstdWindow(): void {
  if (out !== outEnd || matchesDone !== tokens.count || literalsDone !== tokens.literalCount) refuse();
}

function copy(from: usize, length: usize): void {
  if (length > outEnd - out) refuse();
  memory.copy(out, from, length);
  out += length;
}

/** Returns where they start. */
function takeLiterals(count: u32): usize {
  if (count > tokens.literalCount - literalsDone) refuse();
  literalsDone += count;
  return tokens.literals + literalsDone - count;
}

export function writeZstdBytes(count: u32): void {
  copy(takeLiterals(count), count);
}

/** `heads` holds the block's two heads, one after the other. */
export function writeZstdBlock(heads: usize, length: usize, lastStates: u32): void {
  const secondHead = readFirstHead(heads, heads + length);
  if (secondHead === 0 || readSecondHead(secondHead, heads + length) !== heads + length) refuse();
  if (!hasAllTables() || sequenceCount > tokens.count - matchesDone) refuse();
  const end = out + blockBytes(heads);
  const firstLiteral = literalsDone;
  copy(heads, secondHead - heads);
  const literalsEnd = out + literalsBytes;
  writeLiterals(takeLiterals(literalCount));
  if (out !== literalsEnd) refuse();
  copy(secondHead, heads + length - secondHead);
  if (sequenceCount > 0) writeSequences(firstLiteral, lastStates);
  if (out !== end) refuse();
}

function writeLiterals(literals: usize): void {
  if (literalsType === Literals.Raw) copy(literals, literalCount);
  if (literalsType <= Literals.Single) return;
  assignCodes();
  const jumps = out;
  const quarter = hasFourStreams ? (literalCount + 3) >> 2 : 0;
  if (quarter * 3 > literalCount) refuse();
  if (hasFourStreams) out += JUMP_TABLE_BYTES;
  for (let stream: u32 = 0; hasFourStreams && stream < 3; stream++) {
    const after = writeHuffmanStream(literals + stream * quarter, quarter, out, outEnd);
    store<u16>(jumps + 2 * stream, after - out);
    out = after;
  }
  out = writeHuffmanStream(literals + quarter * 3, literalCount - quarter * 3, out, outEnd);
}

function lastState(states: u32, kind: Kind): u32 {
  return (1 << accuracyOf(kind)) + lowBits(unpackState(states, kind - Kind.Run), accuracyOf(kind));
}

/** Goes from the last sequence to the first. The block's literals start at `firstLiteral`. */
function writeSequences(firstLiteral: u32, lastStates: u32): void {
  if (out >= outEnd) refuse();
  for (let kind = Kind.Run; kind <= Kind.Match; kind++) fillWritingTable(kind);
  let runState = lastState(lastStates, Kind.Run);
  let offsetState = lastState(lastStates, Kind.Offset);
  let matchState = lastState(lastStates, Kind.Match);
  const first = tokens.match(matchesDone + 1);
  const last = first.plus(sequenceCount - 1);
  // The first match's literals may begin in an earlier piece. The match before it is written already.
  first.previous.literals = firstLiteral;
  const end = outEnd;
  let at = out;
  // Bits that are not stored for good yet. Between two sequences they are 7 and the later one's extra bits.
  let pending: u64 = 0;
  let count: u32 = 0;
  for (let match = last; match !== first.previous; match = match.previous) {
    const run = match.literals - match.previous.literals;
    const excess = <u32>(match.end - match.start) - MIN_MATCH;
    const source = match.source;
    const value = select<u32>(source >> OFFSET_BITS, source + REPEAT_CODES, source > OFFSET_MASK);
    const offsetCode: u32 = 31 - clz(value);
    if ((run | excess) >= MAX_BLOCK_BYTES || offsetCode > MAX_OFFSET_CODE || at >= end) refuse();
    const runs = columnOf(Kind.Run, inline.always(runCode(run)));
    const offsets = columnOf(Kind.Offset, offsetCode);
    const matches = columnOf(Kind.Match, inline.always(matchCode(excess)));
    if (match !== last) {
      const offsetBits = bitsBefore(offsets, offsetState);
      const matchBits = bitsBefore(matches, matchState);
      const runBits = bitsBefore(runs, runState);
      const steps = (lowBits(runState, runBits) << matchBits) | lowBits(matchState, matchBits);
      pending |= (<u64>((steps << offsetBits) | lowBits(offsetState, offsetBits))) << count;
      count += offsetBits + matchBits + runBits;
      offsetState = earlierState(Kind.Offset, offsets, offsetState >> offsetBits);
      matchState = earlierState(Kind.Match, matches, matchState >> matchBits);
      runState = earlierState(Kind.Run, runs, runState >> runBits);
    }
    store<u64>(at, pending);
    at += count >> 3;
    pending >>= count & ~7;
    count &= 7;
    // Each code starts at a multiple of its range, so its extra bits are the value's lowest.
    pending |=
      (<u64>(
        ((lowBits(excess, extraBitsOf(matches)) << extraBitsOf(runs)) | lowBits(run, extraBitsOf(runs)))
      )) << count;
    count += extraBitsOf(runs + matches);
    if (count + offsetCode + MAX_STEP_BITS >= 64) {
      store<u64>(at, pending);
      at += count >> 3;
      pending >>= count & ~7;
      count &= 7;
    }
    pending |= (<u64>lowBits(value, offsetCode)) << count;
    count += offsetCode;
  }
  store<u64>(at, pending);
  let bit = appendState(at * 8 + count, Kind.Match, matchState);
  bit = appendState(bit, Kind.Offset, offsetState);
  bit = appendState(bit, Kind.Run, runState);
  if (bit >= end * 8) refuse();
  out = bytesFor(appendBits(bit, 1, 1));
  matchesDone += sequenceCount;
}

function appendState(bit: usize, kind: Kind, state: u32): usize {
  return appendBits(bit, lowBits(state, accuracyOf(kind)), accuracyOf(kind));
}
