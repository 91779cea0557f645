// Runs the tokeniser of kernels/deflate on one page.

import { concatBytes } from "../../core/bytes.ts";
import { withKernels } from "../../core/kernels.ts";
import { joinSections, MAX_STATE_BYTES, malformed, maxUnshiftedBytes } from "./format.ts";

/** The tokeniser's state at a page's start, as opaque bytes: empty outside deflate, about 80 bytes inside. */
export type TokenState = Uint8Array;

/** The entry state of a content's first page. */
export const INITIAL_STATE: TokenState = new Uint8Array(0);

const STORED_MODE = 3;

export function isInStoredBlock([first = 0]: TokenState): boolean {
  return first % 4 === STORED_MODE;
}

export interface TokenizedPage {
  /** Null if the page has no deflate or zip header in it, or if it would more than double. It is then used raw. */
  tokens: Uint8Array | null;
  /** The entry state of the next page. */
  exit: TokenState;
}

/** Takes any bytes. The result depends on the two arguments alone. */
export function tokenize(page: Uint8Array, entry: TokenState): TokenizedPage {
  const { tokens, exit } = runTokenizer([page], entry, page.length, null);
  return { tokens, exit };
}

/** The input is `pieces`, joined. `zlibPrefix` asks for the zlib view, and goes before the steps. */
export function runTokenizer(
  pieces: readonly Uint8Array[],
  entry: TokenState,
  pageBytes: number,
  zlibPrefix: Uint8Array | null,
): TokenizedPage & { zlibStreams: number } {
  if (entry.length > MAX_STATE_BYTES) throw malformed();
  const limit = maxUnshiftedBytes(pageBytes);
  const length = pieces.reduce((total, piece) => total + piece.length, 0);
  return withKernels((kernels, heap) => {
    const input = heap.allocate(entry.length + length);
    heap.write(input, [entry, ...pieces]);
    const [steps, sequences, state] = [
      heap.allocate(limit),
      heap.allocate(limit),
      heap.allocate(MAX_STATE_BYTES),
    ];
    const hasTokens = kernels.tokenize(
      input,
      entry.length,
      length,
      steps,
      sequences,
      limit,
      state,
      zlibPrefix !== null,
    );
    const [exitBytes = 0, carried = 0, stepsBytes = 0, sequencesBytes = 0, zlibStreams = 0] = heap.results;
    const exit = heap.copy(state, exitBytes);
    if (!hasTokens) return { tokens: null, exit, zlibStreams };
    const ownSteps = heap.view(steps, stepsBytes);
    const tokens = joinSections({
      carried,
      steps: zlibPrefix ? concatBytes([zlibPrefix, ownSteps]) : ownSteps,
      sequences: heap.view(sequences, sequencesBytes),
      shifts: new Uint8Array(0),
    });
    return { tokens: tokens.length > limit ? null : tokens, exit, zlibStreams };
  }, malformed);
}
