// Steps through a sequence, given its tag. Once its literals are passed, the caller checks that the section has
// not ended, since a damaged count can reach far beyond it.

import { readVarint, skipVarint } from "../varint";
import { matchLength } from "./alphabets";
import { LONG_MATCH, LONG_RUN, MATCH_MASK, NO_MATCH, RUN_SHIFT } from "./format";

/** How many literals there are. `at` is the address after the tag. */
export function runOf(tag: u32, at: usize): u32 {
  const run = tag >> RUN_SHIFT;
  return run === LONG_RUN ? run + inline.always(readVarint(at)) : run;
}

export function afterRun(run: u32, at: usize): usize {
  return (run >= LONG_RUN ? inline.always(skipVarint(at)) : at) + run;
}

export function hasMatch(tag: u32): bool {
  return (tag & MATCH_MASK) !== NO_MATCH;
}

function isLongMatch(tag: u32): u32 {
  return u32((tag & MATCH_MASK) === LONG_MATCH);
}

/** The length of the match at `match`, which is where the literals end. */
export function lengthAt(tag: u32, match: usize): u32 {
  return matchLength((tag & MATCH_MASK) + (load<u8>(match) & -isLongMatch(tag)));
}

/** Where the distance lies. */
export function afterLength(tag: u32, match: usize): usize {
  return match + isLongMatch(tag);
}

// A shortcut for the decoding loops, whose speed depends on how soon the next tag's address is known. For a short
// run, `(tag + CARRY) >> RUN_SHIFT` is the step from the tag to the byte before the distance, or to the next tag if
// the sequence has no match.

/** Added to a tag, this carries into the run just when the match has one more byte, or when there is none. */
export const CARRY: u32 = MATCH_MASK + 1 - LONG_MATCH;

/** The length index plus `CARRY`. A long match's low bits have become 0, and its byte at `before` adds to them. */
export function carriedLength(carried: u32, before: usize): u32 {
  const low = carried & MATCH_MASK;
  return low + ((u32(load<u8>(before)) + LONG_MATCH + CARRY) & <u32>((<i32>low - 1) >> 31));
}
