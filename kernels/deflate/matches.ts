// Lists a section's matches without their distances, for the encoder to line up with another's.

import { results } from "../heap";
import { afterLength, afterRun, hasMatch, lengthAt, runOf } from "./sequences";

const SCATTER: u32 = 0x9e3779b1;

/**
 * For each match, writes a key, which hashes its length and a sample of the literals before it, and the
 * inflated position at which it ends, counted from `firstPosition`. Stops after `capacity` matches.
 * Results: how many it listed, how many bytes of sequences those were, and the position after them.
 */
export function listMatches(
  sequences: usize,
  length: usize,
  firstPosition: u32,
  keys: usize,
  ends: usize,
  capacity: usize,
): void {
  const end = sequences + length;
  let position = firstPosition;
  let count: usize = 0;
  let at = sequences;
  while (at < end && count < capacity) {
    const start = at;
    const tag = u32(load<u8>(at++));
    const run = inline.always(runOf(tag, at));
    at = inline.always(afterRun(run, at));
    position += run;
    if (at >= end || !hasMatch(tag)) continue;
    position += inline.always(lengthAt(tag, at));
    at = afterLength(tag, at);
    const size = <u32>(at - start);
    const sample = ((<u32>load<u8>(start + (size >> 1))) << 8) | load<u8>(at - 1);
    store<u32>(keys + 4 * count, ((size << 24) | (sample << 8) | tag) * SCATTER);
    store<u32>(ends + 4 * count, position);
    count++;
    at += 2;
  }
  results[0] = count;
  results[1] = at - sequences;
  results[2] = position;
}
