// An outline has one byte for each literal and one for each match's length. It leaves out the offsets, which an edit
// far away changes. So equal text that was compressed alike has nearly equal outlines, and the encoder can search
// them like plain bytes.

import { KiB } from "../../core/bytes.ts";
import { growHeap, type Heap, type Kernels, withKernels } from "../../core/kernels.ts";
import { type Block, MAX_BLOCK_BYTES } from "./blocks.ts";
import { FIELD, TokenList, type Tokens, WORDS_PER_MATCH } from "./tokens.ts";

const BLOCK_LIMITS = { matches: 43 * KiB, literals: 128 * KiB };
/** Up to here, stepping through the matches is quicker than a binary search. */
const NEAR_MATCHES = 4;

export function outlineOf(kernels: Kernels, heap: Heap, tokens: Tokens, buffer: number): Uint8Array {
  return heap.copy(buffer, kernels.outlineZstdTokens(tokens.address, buffer));
}

/** One for each block, which is empty for a block that cannot be read. */
export function blockOutlines(bytes: Uint8Array, blocks: readonly Block[]): Uint8Array[] {
  if (blocks.length === 0) return [];
  growHeap();
  return withKernels((kernels, heap) => {
    const list = new TokenList(kernels, heap, BLOCK_LIMITS, heap.allocate(MAX_BLOCK_BYTES));
    const buffer = heap.allocate(BLOCK_LIMITS.matches + BLOCK_LIMITS.literals);
    return blocks.map(({ offset, length, repeats }) => {
      list.clear();
      for (const table of repeats) list.define(table);
      list.addBlock([bytes.subarray(offset, offset + length)]);
      return outlineOf(kernels, heap, list.close(), buffer);
    });
  });
}

/** Translates between places in an outline and positions in its text. Quickest near the previous look-up. */
export class Outline {
  readonly bytes: Uint8Array;
  readonly #matches: Int32Array;
  readonly #last: number;
  #cursor = 1;

  constructor(tokens: Tokens, bytes: Uint8Array) {
    this.bytes = bytes;
    this.#matches = tokens.matches;
    this.#last = tokens.count + 1;
  }

  positionOf(place: number): number {
    const number = this.#seek(FIELD.literals, 1, place + 1);
    return this.#word(number, FIELD.start) - (this.#placeOfMatch(number) - place);
  }

  /** The place of the literal or match that starts at `position`, or -1. */
  placeOf(position: number): number {
    const number = this.#seek(FIELD.end, 0, position + 1);
    const before = this.#word(number, FIELD.start) - position;
    return before < 0 || position < 0 ? -1 : this.#placeOfMatch(number) - before;
  }

  #word(number: number, field: number): number {
    return this.#matches[WORDS_PER_MATCH * number + field] ?? 0;
  }

  #placeOfMatch(number: number): number {
    return this.#word(number, FIELD.literals) + number - 1;
  }

  /** The first match whose field, plus `weight` times its number, is at least `least`. */
  #seek(field: number, weight: number, least: number): number {
    let low = Math.max(1, this.#cursor - NEAR_MATCHES);
    let high = Math.min(this.#last, this.#cursor + NEAR_MATCHES);
    if (this.#word(low, field) + weight * low >= least) low = 1;
    if (this.#word(high, field) + weight * high < least) high = this.#last;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#word(middle, field) + weight * middle >= least) high = middle;
      else low = middle + 1;
    }
    this.#cursor = low;
    return low;
  }
}
