// For the patch codec: grows exact matches into long, approximate ones. As in bsdiff, a match is extended in both
// directions for as long as most bytes agree.

import { dataViewOf } from "../../core/bytes.ts";
import type { Match } from "./vcdiff.ts";

/** A match starts a new stretch only if this many of its bytes differ under the current shift. */
const SWITCH_GAIN = 8;
/** Looking back from a match stops once this many more bytes differ than agree. */
const HOPELESS_SCORE = -64;

/** In all methods, `shift` is added to a place in the target to give its counterpart in the source. */
export class Aligner {
  readonly #target: Uint8Array;
  readonly #source: Uint8Array;
  readonly #targetWords: DataView;
  readonly #sourceWords: DataView;

  constructor(target: Uint8Array, source: Uint8Array) {
    this.#target = target;
    this.#source = source;
    this.#targetWords = dataViewOf(target);
    this.#sourceWords = dataViewOf(source);
  }

  /** The first place from `from` on where the two differ, or `end`, which must lie within both. */
  nextDifference(from: number, end: number, shift: number): number {
    const [ours, theirs] = [this.#targetWords, this.#sourceWords];
    let at = from;
    while (at + 4 <= end && ours.getInt32(at, true) === theirs.getInt32(at + shift, true)) at += 4;
    while (at < end && ours.getUint8(at) === theirs.getUint8(at + shift)) at++;
    return at;
  }

  /** `matches` are exact, and in the target's order. */
  stretches(matches: readonly Match[]): Match[] {
    const stretches: Match[] = [];
    let start = 0;
    let shift = 0;
    const close = (end: number): void => {
      if (end > start) stretches.push({ target: start, source: start + shift, length: end - start });
    };
    for (const match of matches) {
      const nextShift = match.source - match.target;
      if (nextShift === shift || !this.#improves(match, shift)) continue;
      let end = this.#forwardEnd(start, match.target, shift);
      let nextStart = this.#backwardStart(start, match.target, nextShift);
      if (nextStart < end) {
        end = this.#handover(nextStart, end, shift, nextShift);
        nextStart = end;
      }
      close(end);
      start = nextStart;
      shift = nextShift;
    }
    close(this.#forwardEnd(start, this.#target.length, shift));
    return stretches;
  }

  #agrees(at: number, shift: number): number {
    return this.#target[at] === this.#source[at + shift] ? 1 : 0;
  }

  #improves({ target, length }: Match, shift: number): boolean {
    const end = Math.max(target, Math.min(target + length, this.#source.length - shift));
    let gain = target + length - end;
    for (let at = this.nextDifference(target, end, shift); at < end && gain < SWITCH_GAIN; gain++) {
      at = this.nextDifference(at + 1, end, shift);
    }
    return gain >= SWITCH_GAIN;
  }

  #forwardEnd(from: number, limit: number, shift: number): number {
    const end = Math.min(limit, this.#source.length - shift);
    let best = from;
    let score = 0;
    for (let at = from; at < end; at++) {
      const difference = this.nextDifference(at, end, shift);
      score += difference - at;
      if (score > 0) {
        best = difference;
        score = 0;
      }
      score--;
      at = difference;
    }
    return best;
  }

  #backwardStart(limit: number, from: number, shift: number): number {
    let best = from;
    let score = 0;
    for (let at = from - 1; at >= Math.max(limit, -shift) && score > HOPELESS_SCORE; at--) {
      score += 2 * this.#agrees(at, shift) - 1;
      if (score <= 0) continue;
      best = at;
      score = 0;
    }
    return best;
  }

  /** Where, in a range that two alignments both claim, the second should take over. */
  #handover(from: number, to: number, first: number, second: number): number {
    let best = from;
    let score = 0;
    for (let at = from; at < to; at++) {
      score += this.#agrees(at, first) - this.#agrees(at, second);
      if (score <= 0) continue;
      best = at + 1;
      score = 0;
    }
    return best;
  }
}
