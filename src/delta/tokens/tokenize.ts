// Runs the tokeniser of kernels/deflate on one page.

import { withKernels } from "../../core/kernels.ts";
import { joinSections, MAX_STATE_BYTES, malformed, maxUnshiftedBytes } from "./format.ts";

/** Where a page begins, as opaque bytes: empty outside deflate, typically about 80 bytes inside. */
export type TokenState = Uint8Array;

/** The entry state of a content's first page. */
export const INITIAL_STATE: TokenState = new Uint8Array(0);

export interface TokenizedPage {
  /** Null when the page holds nothing to see through, or would more than double: use it raw. */
  tokens: Uint8Array | null;
  /** The entry state of the next page. */
  exit: TokenState;
}

/** Takes any bytes. The result depends on the two arguments alone. */
export function tokenize(page: Uint8Array, entry: TokenState): TokenizedPage {
  if (entry.length > MAX_STATE_BYTES) throw malformed();
  const limit = maxUnshiftedBytes(page.length);
  return withKernels((kernels, heap) => {
    const input = heap.put(entry, page);
    const [steps, sequences, state] = [
      heap.reserve(limit),
      heap.reserve(limit),
      heap.reserve(MAX_STATE_BYTES),
    ];
    const hasTokens = kernels.tokenize(input, entry.length, page.length, steps, sequences, limit, state);
    const [exitBytes = 0, carried = 0, stepsBytes = 0, sequencesBytes = 0] = heap.results;
    const exit = heap.copy(state, exitBytes);
    if (!hasTokens) return { tokens: null, exit };
    const tokens = joinSections({
      carried,
      steps: heap.view(steps, stepsBytes),
      sequences: heap.view(sequences, sequencesBytes),
      shifts: new Uint8Array(0),
    });
    return { tokens: tokens.length > limit ? null : tokens, exit };
  }, malformed);
}
