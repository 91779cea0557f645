// Rebuilds a window from its tokens, piece by piece. Damaged tokens are refused or give wrong bytes.

import { refuse } from "../heap";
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
import { JUMP_TABLE_BYTES } from "./streams";
import { Tokens } from "./tokens";
import { writeSequences } from "./write-sequences";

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
  if (sequenceCount > 0) {
    const first = tokens.match(matchesDone + 1);
    // The first literals length must count only this block's literals. So the end of the match before, which has been
    // written already, is moved to where those begin.
    first.previous.end = first.start - (first.literals - firstLiteral);
    out = writeSequences(first, first.plus(sequenceCount - 1), lastStates, out, outEnd);
    matchesDone += sequenceCount;
  }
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
