// Has kernels/deflate rebuild a page from its tokens.

import { withKernels } from "../../core/kernels.ts";
import { MAX_STATE_BYTES, malformed, maxTokenBytes, type Sections, splitSections } from "./format.ts";

/** Needs no state. Damaged tokens throw `DataDamaged` or give wrong bytes, so check the result. */
export function detokenize(tokens: Uint8Array, pageBytes: number): Uint8Array {
  return rebuild(boundedSections(tokens, pageBytes), pageBytes);
}

/** Splits tokens into sections. Refuses tokens too long for their page, which might not fit the kernels' heap. */
export function boundedSections(tokens: Uint8Array, pageBytes: number): Sections {
  const sections = splitSections(tokens);
  if (sections.carried > MAX_STATE_BYTES || tokens.length > maxTokenBytes(pageBytes)) throw malformed();
  return sections;
}

export function rebuild({ carried, steps, sequences, shifts }: Sections, pageBytes: number): Uint8Array {
  return withKernels((kernels, heap) => {
    const sequencesAt = heap.put(sequences);
    if (shifts.length > 0)
      kernels.restoreDistances(sequencesAt, sequences.length, heap.put(shifts), shifts.length);
    const out = heap.allocate(carried + pageBytes);
    kernels.detokenize(
      heap.put(steps),
      steps.length,
      sequencesAt,
      sequences.length,
      out,
      carried + pageBytes,
    );
    return heap.copy(out + carried, pageBytes);
  }, malformed);
}
