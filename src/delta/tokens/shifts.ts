// An insertion or deletion changes the distance of every match that reaches across it. Shifts list
// such edits, so that distances can be stated as they were before: in the reference's coordinates.

import { WINDOW_BYTES } from "./alphabets.ts";
import { malformed, Reader, type Writer } from "./format.ts";
import { MatchCursor } from "./sequences.ts";

/** Marks a distance that is stated as it is. */
const UNSHIFTED = 0x8000;
const MAX_COORDINATE = 1 << 30;
const INDEX_BITS = 13;

/** From `gap` inflated bytes after the previous shift, old positions are `change` more ahead of ours. */
export function writeShift(shifts: Writer, gap: number, change: number): void {
  shifts.varint(gap);
  shifts.varint((change << 1) ^ (change >> 31));
}

/** A copy of `sequences` with each distance as it was before the shifts, where that can be undone. */
export function shiftDistances(sequences: Uint8Array, shifts: Uint8Array): Uint8Array {
  const spans = new Spans(shifts);
  const out = new Uint8Array(sequences);
  for (const match = new MatchCursor(sequences); match.next(); ) {
    const { position, distanceAt } = match;
    const distance = ((out[distanceAt] ?? 0) << 8) | (out[distanceAt + 1] ?? 0);
    spans.moveTo(position);
    const old = spans.oldDistance(position, distance);
    const undoable = old >= 0 && old < WINDOW_BYTES && spans.newDistance(position, old) === distance;
    const stated = undoable ? old : distance | UNSHIFTED;
    out[distanceAt] = stated >> 8;
    out[distanceAt + 1] = stated;
  }
  return out;
}

export function restoreDistances(sequences: Uint8Array, shifts: Uint8Array): Uint8Array {
  const spans = new Spans(shifts);
  const out = new Uint8Array(sequences);
  for (const match = new MatchCursor(sequences); match.next(); ) {
    const { position, distanceAt } = match;
    const stated = ((out[distanceAt] ?? 0) << 8) | (out[distanceAt + 1] ?? 0);
    spans.moveTo(position);
    const distance = stated & UNSHIFTED ? stated - UNSHIFTED : spans.newDistance(position, stated);
    out[distanceAt] = distance >> 8;
    out[distanceAt + 1] = distance;
  }
  return out;
}

/** The stretches between shifts. Span 0 reaches back without end. Distances here are less 1. */
class Spans {
  private readonly starts = [0];
  private readonly oldStarts = [0];
  private readonly offsets = [0];
  /** For each slice of old positions, the span that holds its first: it keeps searches short. */
  private readonly index: Int32Array;
  private readonly sliceBits: number;
  private current = 0;

  constructor(shifts: Uint8Array) {
    let start = 0;
    let offset = 0;
    for (const reader = new Reader(shifts); !reader.done; ) {
      const gap = reader.varint();
      const zigzag = reader.varint();
      const change = (zigzag >> 1) ^ -(zigzag & 1);
      start += gap;
      offset += change;
      if (gap + change < 0 || Math.max(start, start + offset) >= MAX_COORDINATE) throw malformed();
      this.starts.push(start);
      this.oldStarts.push(start + offset);
      this.offsets.push(offset);
    }
    this.sliceBits = Math.max(0, 32 - Math.clz32(start + offset) - INDEX_BITS);
    this.index = new Int32Array(((start + offset) >> this.sliceBits) + 2);
    this.starts.push(MAX_COORDINATE - 1);
    let span = 0;
    for (let slice = 0; slice < this.index.length; slice++) {
      while (span + 1 < this.oldStarts.length && (this.oldStarts[span + 1] ?? 0) <= slice << this.sliceBits)
        span++;
      this.index[slice] = span;
    }
  }

  moveTo(position: number): void {
    if (position >= MAX_COORDINATE - 1) throw malformed();
    while ((this.starts[this.current + 1] ?? 0) <= position) this.current++;
  }

  oldDistance(position: number, distance: number): number {
    const source = lastAtMost(this.starts, position - distance - 1, 0, this.current);
    return distance + (this.offsets[this.current] ?? 0) - (this.offsets[source] ?? 0);
  }

  newDistance(position: number, old: number): number {
    const { current, offsets, oldStarts, index } = this;
    const offset = offsets[current] ?? 0;
    const oldSource = position + offset - old - 1;
    if (oldSource >= (oldStarts[current] ?? 0)) return old;
    if (oldSource < 0) return old - offset;
    const slice = oldSource >> this.sliceBits;
    const source = lastAtMost(oldStarts, oldSource, index[slice] ?? 0, index[slice + 1] ?? 0);
    return old - offset + (offsets[source] ?? 0);
  }
}

/** The last index up to `last` whose value is at most `limit`; `first` if there is none after it. */
function lastAtMost(ascending: number[], limit: number, first: number, last: number): number {
  if ((ascending[last] ?? 0) <= limit) return last;
  let low = first;
  let high = last - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if ((ascending[middle] ?? 0) <= limit) low = middle;
    else high = middle - 1;
  }
  return low;
}
