// The three latest offsets, which a repeat code names. They always start afresh, wherever in a frame the tokens
// start, so the first few may be wrong. That costs nothing but a prediction: a block is written from the codes.

import { results } from "../heap";
import { endTokens, OFFSET_BITS, OFFSET_MASK, REPEAT_CODES, Tokens } from "./tokens";

let first: u32 = 0;
let second: u32 = 0;
let third: u32 = 0;

export function forgetRepeats(): void {
  first = 1;
  second = 4;
  third = 8;
}

/** Which offset a repeat code names: 1 to 3 are the latest, and 4 is the first less one. */
export function rankOf(repeat: u32, run: u32): u32 {
  return repeat === 0 ? 0 : repeat + u32(run === 0);
}

export function repeatedOffset(rank: u32): u32 {
  return select(
    select(first, second, rank === 1),
    select(third, (first - 1) & OFFSET_MASK, rank === 3),
    rank < 3,
  );
}

/** `rank` is 0 for an offset that was spelled out. */
export function useOffset(offset: u32, rank: u32): void {
  third = select(third, second, rank - 1 < 2);
  second = select(second, first, rank === 1);
  first = offset;
}

/** Ends the tokens, and resolves their offset values. Results: the numbers of matches and of literals. */
export function closeZstdTokens(tokens: Tokens): void {
  forgetRepeats();
  const end = tokens.match(tokens.count + 1);
  for (let match = tokens.match(1); match !== end; match = match.next) {
    const value = match.source;
    if (value > REPEAT_CODES || value === 0) {
      match.source = value === 0 ? 0 : value - REPEAT_CODES;
      useOffset(match.source, 0);
    } else {
      const rank = rankOf(value, match.start - match.previous.end);
      const offset = repeatedOffset(rank);
      match.source = (value << OFFSET_BITS) | offset;
      useOffset(offset, rank);
    }
  }
  endTokens(tokens);
  results[0] = tokens.count;
  results[1] = tokens.literalCount;
}
