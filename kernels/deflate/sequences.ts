// Steps through a sequence, given the address of its tag. Once its literals are passed, the caller checks that
// the section has not ended, since a damaged count can reach far beyond it.

import { readVarint, skipVarint } from "../varint";
import { matchLength } from "./alphabets";
import { LONG_MATCH, LONG_RUN, MATCH_MASK, NO_MATCH, RUN_SHIFT } from "./format";

/** How many literals there are. */
export function runOf(tag: usize): u32 {
  const run = <u32>load<u8>(tag) >> RUN_SHIFT;
  return run === LONG_RUN ? run + inline.always(readVarint(tag + 1)) : run;
}

export function afterRun(tag: usize, run: u32): usize {
  return (run >= LONG_RUN ? inline.always(skipVarint(tag + 1)) : tag + 1) + run;
}

export function hasMatch(tag: usize): bool {
  return (load<u8>(tag) & MATCH_MASK) !== NO_MATCH;
}

function isLongMatch(tag: usize): u32 {
  return u32((load<u8>(tag) & MATCH_MASK) === LONG_MATCH);
}

/** The length of the match at `match`, which is where the literals end. */
export function lengthAt(tag: usize, match: usize): u32 {
  return matchLength((load<u8>(tag) & MATCH_MASK) + (load<u8>(match) & -isLongMatch(tag)));
}

/** Where the distance lies. */
export function afterLength(tag: usize, match: usize): usize {
  return match + isLongMatch(tag);
}
