// Finds the source shifts. An edit changes the offset of every later match that reaches across it, which may be
// megabytes later. So a window lists how far the text has moved at the places that its matches copy from. That is
// worked out by comparing its matches with the source's, and needs no earlier window. Only the encoder does this, and
// a poor list costs size but no correctness.

import { discard } from "../../core/buffers.ts";
import { MAX_SHIFTS, type Shift } from "./format.ts";
import { FIELD, REPEAT_CODES, type Tokens, WORDS_PER_MATCH } from "./tokens.ts";

/** More than a window has matches. */
const SAMPLE_NUMBERS = 2 ** 17;
/** A new shift replaces the current one if it fits `SWITCH_GAIN` more of the next `HORIZON` samples. */
const HORIZON = 12;
const SWITCH_GAIN = 3;

interface Samples {
  /** Ascending: the position that the source's match copies from, times `SAMPLE_NUMBERS`, plus a number. */
  keys: Float64Array;
  /** By that number: the same position, less the one that the window's match copies from. */
  shifts: Int32Array;
}

/** One for each match that ends where one of the source does. */
function sample(window: Tokens, source: Tokens, alignment: readonly Shift[]): Samples {
  const [ours, theirs] = [window.matches, source.matches];
  const [keys, shifts] = [new Float64Array(window.count), new Int32Array(window.count)];
  let [count, next, shift, at] = [0, 0, 0, WORDS_PER_MATCH];
  for (let match = WORDS_PER_MATCH; match <= WORDS_PER_MATCH * window.count; match += WORDS_PER_MATCH) {
    const start = ours[match + FIELD.start] ?? 0;
    for (let step = alignment[next]; step && step.position <= start; step = alignment[++next])
      shift = step.shift;
    const end = (ours[match + FIELD.end] ?? 0) + shift;
    if ((theirs[at + FIELD.end] ?? 0) < end) at += WORDS_PER_MATCH;
    if (theirs[at + FIELD.end] !== end) at = firstEndingFrom(source, end);
    const [ourValue = 0, theirValue = 0] = [ours[match + FIELD.value], theirs[at + FIELD.value]];
    if (theirs[at + FIELD.end] !== end || Math.min(ourValue, theirValue) <= REPEAT_CODES) continue;
    keys[count] = (start + shift - theirValue) * SAMPLE_NUMBERS + count;
    shifts[count++] = shift - theirValue + ourValue;
  }
  return { keys: keys.subarray(0, count).sort(), shifts };
}

function firstEndingFrom({ matches, count }: Tokens, end: number): number {
  let low = 1;
  for (let high = count + 1; low < high; ) {
    const middle = (low + high) >> 1;
    if ((matches[WORDS_PER_MATCH * middle + FIELD.end] ?? 0) >= end) high = middle;
    else low = middle + 1;
  }
  return WORDS_PER_MATCH * low;
}

export function findSourceShifts(window: Tokens, source: Tokens, alignment: readonly Shift[]): Shift[] {
  const { keys, shifts } = sample(window, source, alignment);
  const positionAt = (at: number): number => Math.floor((keys[at] ?? 0) / SAMPLE_NUMBERS);
  const sorted = new Int32Array(keys.length);
  for (let at = 0; at < keys.length; at++)
    sorted[at] = shifts[(keys[at] ?? 0) - positionAt(at) * SAMPLE_NUMBERS] ?? 0;

  const found: Shift[] = [];
  let shift = 0;
  for (let at = 0; at < sorted.length && found.length < MAX_SHIFTS; at++) {
    const rival = sorted[at] ?? 0;
    if (rival === shift) continue;
    let gain = 0;
    for (let ahead = at; ahead < Math.min(at + HORIZON, sorted.length); ahead++) {
      gain += Number(sorted[ahead] === rival) - Number(sorted[ahead] === shift);
    }
    if (gain < SWITCH_GAIN) continue;
    shift = rival;
    found.push({ position: positionAt(at), shift });
  }
  discard(keys, shifts, sorted);
  return found;
}
