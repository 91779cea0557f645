// Finds the alignment: where in the source's text each part of the window's text lies. It compares their outlines.
// Only the encoder does this, and a poor alignment costs size but no correctness, so this may change freely.

import { discard } from "../../core/buffers.ts";
import { dataViewOf } from "../../core/bytes.ts";
import { MAX_SHIFTS, type Shift } from "./format.ts";
import type { Outline } from "./outline.ts";

const HASHED_BYTES = 12;
const HASH_BITS = 17;
const INDEX_STRIDE = 3;
/** Fewer equal bytes in a row may be a coincidence. */
const MIN_TELLING_RUN = 4;
/** A new shift replaces the current one if, of the next `HORIZON` bytes, `SWITCH_GAIN` more agree under it. */
const HORIZON = 96;
const SWITCH_GAIN = 14;

function hashAt(words: DataView, at: number): number {
  const first = Math.imul(words.getInt32(at, true), 0x9e3779b1) ^ words.getInt32(at + 4, true);
  const second = Math.imul(first ^ (first >>> 15), 0x85ebca6b) ^ words.getInt32(at + 8, true);
  return Math.imul(second ^ (second >>> 15), 0xc2b2ae35) >>> (32 - HASH_BITS);
}

function commonRun(ours: Uint8Array, at: number, theirs: Uint8Array, from: number, limit: number): number {
  const most = from < 0 ? 0 : Math.min(limit, ours.length - at, theirs.length - from);
  let run = 0;
  while (run < most && ours[at + run] === theirs[from + run]) run++;
  return run;
}

/** How many bytes agree under this shift, from `start` to the horizon. */
function agreement(window: Outline, source: Outline, start: number, shift: number): number {
  const end = Math.min(start + HORIZON, window.bytes.length);
  let agreed = 0;
  for (let at = start; at < end; at++) {
    const from = source.placeOf(window.positionOf(at) + shift);
    const run = commonRun(window.bytes, at, source.bytes, from, end - at);
    agreed += run;
    at += run;
  }
  return agreed;
}

/** Empty if the two have nothing in common. */
export function align(window: Outline, source: Outline): Shift[] {
  const [ours, theirs] = [window.bytes, source.bytes];
  const [ourWords, theirWords] = [dataViewOf(window.bytes), dataViewOf(source.bytes)];
  const index = new Int32Array(1 << HASH_BITS);
  for (let at = 0; at + HASHED_BYTES <= theirs.length; at += INDEX_STRIDE) index[hashAt(theirWords, at)] = at;

  const shifts: Shift[] = [];
  let shift = 0;
  /** The end of the last run that agreed. An edit lies there, and disturbs the tokens after it. */
  let agreedUntil = 0;
  let rejectedUntil = 0;
  for (let at = 0; at + HASHED_BYTES <= ours.length && shifts.length < MAX_SHIFTS; ) {
    const position = window.positionOf(at);
    const run = commonRun(ours, at, theirs, source.placeOf(position + shift), ours.length);
    if (run >= MIN_TELLING_RUN) {
      at += run;
      agreedUntil = at;
      continue;
    }
    const from = index[hashAt(ourWords, at)] ?? 0;
    if (at >= rejectedUntil && commonRun(ours, at, theirs, from, HASHED_BYTES) === HASHED_BYTES) {
      const rival = source.positionOf(from) - position;
      if (agreement(window, source, at, rival) >= agreement(window, source, at, shift) + SWITCH_GAIN) {
        shift = rival;
        shifts.push({ position: window.positionOf(agreedUntil), shift });
        at += HASHED_BYTES;
        agreedUntil = at;
        continue;
      }
      rejectedUntil = at + HASHED_BYTES;
    }
    at++;
  }
  discard(index);
  return shifts;
}
