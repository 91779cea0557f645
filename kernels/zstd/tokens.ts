// The tokens of a stretch of zstd, which is what remains once its entropy layer is undone: one list of literals, and
// one of matches. Neither shows where blocks end, since two versions of a text are cut into blocks at different
// places.
//
// A position counts the bytes of text that the tokens stand for. The text itself is never made.

import { results, SLACK_BYTES } from "../heap";

/** No position or shift reaches this. */
export const MAX_POSITION: i32 = 1 << 29;
/** The end of an endless match. It is above any position plus a shift, and fits 31 bits with a shift subtracted. */
const ENDLESS: i32 = 3 * MAX_POSITION;
/** Offset values up to here are repeat codes. A higher one is an offset plus this. */
export const REPEAT_CODES: u32 = 3;
export const MATCH_BYTES: usize = 16;
/**
 * The length of a gap. It is more than most offsets, so that a match seldom seems to copy from the stretch before.
 */
const GAP_POSITIONS = 1 << 24;

/** The model looks at up to three matches at once, so three endless ones follow the last as sentinels. */
const ENDLESS_MATCHES: u32 = 3;

/** The hot loops move these fields in pairs or all at once, and count on their order. */
@unmanaged
export class Match {
  start: i32 = 0;
  /** How many literals come before it, all told. */
  literals: u32 = 0;
  /** Its offset value, as the block has it. */
  value: u32 = 0;
  end: i32 = 0;

  plus(count: u32): Match {
    return changetype<Match>(changetype<usize>(this) + MATCH_BYTES * count);
  }

  get next(): Match {
    return changetype<Match>(changetype<usize>(this) + MATCH_BYTES);
  }

  get previous(): Match {
    return changetype<Match>(changetype<usize>(this) - MATCH_BYTES);
  }

  /** How many matches there are from this one to `last`, both included. */
  countTo(last: Match): u32 {
    return <u32>((changetype<usize>(last.next) - changetype<usize>(this)) / MATCH_BYTES);
  }
}

/** The head of one buffer that also holds the matches and the literals. */
@unmanaged
export class Tokens {
  /** The matches count from 1. An empty one comes before them and, once closed, endless ones after. */
  matches: usize = 0;
  count: u32 = 0;
  capacity: u32 = 0;
  literals: usize = 0;
  literalCount: u32 = 0;
  literalCapacity: u32 = 0;
  position: i32 = 0;

  match(number: u32): Match {
    return changetype<Match>(this.matches + MATCH_BYTES * number);
  }

  get last(): Match {
    return this.match(this.count);
  }

  /** Of the `count` matches after `passed`, the first that ends after `position`. The last one must. */
  find(position: i32, passed: Match, count: u32): Match {
    let before = passed;
    if (passed.next.end > position) return passed.next;
    for (let left = count; left > 1; left -= left >> 1) {
      const middle = before.plus(left >> 1);
      before = select(middle, before, middle.end <= position);
    }
    return before.next;
  }

  /** The same for all matches after `passed`, and quickest if the answer is near. The tokens are closed. */
  findAfter(passed: Match, position: i32): Match {
    let count: u32 = 4;
    const all = passed.countTo(this.last);
    while (count < all && passed.plus(count).end <= position) count *= 4;
    return this.find(position, passed, min(count, all));
  }

  hasRoom(matches: u32, literals: u32, positions: u32): bool {
    return (
      matches <= this.capacity - this.count &&
      literals <= this.literalCapacity - this.literalCount &&
      positions < <u32>(MAX_POSITION - this.position)
    );
  }
}

const HEAD_BYTES: usize = 64;

export function zstdTokensBytes(capacity: usize, literalCapacity: usize): usize {
  return HEAD_BYTES + (1 + capacity + ENDLESS_MATCHES) * MATCH_BYTES + literalCapacity + SLACK_BYTES;
}

/** Makes empty tokens of a buffer of `zstdTokensBytes`. Results: where its matches start, and its literals. */
export function openZstdTokens(tokens: Tokens, capacity: u32, literalCapacity: u32): void {
  memory.fill(changetype<usize>(tokens), 0, HEAD_BYTES + MATCH_BYTES);
  tokens.matches = changetype<usize>(tokens) + HEAD_BYTES;
  tokens.capacity = capacity;
  tokens.literals = tokens.matches + MATCH_BYTES * (1 + capacity + ENDLESS_MATCHES);
  tokens.literalCapacity = literalCapacity;
  results[0] = tokens.matches;
  results[1] = tokens.literals;
}

/** Whatever is not a compressed block counts as literals. False if there is no room. */
export function addZstdBytes(tokens: Tokens, bytes: usize, length: u32): bool {
  if (!tokens.hasRoom(0, length, length)) return false;
  memory.copy(tokens.literals + tokens.literalCount, bytes, length);
  tokens.literalCount += length;
  tokens.position += length;
  return true;
}

/** Stands for text that is left out, as a match with the value 0. False if there is no room. */
export function addZstdGap(tokens: Tokens): bool {
  if (!tokens.hasRoom(1, 0, GAP_POSITIONS)) return false;
  setMatch(tokens.match(++tokens.count), tokens.position, GAP_POSITIONS, tokens.literalCount, 0);
  tokens.position += GAP_POSITIONS;
  return true;
}

export function setMatch(match: Match, start: i32, length: i32, literals: u32, value: u32): void {
  store<u64>(changetype<usize>(match), <u64>(<u32>start) | ((<u64>literals) << 32));
  store<u64>(changetype<usize>(match) + 8, <u64>value | ((<u64>(start + length)) << 32));
}

/** Adds the endless matches, which stand for the text that follows. Results: the numbers of matches and literals. */
export function closeZstdTokens(tokens: Tokens): void {
  const length = ENDLESS - tokens.position;
  for (let added: u32 = 1; added <= ENDLESS_MATCHES; added++)
    setMatch(tokens.last.plus(added), tokens.position, length, tokens.literalCount, 0);
  results[0] = tokens.count;
  results[1] = tokens.literalCount;
}
