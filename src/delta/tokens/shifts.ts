// An insertion or deletion changes the distance of every match that reaches across it. Shifts list
// such edits, so that distances can be stated as they were before them: as the reference has them.

import { WINDOW_BYTES } from "./alphabets.ts";
import { MAX_SHIFTS_BYTES, malformed, Reader, type Writer } from "./format.ts";

/** Marks a distance that is stated as it is. */
const UNSHIFTED = 0x8000;
/** Beyond any position in a page of up to 1 MiB, and still a small integer to V8. */
const NEVER = 2 ** 30 - 1;
const INDEX_BITS = 13;

/** From `gap` inflated bytes after the previous shift, old positions are `change` further ahead of new. */
export function writeShift(shifts: Writer, gap: number, change: number): void {
  shifts.varint(gap);
  shifts.varint((change << 1) ^ (change >> 31));
}

/**
 * One pass over a page's shifts. They cut its inflated positions into spans, of which the first
 * reaches back without end. Positions must not decrease from call to call. Distances are less 1.
 */
export class Shifts {
  /** The caller's count of inflated bytes so far. */
  position = 0;
  /** No match before this position is affected. */
  quietUntil = 0;
  private current = 0;
  private readonly starts: Int32Array;
  private readonly oldStarts: Int32Array;
  private readonly offsets: Int32Array;
  /** For each slice of old positions, the span that holds its first. It spares most searches. */
  private readonly index: Int32Array;
  private readonly sliceBits: number;

  constructor(section: Uint8Array) {
    if (section.length > MAX_SHIFTS_BYTES) throw malformed();
    const capacity = (section.length >> 1) + 2;
    this.starts = new Int32Array(capacity).fill(NEVER, 1);
    this.oldStarts = this.starts.slice();
    this.offsets = new Int32Array(capacity);
    let start = 0;
    let offset = 0;
    for (let span = 1, reader = new Reader(section); !reader.done; span++) {
      const gap = reader.varint();
      const zigzag = reader.varint();
      const change = (zigzag >> 1) ^ -(zigzag & 1);
      start += gap;
      offset += change;
      if (gap + change < 0 || Math.max(start, start + offset) >= NEVER / 2) throw malformed();
      this.starts[span] = start;
      this.oldStarts[span] = start + offset;
      this.offsets[span] = offset;
    }
    this.quietUntil = this.starts[1] ?? 0;

    const reach = section.length > 0 ? start + offset + 2 * WINDOW_BYTES : 0;
    this.sliceBits = Math.max(0, 32 - Math.clz32(reach) - INDEX_BITS);
    this.index = new Int32Array((reach >> this.sliceBits) + 2);
    for (let slice = 0, span = 0; slice < this.index.length; slice++) {
      while ((this.oldStarts[span + 1] ?? NEVER) <= slice << this.sliceBits) span++;
      this.index[slice] = span;
    }
  }

  /** The 16 bits that stand for a match's distance: its old distance, if that leads back to it. */
  state(position: number, distance: number): number {
    if (!this.affects(position)) return distance;
    const source = lastAtMost(this.starts, position - distance - 1, 0, this.current);
    const old = distance + (this.offsets[this.current] ?? 0) - (this.offsets[source] ?? 0);
    const undoable = old >= 0 && old < WINDOW_BYTES && this.restore(position, old) === distance;
    return undoable ? old : distance | UNSHIFTED;
  }

  restore(position: number, stated: number): number {
    if (!this.affects(position)) return stated;
    if (stated & UNSHIFTED) return stated - UNSHIFTED;
    const { current, offsets, oldStarts, index } = this;
    const offset = offsets[current] ?? 0;
    const oldSource = position + offset - stated - 1;
    const slice = Math.max(oldSource, 0) >> this.sliceBits;
    let source = oldSource < 0 ? 0 : (index[slice] ?? current);
    if ((oldStarts[source + 1] ?? 0) <= oldSource) {
      source = lastAtMost(oldStarts, oldSource, source, index[slice + 1] ?? current);
    }
    return stated - offset + (offsets[Math.min(source, current)] ?? 0);
  }

  private affects(position: number): boolean {
    while ((this.starts[this.current + 1] ?? Infinity) <= position) this.current++;
    if (this.current > 0 && position - (this.starts[this.current] ?? 0) < WINDOW_BYTES) return true;
    this.quietUntil = this.starts[this.current + 1] ?? NEVER;
    return false;
  }
}

/** The last index up to `last` whose value is at most `limit`; `first` if there is none after it. */
function lastAtMost(ascending: Int32Array, limit: number, first: number, last: number): number {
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
