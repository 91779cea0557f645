// Sets up the model of kernels/zstd/predict.ts, in the same way for the encoder and the decoder.

import type { Address, Heap, Kernels } from "../../core/kernels.ts";
import type { Body } from "./body.ts";
import type { Shift } from "./format.ts";
import type { Guesses } from "./literals.ts";

const [LOWEST, HIGHEST] = [-(2 ** 31), 2 ** 31 - 1];

/** As kernels/zstd/shifts.ts expects them. */
function putShifts(heap: Heap, shifts: readonly Shift[]): Address {
  const words = [LOWEST, 0, ...shifts.flatMap(({ position, shift }) => [position, shift]), HIGHEST, 0];
  const address = heap.allocate(words.length * Int32Array.BYTES_PER_ELEMENT);
  heap.words(address, words.length).set(words);
  return address;
}

/**
 * Readies the kernels to encode or decode one window's matches. On the way they fill in the guesses at its `count`
 * literals, which go to `buffer`.
 */
export function startPredicting(
  kernels: Kernels,
  heap: Heap,
  source: Address,
  { alignment, sourceShifts }: Pick<Body, "alignment" | "sourceShifts">,
  [buffer, count]: [Address, number],
): Guesses {
  const [model, unknown] = [heap.allocate(Number(kernels.ZSTD_MODEL_BYTES.value)), heap.allocate(count)];
  const lists = [putShifts(heap, alignment), putShifts(heap, sourceShifts)] as const;
  kernels.openZstdModel(model, source, ...lists, sourceShifts.length, buffer, unknown, count);
  return { bytes: heap.view(buffer, count), unknown: heap.view(unknown, count) };
}
