// For data that moved and then changed in many small ways, as compiled code does when addresses shift.
// As in bsdiff, long stretches are copied although they match only roughly, and then corrected by
// differences, which repeat and so compress far better than the new bytes would.

import { ByteReader, ByteWriter, damagedPack } from "../binary.ts";
import { piecesOf } from "./copy.ts";
import type { Match } from "./vcdiff.ts";

/** What a match must gain over the alignment in use to pay for a stretch of its own. */
const SWITCH_GAIN = 12;

class Aligner {
  readonly #target: Uint8Array;
  readonly #source: Uint8Array;

  constructor(target: Uint8Array, source: Uint8Array) {
    this.#target = target;
    this.#source = source;
  }

  #agrees(at: number, shift: number): number {
    return this.#target[at] === this.#source[at + shift] ? 1 : 0;
  }

  #improves({ target, length }: Match, shift: number): boolean {
    let gain = 0;
    for (let at = target; at < target + length && gain < SWITCH_GAIN; at++)
      gain += 1 - this.#agrees(at, shift);
    return gain >= SWITCH_GAIN;
  }

  /** How far from `start`, in steps of 1 or -1, it pays to follow an alignment: while most bytes agree. */
  #reach(start: number, step: number, limit: number, shift: number): number {
    let [score, bestScore, best] = [0, 0, 0];
    for (let length = 1; length <= limit; length++) {
      score += 2 * this.#agrees(start + step * (length - 1), shift) - 1;
      if (score <= bestScore) continue;
      bestScore = score;
      best = length;
    }
    return best;
  }

  /** Where, in a range that two alignments both claim, the second should take over. */
  #handover(from: number, to: number, first: number, second: number): number {
    let [score, bestScore, best] = [0, 0, from];
    for (let at = from; at < to; at++) {
      score += this.#agrees(at, first) - this.#agrees(at, second);
      if (score <= bestScore) continue;
      bestScore = score;
      best = at + 1;
    }
    return best;
  }

  /** Grows exact matches into rough ones. */
  stretches(matches: readonly Match[]): Match[] {
    const stretches: Match[] = [];
    let [start, shift] = [0, 0];
    const close = (end: number): void => {
      if (end > start) stretches.push({ target: start, source: start + shift, length: end - start });
    };
    for (const match of matches) {
      const nextShift = match.source - match.target;
      if (nextShift === shift || !this.#improves(match, shift)) continue;
      const gap = match.target - start;
      let end = start + this.#reach(start, 1, gap, shift);
      let nextStart = match.target - this.#reach(match.target - 1, -1, gap, nextShift);
      if (nextStart < end) {
        end = this.#handover(nextStart, end, shift, nextShift);
        nextStart = end;
      }
      close(end);
      [start, shift] = [nextStart, nextShift];
    }
    close(start + this.#reach(start, 1, this.#target.length - start, shift));
    return stretches;
  }
}

/** `matches` are exact ones, in the target's order. */
export function encodePatch(target: Uint8Array, source: Uint8Array, matches: readonly Match[]): Uint8Array {
  const [steps, gaps, differences, literals] = [
    new ByteWriter(),
    new ByteWriter(),
    new ByteWriter(),
    new ByteWriter(),
  ];
  let [written, shift, corrected] = [0, 0, 0];
  for (const stretch of new Aligner(target, source).stretches(matches)) {
    literals.bytes(target.subarray(written, stretch.target));
    steps.varint(stretch.target - written);
    steps.signed(stretch.source - stretch.target - shift);
    steps.varint(stretch.length);
    shift = stretch.source - stretch.target;
    written = stretch.target + stretch.length;
    for (let at = stretch.target; at < written; at++) {
      const difference = (target[at] ?? 0) - (source[at + shift] ?? 0);
      if (difference === 0) continue;
      gaps.varint(at - corrected);
      differences.byte(difference);
      corrected = at + 1;
    }
  }
  literals.bytes(target.subarray(written));

  const body = new ByteWriter();
  body.varint(target.length);
  for (const section of [steps, gaps, differences, literals]) body.sized(section.finish());
  return body.finish();
}

export function decodePatch(body: Uint8Array, pages: readonly Uint8Array[], maxBytes: number): Uint8Array {
  const reader = new ByteReader(body);
  const length = reader.varint();
  if (length > maxBytes) throw damagedPack("is longer than its window");
  const section = (): ByteReader => new ByteReader(reader.sized());
  const [steps, gaps, differences, literals] = [section(), section(), section(), section()];
  const target = new Uint8Array(length);
  let [written, shift] = [0, 0];
  while (!steps.done) {
    const literal = literals.bytes(steps.varint());
    target.set(literal, written);
    written += literal.length;
    shift += steps.signed();
    for (const piece of piecesOf(pages, written + shift, steps.varint())) {
      target.set(piece, written);
      written += piece.length;
    }
  }
  target.set(literals.bytes(length - written), written);
  for (let at = 0; !gaps.done; at++) {
    at += gaps.varint();
    target[at] = (target[at] ?? 0) + differences.byte();
  }
  return target;
}
