// Undoes a compressed block's entropy layer. It takes only blocks that write-block.ts gives back bit for bit. For
// that every stream must be used up exactly, since the same tokens can then be written in only one way.

import { results } from "../heap";
import { MAX_BLOCK_BYTES } from "./alphabets";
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
import { assignCodes, fillLookup, readHuffmanStream, readHuffmanStreams } from "./huffman";
import { lastStates, readSequences } from "./read-sequences";
import { Tokens } from "./tokens";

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
  const matched = sequenceCount > 0 ? readSequences(tokens, stream, end) : 0;
  if (matched < 0 || (sequenceCount === 0 && stream !== end)) return false;
  tokens.count += sequenceCount;
  tokens.literalCount += literalCount;
  tokens.position += literalCount + matched;
  results[0] = literals - block;
  results[1] = secondHead - block;
  results[2] = stream - secondHead;
  results[3] = <usize>(sequenceCount > 0 ? lastStates : u32(0));
  return true;
}

function readLiterals(start: usize, end: usize, out: usize): bool {
  if (literalsType === Literals.Raw) memory.copy(out, start, literalCount);
  if (literalsType === Literals.Single) memory.fill(out, load<u8>(start - 1), literalCount);
  if (literalsType <= Literals.Single) return true;
  assignCodes();
  fillLookup();
  return hasFourStreams
    ? readHuffmanStreams(start, end, out, literalCount)
    : readHuffmanStream(start, end, out, literalCount);
}
