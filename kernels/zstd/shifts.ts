// Lists of pairs of words: from a position on, the shift that leads from the window's text to the source's. Before
// the first pair it is 0. The caller puts a pair at the lowest position in front, and one at the highest behind.

import { Match, Tokens } from "./tokens";

const PAIR_BYTES: usize = 8;

/** For positions in any order. `pairs` counts the one in front too. */
export function shiftAt(list: usize, pairs: u32, position: i32): i32 {
  let pair = list;
  for (let left = pairs; left > 1; left -= left >> 1) {
    const middle = pair + PAIR_BYTES * (left >> 1);
    pair = select(middle, pair, load<i32>(middle) <= position);
  }
  return load<i32>(pair, 4);
}

/** Follows the alignment through the source, for positions in the window that never go back. */
@unmanaged
export class Follower {
  shift: i32 = 0;
  /** The position at which the shift changes next. */
  until: i32 = 0;
  private pair: usize = 0;
  private source: Tokens = changetype<Tokens>(0);
  private match: Match = changetype<Match>(0);

  open(source: Tokens, alignment: usize): void {
    this.source = source;
    this.pair = alignment;
    this.until = i32.MIN_VALUE;
  }

  /** The source's first match that ends after the counterpart of `position`. */
  seek(position: i32): Match {
    if (position >= this.until) this.turn(position);
    const wanted = position + this.shift;
    let match = this.match;
    if (match.end <= wanted) match = match.next;
    if (match.end <= wanted) match = this.source.findAfter(match, wanted);
    this.match = match;
    return match;
  }

  /** Spares `seek` its way to a match that it would pass. */
  skipTo(passed: Match): void {
    this.match = passed;
  }

  private turn(position: i32): void {
    while (load<i32>(this.pair + PAIR_BYTES) <= position) this.pair += PAIR_BYTES;
    this.shift = load<i32>(this.pair, 4);
    this.until = load<i32>(this.pair + PAIR_BYTES);
    this.match = this.source.match(1);
  }
}

export const follower = changetype<Follower>(memory.data(offsetof<Follower>(), 16));
