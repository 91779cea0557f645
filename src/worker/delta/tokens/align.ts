// Finds the insertions and deletions between a page and its reference, by comparing literals and lengths while
// ignoring distances, and lists them as shifts. Only the encoder does this, and a poor list costs size but no
// correctness, so this may change freely.

import { discard } from "../../core/buffers.ts";
import { withKernels } from "../../core/kernels.ts";
import { joinSections, MAX_SHIFTS_BYTES, malformed, type Sections, splitSections, varint } from "./format.ts";

/** How far back a match can reach. */
const WINDOW_BYTES = 32768;
/** How many equal matches in a row it takes to accept a place within `NEAR_BYTES` of the expected one, or beyond. */
const NEAR_RUN = 5;
const FAR_RUN = 16;
const NEAR_BYTES = 2048;
const MAX_CANDIDATES = 16;
/** Two varints. */
const MAX_SHIFT_BYTES = 8;
const HASH_BITS = 17;
const SCATTER = 0x9e3779b1 | 0;
/** Bounds memory, at 12 bytes each. Eight ordinary pages of 256 KiB have about this many. */
const MAX_MATCHES = 640 * 1024;
/** A page's matches may not fit the kernels' heap all at once. */
const BATCH_MATCHES = 16 * 1024;

/**
 * Restates a page's distances as they are in the reference, so that a delta finds long copies. The
 * result detokenises to the same page. `references` are token pages, in order. Null if no edit is found.
 */
export function alignTokens(tokens: Uint8Array, references: readonly Uint8Array[]): Uint8Array | null {
  const sections = splitSections(tokens);
  const source = new MatchIndex(listMatches(references.map((page) => splitSections(page).sequences)));
  const target = listMatches([sections.sequences]);
  const shifts = findShifts(target, source);
  discard(target.keys, target.ends, source.matches.keys, source.matches.ends, source.heads, source.links);
  if (shifts.length === 0 || sections.shifts.length > 0) return null;
  return withShifts(sections, shifts);
}

function withShifts(sections: Sections, shifts: Uint8Array): Uint8Array {
  const { length } = sections.sequences;
  return withKernels((kernels, heap) => {
    const sequences = heap.put(sections.sequences);
    kernels.shiftDistances(sequences, length, heap.put(shifts), shifts.length);
    return joinSections({ ...sections, sequences: heap.view(sequences, length), shifts });
  }, malformed);
}

interface Matches {
  count: number;
  /** A hash of each match's length and a sample of the literals before it. */
  keys: Int32Array;
  /** The inflated position at which each match ends. */
  ends: Int32Array;
}

function listMatches(sections: Uint8Array[]): Matches {
  const bytes = sections.reduce((total, section) => total + section.length, 0);
  const capacity = Math.min(MAX_MATCHES, Math.floor(bytes / 3));
  const keys = new Int32Array(capacity);
  const ends = new Int32Array(capacity);
  let count = 0;
  let position = 0;
  for (const section of sections) {
    withKernels((kernels, heap) => {
      const start = heap.put(section);
      const [newKeys, newEnds] = [heap.allocate(4 * BATCH_MATCHES), heap.allocate(4 * BATCH_MATCHES)];
      for (let done = 0; done < section.length && count < capacity; ) {
        const room = Math.min(BATCH_MATCHES, capacity - count);
        kernels.listMatches(start + done, section.length - done, position, newKeys, newEnds, room);
        const [listed = 0, passed = 0, reached = 0] = heap.results;
        keys.set(heap.words(newKeys, listed), count);
        ends.set(heap.words(newEnds, listed), count);
        count += listed;
        done += passed;
        position = reached;
      }
    }, malformed);
  }
  return { count, keys, ends };
}

/** A rolling hash of the last `NEAR_RUN` keys. Older ones are shifted out. */
function roll(hash: number, key: number): number {
  return ((hash << 7) + (key ^ (key >>> 16))) | 0;
}

function bucketOf(hash: number): number {
  return Math.imul(hash, SCATTER) >>> (32 - HASH_BITS);
}

function commonRun(ours: Matches, at: number, theirs: Matches, from: number, limit: number): number {
  const most = Math.min(limit, ours.count - at, theirs.count - from);
  let run = 0;
  while (run < most && ours.keys[at + run] === theirs.keys[from + run]) run++;
  return run;
}

class MatchIndex {
  readonly matches: Matches;
  // Hash chains of indexes plus 1.
  readonly heads = new Int32Array(1 << HASH_BITS);
  readonly links: Int32Array;

  constructor(matches: Matches) {
    this.matches = matches;
    const { count, keys } = matches;
    const heads = this.heads;
    const links = new Int32Array(count);
    for (let last = 0, hash = 0; last < count; last++) {
      hash = roll(hash, keys[last] ?? 0);
      const first = last - NEAR_RUN + 1;
      if (first < 0) continue;
      const bucket = bucketOf(hash);
      links[first] = heads[bucket] ?? 0;
      heads[bucket] = first + 1;
    }
    this.links = links;
  }

  /** Where the target's matches from `at` on recur, as near to position `expected` as can be; or -1. */
  find(target: Matches, at: number, expected: number): number {
    let best = -1;
    let bestJump = 1 << 30;
    let hash = 0;
    for (let next = at; next < at + NEAR_RUN; next++) hash = roll(hash, target.keys[next] ?? 0);
    let candidate = (this.heads[bucketOf(hash)] ?? 0) - 1;
    for (let tries = 0; candidate >= 0 && tries < MAX_CANDIDATES; tries++) {
      const jump = Math.abs((this.matches.ends[candidate] ?? 0) - expected);
      const needed = jump > NEAR_BYTES ? FAR_RUN : NEAR_RUN;
      if (jump < bestJump && commonRun(target, at, this.matches, candidate, needed) === needed) {
        best = candidate;
        bestJump = jump;
      }
      candidate = (this.links[candidate] ?? 0) - 1;
    }
    return best;
  }
}

function findShifts(target: Matches, index: MatchIndex): Uint8Array {
  const source = index.matches;
  const shifts: number[] = [];
  let offset = 0;
  let lastShift = 0;
  /** The end of the last run found in the source. */
  let matched = 0;
  for (let at = 0; at + NEAR_RUN <= target.count; ) {
    const end = target.ends[at] ?? 0;
    const from = index.find(target, at, end + offset);
    if (from < 0) {
      at++;
      continue;
    }
    const change = (source.ends[from] ?? 0) - end - offset;
    if (matched > 0 && change !== 0 && Math.abs(change) < WINDOW_BYTES) {
      let back = 1;
      while (at - back >= matched && back <= from && target.keys[at - back] === source.keys[from - back])
        back++;
      // The edit lies somewhere between the two runs, and ends no sooner than what it inserted.
      const latest = target.ends[at - back] ?? 0;
      const earliest = (target.ends[matched - 1] ?? 0) + Math.max(0, -change);
      const position = Math.min(latest, (earliest + latest) >> 1);
      if (position - lastShift + change >= 0 && shifts.length + MAX_SHIFT_BYTES <= MAX_SHIFTS_BYTES) {
        shifts.push(...varint(position - lastShift), ...varint((change << 1) ^ (change >> 31)));
        lastShift = position;
      }
    }
    offset += change;
    at += commonRun(target, at, source, from, target.count);
    matched = at;
  }
  return Uint8Array.from(shifts);
}
