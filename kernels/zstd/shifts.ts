// Looks up the two lists of shifts: the alignment and the source shifts. Each is pairs of words: a position, and the
// shift that leads from the window's text to the source's from there on. The caller adds two sentinels with the shift
// 0: one at the lowest position in front, and one at the highest behind.

import { MIN_MATCH } from "./alphabets";
import { Match, Tokens } from "./tokens";

const PAIR_BYTES: usize = 8;

// A source shift is looked up for every match, in no order. So positions are grouped into buckets. A bucket holds its
// shift, or `MIXED` if that changes within it, and only then is the list searched.
const MAX_BUCKETS = 8192;
export const BUCKETS_BYTES: usize = 4 * MAX_BUCKETS;
const MIN_BUCKET_BITS = 6;
const MIXED = i32.MIN_VALUE;

let sourceShifts: usize = 0;
let sourceShiftCount: u32 = 0;
let buckets: usize = 0;
let bucketBits = 0;
/** In units of a bucket. All positions beyond these two have the same shift as they. */
let firstBucket = 0;
let lastBucket = 0;

export function openSourceShifts(list: usize, count: u32, buffer: usize): void {
  sourceShifts = list;
  sourceShiftCount = count;
  const first = count > 0 ? load<i32>(list + PAIR_BYTES) : 0;
  const last = count > 0 ? load<i32>(list + PAIR_BYTES * count) : 0;
  bucketBits = MIN_BUCKET_BITS;
  while ((last >> bucketBits) - (first >> bucketBits) + 3 > MAX_BUCKETS) bucketBits++;
  firstBucket = (first >> bucketBits) - 1;
  lastBucket = (last >> bucketBits) + 1;
  buckets = buffer - 4 * firstBucket;
  let bucket = firstBucket;
  for (let number: u32 = 0; number <= count; number++) {
    const pair = list + PAIR_BYTES * number;
    const changing = number < count ? load<i32>(pair + PAIR_BYTES) >> bucketBits : lastBucket + 1;
    for (; bucket < changing; bucket++) store<i32>(buckets + 4 * bucket, load<i32>(pair, 4));
    if (number < count && bucket === changing) store<i32>(buckets + 4 * bucket++, MIXED);
  }
}

/** For a position in the source that a match copies from. */
export function sourceShiftAt(position: i32): i32 {
  const shift = load<i32>(buckets + 4 * min(max(position >> bucketBits, firstBucket), lastBucket));
  if (shift !== MIXED) return shift;
  let pair = sourceShifts;
  for (let left = sourceShiftCount + 1; left > 1; left -= left >> 1) {
    const middle = pair + PAIR_BYTES * (left >> 1);
    pair = select(middle, pair, load<i32>(middle) <= position);
  }
  return load<i32>(pair, 4);
}

/** A match of the source predicts one only if more than this is left of it. */
export const MARGIN = <i32>MIN_MATCH - 1;

// The alignment is read with a cursor, so positions in the window must be asked for in ascending order.
export let shift = 0;
/** The position at which the shift changes next. */
export let shiftEnd = 0;
let alignmentPair: usize = 0;
let source = changetype<Tokens>(0);
let cursor = changetype<Match>(0);

export function openAlignment(closed: Tokens, list: usize): void {
  source = closed;
  alignmentPair = list;
  shiftEnd = i32.MIN_VALUE;
}

/** The source's first match that ends more than `MARGIN` after the counterpart of `position`. */
export function predictorAt(position: i32): Match {
  if (position >= shiftEnd) moveToShiftAt(position);
  const wanted = position + shift + MARGIN;
  const from = cursor;
  // Counted without branches, which would be mispredicted.
  const passed = u32(from.end <= wanted) + u32(from.next.end <= wanted) + u32(from.plus(2).end <= wanted);
  cursor = passed < 3 ? from.plus(passed) : source.findAfter(from.plus(2), wanted);
  return cursor;
}

/** Moves the cursor past a streak, so that `predictorAt` need not search for its end. */
export function skipTo(match: Match): void {
  cursor = match;
}

function moveToShiftAt(position: i32): void {
  while (load<i32>(alignmentPair + PAIR_BYTES) <= position) alignmentPair += PAIR_BYTES;
  shift = load<i32>(alignmentPair, 4);
  shiftEnd = load<i32>(alignmentPair + PAIR_BYTES);
  cursor = source.match(1);
}
