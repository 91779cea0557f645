// Undoes a compressed block's entropy layer. It takes only blocks that write-block.ts gives back bit for bit:
// every stream must be used up exactly, and then each value has one spelling.

import { peekBits, readBits } from "../bits";
import { results } from "../heap";
import { Kind, MAX_BLOCK_BYTES, MAX_OFFSET_CODE } from "./alphabets";
import { accuracyOf, baseOf, extraBitsOf, fillReadingTable, nextOf, rowOf, stepBitsOf } from "./fse";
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
import { assignCodes, fillLookup, readHuffmanStream } from "./huffman";
import { endMark, JUMP_TABLE_BYTES, lowBits, packStates } from "./streams";
import { OFFSET_BITS, REPEAT_CODES, setMatch, Tokens } from "./tokens";

let lastStates: u32 = 0;

/**
 * Adds the block to the tokens. False if it is invalid or there is no room, which leaves the tokens as they
 * were. Results: the length of its first head, the offset and length of its second, and its last states.
 */
export function readZstdBlock(tokens: Tokens, block: usize, length: usize): bool {
  const end = block + length;
  const literals = length === blockBytes(block) ? readFirstHead(block, end) : 0;
  const secondHead = literals + literalsBytes;
  const stream: usize = literals === 0 ? 0 : readSecondHead(secondHead, end);
  if (stream === 0 || !hasAllTables() || !tokens.hasRoom(sequenceCount, literalCount, MAX_BLOCK_BYTES))
    return false;
  if (!readLiterals(literals, secondHead, tokens.literals + tokens.literalCount)) return false;
  lastStates = 0;
  const matched = sequenceCount > 0 ? readSequences(tokens, stream, end) : 0;
  if (matched < 0 || (sequenceCount === 0 && stream !== end)) return false;
  tokens.count += sequenceCount;
  tokens.literalCount += literalCount;
  tokens.position += literalCount + matched;
  results[0] = literals - block;
  results[1] = secondHead - block;
  results[2] = stream - secondHead;
  results[3] = lastStates;
  return true;
}

function readLiterals(start: usize, end: usize, out: usize): bool {
  if (literalsType === Literals.Raw) memory.copy(out, start, literalCount);
  if (literalsType === Literals.Single) memory.fill(out, load<u8>(start - 1), literalCount);
  if (literalsType <= Literals.Single) return true;
  assignCodes();
  fillLookup();
  if (!hasFourStreams) return readHuffmanStream(start, end, out, literalCount);
  const quarter = (literalCount + 3) >> 2;
  let at = start + JUMP_TABLE_BYTES;
  if (at > end || quarter * 3 > literalCount) return false;
  for (let stream: u32 = 0; stream < 3; stream++) {
    const after = at + <usize>load<u16>(start + 2 * stream);
    if (after > end || !readHuffmanStream(at, after, out + stream * quarter, quarter)) return false;
    at = after;
  }
  return readHuffmanStream(at, end, out + quarter * 3, literalCount - quarter * 3);
}

/** Returns the sum of the matches' lengths, or -1 if they are invalid. */
function readSequences(tokens: Tokens, stream: usize, end: usize): i32 {
  let bit = endMark(stream, end);
  if (bit === 0) return -1;
  for (let kind = Kind.Run; kind <= Kind.Match; kind++) fillReadingTable(kind);
  bit -= accuracyOf(Kind.Run);
  let runState = readBits(bit, accuracyOf(Kind.Run));
  bit -= accuracyOf(Kind.Offset);
  let offsetState = readBits(bit, accuracyOf(Kind.Offset));
  bit -= accuracyOf(Kind.Match);
  let matchState = readBits(bit, accuracyOf(Kind.Match));

  const last = tokens.match(tokens.count + sequenceCount);
  const limit = tokens.position + <i32>MAX_BLOCK_BYTES;
  let position = tokens.position;
  let literals = tokens.literalCount;
  let offset = <u32>tokens.last.offset;
  for (let match = tokens.match(tokens.count + 1); ; match = match.next) {
    const runRow = rowOf(Kind.Run, runState);
    const offsetRow = rowOf(Kind.Offset, offsetState);
    const matchRow = rowOf(Kind.Match, matchState);
    const offsetBits = extraBitsOf(offsetRow);
    if (bit < stream * 8 || position > limit || offsetBits > MAX_OFFSET_CODE) return -1;
    bit -= offsetBits + extraBitsOf(matchRow);
    const upper = peekBits(bit);
    const length = baseOf(matchRow) + lowBits(upper, extraBitsOf(matchRow));
    const value = baseOf(offsetRow) + lowBits(upper >> extraBitsOf(matchRow), offsetBits);
    bit -= extraBitsOf(runRow);
    const stepBits = stepBitsOf(runRow + matchRow + offsetRow);
    let lower = peekBits(bit - stepBits);
    const run = baseOf(runRow) + lowBits(lower >> stepBits, extraBitsOf(runRow));
    literals += run;
    const isRepeat = value <= REPEAT_CODES;
    offset = select(offset, value - REPEAT_CODES, isRepeat);
    setMatch(
      match,
      position + run,
      length,
      literals,
      select<u32>(value << OFFSET_BITS, 0, isRepeat) | offset,
    );
    position += run + length;
    if (match === last) break;

    bit -= stepBits;
    offsetState = nextOf(offsetRow) + lowBits(lower, stepBitsOf(offsetRow));
    lower >>= stepBitsOf(offsetRow);
    matchState = nextOf(matchRow) + lowBits(lower, stepBitsOf(matchRow));
    runState = nextOf(runRow) + lowBits(lower >> stepBitsOf(matchRow), stepBitsOf(runRow));
  }
  lastStates = packStates(runState, offsetState, matchState);
  const used = literals - tokens.literalCount;
  const matched = position - tokens.position - used;
  const isExact = bit === stream * 8 && used <= literalCount && literalCount + matched <= MAX_BLOCK_BYTES;
  return isExact ? matched : -1;
}
