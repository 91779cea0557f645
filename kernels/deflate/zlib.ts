// Recognises a bare zlib stream (RFC 1950). Its header has only two bytes, which occur every 2 KiB in random data, so
// the first block's header must be valid too. A fixed block has no header to check, so a stream that starts with one
// is not recognised.

import {
  blockType,
  CUT_SHORT,
  DYNAMIC_BLOCK,
  INVALID,
  literalCodeCount,
  literalCodes,
  readBlockHeader,
} from "./block-header";
import { lengthOf, MAX_CODE_BITS } from "./huffman";

export const ZLIB_HEADER_BYTES: usize = 2;
/** The first byte names deflate and a window of up to 32 KiB. */
export const ZLIB_METHOD_MASK: u32 = 0x8f;
export const ZLIB_METHOD: u32 = 0x08;
const PRESET_DICTIONARY: u32 = 0x20;

export function startsLikeZlib(at: usize): bool {
  return (load<u8>(at) & ZLIB_METHOD_MASK) === ZLIB_METHOD;
}

/** Whether a header is at `at`, or as much of one as fits. */
export function isZlibHeader(at: usize, end: usize): bool {
  if (!startsLikeZlib(at)) return false;
  const flags = <u32>load<u8>(at, 1);
  return at + 1 === end || (!(flags & PRESET_DICTIONARY) && (u32(load<u8>(at)) * 256 + flags) % 31 === 0);
}

/** Returns the address of the first block, `INVALID` or `CUT_SHORT`. */
export function findFirstBlock(header: usize, end: usize): usize {
  const block = header + ZLIB_HEADER_BYTES;
  if (block >= end) return CUT_SHORT;
  // A stored block, with its padding of zeros.
  if (load<u8>(block) <= 1) {
    if (block + 5 > end) return CUT_SHORT;
    return (load<u16>(block, 1) ^ load<u16>(block, 3)) === 0xffff ? block : INVALID;
  }
  if (blockType(block * 8) !== DYNAMIC_BLOCK) return INVALID;
  const headerEnd = readBlockHeader(block * 8, end * 8);
  if (headerEnd === CUT_SHORT || headerEnd === INVALID) return headerEnd;
  return hasCompleteLiteralCode() ? block : INVALID;
}

function hasCompleteLiteralCode(): bool {
  let taken: u32 = 0;
  for (let index = 0; index < literalCodeCount; index++)
    taken += (1 << MAX_CODE_BITS) >> lengthOf(literalCodes[index]);
  return taken === 1 << MAX_CODE_BITS;
}
