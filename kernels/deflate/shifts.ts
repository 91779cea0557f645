// An insertion or deletion changes the distance of every match that reaches across it. Shifts list such edits, so
// that distances can be stored as the reference has them, and a delta finds long copies.
//
// Shifts cut a page's inflated positions into spans. The first span also covers all before the page. "Old" positions
// and distances are those before the edits, as in the reference.

import { refuse } from "../heap";
import { readVarint, skipVarint } from "../varint";
import { matchLength, WINDOW_BYTES } from "./alphabets";
import { LONG_RUN, loadDistance, MAX_SHIFTS_BYTES, RUN_SHIFT, storeDistance } from "./format";
import { CARRY, carriedLength, hasMatch } from "./sequences";

/** Marks a distance that is stated as it is. */
const UNSHIFTED = 0x8000;
/** Beyond any position in a page. */
const NEVER = 1 << 30;
const INDEX_BITS = 13;

const MAX_SPANS = MAX_SHIFTS_BYTES / 2 + 2;
const starts = changetype<StaticArray<i32>>(memory.data(4 * MAX_SPANS, 16));
const oldStarts = changetype<StaticArray<i32>>(memory.data(4 * MAX_SPANS, 16));
/** For each slice of old positions, the span that holds its first. It spares most searches. */
const index = changetype<StaticArray<u16>>(memory.data(2 * ((1 << INDEX_BITS) + 2), 16));
let sliceBits = 0;

/** States each distance as the reference has it. */
export function shiftDistances(sequences: usize, length: usize, shifts: usize, shiftsBytes: usize): void {
  inline.always(restate(sequences, sequences + length, readSpans(shifts, shiftsBytes), true));
}

/** Undoes `shiftDistances`. */
export function restoreDistances(sequences: usize, length: usize, shifts: usize, shiftsBytes: usize): void {
  inline.always(restate(sequences, sequences + length, readSpans(shifts, shiftsBytes), false));
}

/** Returns the position from which on no match is affected. */
function readSpans(shifts: usize, length: usize): i32 {
  if (length > <usize>MAX_SHIFTS_BYTES) refuse();
  let last = 0;
  for (let at = shifts; at < shifts + length; last++) {
    const gap = <i32>readVarint(at);
    at = skipVarint(at);
    const zigzag = <i32>readVarint(at);
    at = skipVarint(at);
    const oldGap = gap + ((zigzag >> 1) ^ -(zigzag & 1));
    if (at > shifts + length || oldGap < 0) refuse();
    starts[last + 1] = starts[last] + gap;
    oldStarts[last + 1] = oldStarts[last] + oldGap;
    if (max(starts[last + 1], oldStarts[last + 1]) >= NEVER / 2) refuse();
  }
  starts[last + 1] = NEVER;
  oldStarts[last + 1] = NEVER;

  const reach = oldStarts[last] + WINDOW_BYTES;
  sliceBits = 32 - clz(reach) - INDEX_BITS;
  for (let slice = 0, span = 0; slice <= (reach >> sliceBits) + 1; slice++) {
    while (oldStarts[span + 1] <= slice << sliceBits) span++;
    index[slice] = <u16>span;
  }
  return last > 0 ? starts[last] + WINDOW_BYTES : 0;
}

function restate(start: usize, end: usize, quietFrom: i32, isShifting: bool): void {
  let position = 0;
  let span = 0;
  let affectedUntil = 0;
  let nextStart = 0;
  for (let at = start; at < end; ) {
    const tag = u32(load<u8>(at));
    if (tag >= LONG_RUN << RUN_SHIFT) {
      // Goes on as if the tag came just before the last seven literals.
      const more = inline.always(readVarint(at + 1));
      at = inline.always(skipVarint(at + 1)) - 1 + more;
      position += more;
      if (at >= end) return;
    }
    position += tag >> RUN_SHIFT;
    const carried = tag + CARRY;
    const before = at + (carried >> RUN_SHIFT);
    if (!hasMatch(tag)) {
      at = before;
      continue;
    }
    at = before + 3;
    const length = matchLength(inline.always(carriedLength(carried, before)) - CARRY);
    if (position >= nextStart) {
      if (position >= quietFrom) return;
      while (starts[span + 1] <= position) affectedUntil = starts[++span] + WINDOW_BYTES;
      nextStart = min(starts[span + 1], quietFrom);
    }
    if (position < affectedUntil) {
      const distance = <i32>loadDistance(before + 1);
      if (isShifting) storeDistance(before + 1, shift(span, position, distance));
      else storeDistance(before + 1, inline.always(restore(span, position, distance)));
    }
    position += length;
  }
}

function offsetOf(span: i32): i32 {
  return oldStarts[span] - starts[span];
}

/** The 16 bits to store for a distance: the old distance if `restore` can undo that, else its own, marked. */
function shift(span: i32, position: i32, distance: i32): i32 {
  const old = distance + offsetOf(span) - offsetOf(lastAtMost(starts, position - distance - 1, 0, span));
  const isUndoable = old >= 0 && old < WINDOW_BYTES && restore(span, position, old) === distance;
  return isUndoable ? old : distance | UNSHIFTED;
}

function restore(span: i32, position: i32, stated: i32): i32 {
  if (stated & UNSHIFTED) return stated - UNSHIFTED;
  const oldSource = position + offsetOf(span) - stated - 1;
  const slice = select(oldSource, 0, oldSource > 0) >> sliceBits;
  let source = select<i32>(index[slice], 0, oldSource >= 0);
  if (oldStarts[source + 1] <= oldSource)
    source = inline.always(lastAtMost(oldStarts, oldSource, source, index[slice + 1]));
  return stated - offsetOf(span) + offsetOf(select(source, span, source < span));
}

/** The last index up to `last` whose value is at most `limit`; `first` if there is none after it. */
function lastAtMost(ascending: StaticArray<i32>, limit: i32, first: i32, last: i32): i32 {
  if (ascending[last] <= limit) return last;
  let low = first;
  let high = last - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (ascending[middle] <= limit) low = middle;
    else high = middle - 1;
  }
  return low;
}
