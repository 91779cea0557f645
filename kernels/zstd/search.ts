// What the encoder needs to find zstd frames, and similar blocks in a reference. No reader depends on it.

import { copyShort } from "../heap";
import { Tokens } from "./tokens";

const FRAME_MAGIC: u32 = 0xfd2fb528;

/** The first place from `start` that holds a frame's magic number, or as much of it as fits; otherwise `end`. */
export function findZstdFrame(start: usize, end: usize): usize {
  let at = start;
  for (; at + 20 <= end; at += 16) {
    const firsts = i8x16.eq(v128.load(at), i8x16.splat(<i8>FRAME_MAGIC));
    const pairs = v128.and(firsts, i8x16.eq(v128.load(at, 1), i8x16.splat(<i8>(FRAME_MAGIC >> 8))));
    for (let found = i8x16.bitmask(pairs); found !== 0; found &= found - 1) {
      if (load<u32>(at + ctz(found)) === FRAME_MAGIC) return at + ctz(found);
    }
  }
  for (; at < end; at++) {
    const present: u32 = end - at >= 4 ? -1 : (1 << (8 * <u32>(end - at))) - 1;
    if (((load<u32>(at) ^ FRAME_MAGIC) & present) === 0) return at;
  }
  return end;
}

/**
 * Writes closed tokens without their offsets, which an edit far away changes: the literals, and a byte of each
 * match's length between them. Returns how many bytes that took, which is the sum of the two counts.
 */
export function outlineZstdTokens(tokens: Tokens, out: usize): usize {
  let at = out;
  for (let number: u32 = 1; number <= tokens.count + 1; number++) {
    const match = tokens.match(number);
    const run = match.literals - match.previous.literals;
    copyShort(at, tokens.literals + match.previous.literals, run);
    store<u8>(at + run, match.end - match.start);
    at += run + 1;
  }
  return at - 1 - out;
}
