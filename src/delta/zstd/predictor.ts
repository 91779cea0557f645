// What encoder and decoder both do once they have the source's tokens: run kernels/zstd's predictions.

import type { Address, Heap, Kernels } from "../../core/kernels.ts";
import type { Body } from "./body.ts";
import type { Shift } from "./format.ts";
import type { Guesses } from "./literals.ts";

const [LOWEST, HIGHEST] = [-(2 ** 31), 2 ** 31 - 1];

/** As kernels/zstd/shifts.ts expects them. */
function putShifts(heap: Heap, shifts: readonly Shift[]): Address {
  const words = [LOWEST, 0, ...shifts.flatMap(({ position, shift }) => [position, shift]), HIGHEST, 0];
  const address = heap.reserve(words.length * Int32Array.BYTES_PER_ELEMENT);
  heap.words(address, words.length).set(words);
  return address;
}

export class Predictor {
  readonly #kernels: Kernels;
  readonly #heap: Heap;
  readonly #source: Address;
  readonly #alignment: Address;

  /** Readies the kernels to encode or decode one window's matches. */
  constructor(
    kernels: Kernels,
    heap: Heap,
    source: Address,
    shifts: Pick<Body, "alignment" | "sourceShifts">,
  ) {
    this.#kernels = kernels;
    this.#heap = heap;
    this.#source = source;
    this.#alignment = putShifts(heap, shifts.alignment);
    const model = heap.reserve(Number(kernels.ZSTD_MODEL_BYTES.value));
    const { sourceShifts } = shifts;
    kernels.openZstdModel(model, source, this.#alignment, putShifts(heap, sourceShifts), sourceShifts.length);
  }

  /** Follows the matches. `buffer` has room for the window's `count` literals. */
  guessLiterals(window: Address, count: number, buffer: Address): Guesses {
    const known = this.#heap.reserve(count);
    this.#kernels.guessZstdLiterals(window, this.#source, this.#alignment, buffer, known);
    return { bytes: this.#heap.view(buffer, count), known: this.#heap.view(known, count) };
  }
}
