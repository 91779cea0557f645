// A block's stream of sequences becomes matches. With write-sequences.ts, this is most of a download's work. One
// loop takes the common sequences and nothing else, so that its variables fit the processor's registers.

import { readBits } from "../bits";
import { Kind, MAX_BLOCK_BYTES, MAX_OFFSET_CODE } from "./alphabets";
import {
  accuracyOf,
  allBitsOf,
  baseOf,
  extraBitsOf,
  fillReadingTable,
  nextOf,
  RARE,
  rowOf,
  stateOf,
  stepBitsOf,
} from "./fse";
import { literalCount, sequenceCount } from "./heads";
import { endMark, lowBits, packStates } from "./streams";
import { Match, setMatch, Tokens } from "./tokens";

export let lastStates: u32 = 0;
/** The stream is read down to here, and these are the rows of the next sequence's states. */
let nextBit: usize = 0;
let nextRun: u64 = 0;
let nextOffset: u64 = 0;
let nextMatch: u64 = 0;

function take(bits: u32): u32 {
  nextBit -= bits;
  return readBits(nextBit, bits);
}

/** Returns the sum of the matches' lengths, or -1 if they are invalid. */
export function readSequences(tokens: Tokens, stream: usize, end: usize): i32 {
  nextBit = endMark(stream, end);
  if (nextBit === 0) return -1;
  for (let kind = Kind.Run; kind <= Kind.Match; kind++) fillReadingTable(kind);
  nextRun = rowOf(Kind.Run, take(accuracyOf(Kind.Run)));
  nextOffset = rowOf(Kind.Offset, take(accuracyOf(Kind.Offset)));
  nextMatch = rowOf(Kind.Match, take(accuracyOf(Kind.Match)));

  const last = tokens.last.plus(sequenceCount);
  let position = tokens.position;
  let literals = tokens.literalCount;
  for (let match = tokens.last.next; ; match = match.next) {
    const first = match;
    match = readCommon(first, last, position, literals, stream * 8);
    if (match !== first) {
      position = match.previous.end;
      literals = match.previous.literals;
    }
    const isTooLong = position > tokens.position + <i32>MAX_BLOCK_BYTES;
    if (nextBit < stream * 8 || isTooLong || extraBitsOf(nextOffset) > MAX_OFFSET_CODE) return -1;
    const value = baseOf(nextOffset) + take(extraBitsOf(nextOffset));
    const length = baseOf(nextMatch) + take(extraBitsOf(nextMatch));
    const run = baseOf(nextRun) + take(extraBitsOf(nextRun));
    literals += run;
    setMatch(match, position + run, length, literals, value);
    position += run + length;
    if (match === last) break;
    nextRun = rowOf(Kind.Run, nextOf(nextRun) + take(stepBitsOf(nextRun)));
    nextMatch = rowOf(Kind.Match, nextOf(nextMatch) + take(stepBitsOf(nextMatch)));
    nextOffset = rowOf(Kind.Offset, nextOf(nextOffset) + take(stepBitsOf(nextOffset)));
  }
  lastStates = packStates(
    stateOf(Kind.Run, nextRun),
    stateOf(Kind.Offset, nextOffset),
    stateOf(Kind.Match, nextMatch),
  );
  const used = literals - tokens.literalCount;
  const matched = position - tokens.position - used;
  const isExact = nextBit === stream * 8 && used <= literalCount && literalCount + matched <= MAX_BLOCK_BYTES;
  return isExact ? matched : -1;
}

/**
 * Reads common sequences, and returns the first match not read: the last, a rare one, or one past the stream's start.
 */
function readCommon(first: Match, last: Match, position: i32, literals: u32, firstBit: usize): Match {
  let bit = nextBit;
  let runRow = nextRun;
  let offsetRow = nextOffset;
  let matchRow = nextMatch;
  /** The count of literals in the high half and the position in the low, as in a match's first two fields. */
  let place = <u64>(<u32>position) | ((<u64>literals) << 32);
  let match = first;
  for (; match !== last; match = match.next) {
    if (bit < firstBit) break;
    const rows = <u32>runRow + <u32>offsetRow + <u32>matchRow;
    const bits = allBitsOf(rows);
    if (bits >= RARE) break;
    // The address does not depend on the rows, so the processor can overlap this load with theirs.
    const word = load<u64>((bit >> 3) - 7) >> <u64>(56 + (<u32>bit & 7) - bits);
    bit -= bits;
    place += (runRow >> 32) * 0x1_0000_0001;
    store<u64>(changetype<usize>(match), place);
    const extras = <u32>(word >> <u64>rows);
    // Shifts use only the lowest bits of their counts, so those need no masks.
    const lengthBits = (<u32>matchRow >> 8) - <u32>matchRow;
    place += baseOf(matchRow) + lowBits(extras, lengthBits);
    const value = baseOf(offsetRow) + ((extras >> lengthBits) & (baseOf(offsetRow) - 1));
    store<u64>(changetype<usize>(match) + 8, (place << 32) | value);

    const afterOffset = <u32>word >> <u32>offsetRow;
    offsetRow = rowOf(Kind.Offset, nextOf(offsetRow) + lowBits(word, <u32>offsetRow));
    const afterMatch = afterOffset >> <u32>matchRow;
    matchRow = rowOf(Kind.Match, nextOf(matchRow) + lowBits(afterOffset, <u32>matchRow));
    runRow = rowOf(Kind.Run, nextOf(runRow) + lowBits(afterMatch, <u32>runRow));
  }
  nextBit = bit;
  nextRun = runRow;
  nextOffset = offsetRow;
  nextMatch = matchRow;
  return match;
}
