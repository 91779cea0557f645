// The zlib view: the token view, extended to bare zlib streams and to those that pg_dump has cut into chunks. Its
// tokens have the same sections, so `alignTokens` serves both views. See docs/token-view.md.

import { discard } from "../../core/buffers.ts";
import { concatBytes } from "../../core/bytes.ts";
import { boundedSections, rebuild } from "../tokens/detokenize.ts";
import { FieldReader, malformed, varint } from "../tokens/format.ts";
import { runTokenizer, type TokenizedPage, type TokenState } from "../tokens/tokenize.ts";
import { type ChunkState, MAX_HELD_BYTES, restoreChunks, unchunk } from "./chunks.ts";

/** No state of the token view starts with a byte this high, so each is a state of this view too. */
const HAS_CHUNK_STATE = 0x80;
const IN_STREAM = 0x08;
const HELD_MASK = 0x07;

function splitState(state: TokenState): { chunks: ChunkState; deflate: TokenState } {
  const [first = 0] = state;
  if (first < HAS_CHUNK_STATE)
    return { chunks: { nextHeader: null, held: new Uint8Array(0) }, deflate: state };
  if ((first & HELD_MASK) > MAX_HELD_BYTES) throw malformed();
  const reader = new FieldReader(state.subarray(1));
  const nextHeader = first & IN_STREAM ? reader.varint() : null;
  return { chunks: { nextHeader, held: reader.take(first & HELD_MASK) }, deflate: reader.rest() };
}

function joinState({ nextHeader, held }: ChunkState, deflate: TokenState): TokenState {
  if (nextHeader === null && held.length === 0) return deflate;
  const first = HAS_CHUNK_STATE | held.length;
  const head = nextHeader === null ? [first] : [first | IN_STREAM, ...varint(nextHeader)];
  return concatBytes([Uint8Array.from(head), held, deflate]);
}

/** Drops the chunk prefix. For a content without zlib streams, the rest is the token view's state. */
export function withoutChunkState(state: TokenState): TokenState {
  return splitState(state).deflate;
}

/** Like `tokenize`. `sawMore` is false if the token view would have found as much. */
export function tokenizeZlib(page: Uint8Array, entry: TokenState): TokenizedPage & { sawMore: boolean } {
  const { chunks, deflate } = splitState(entry);
  const { pieces, cuts, exit: chunksExit, copy } = unchunk(page, chunks);
  const prefix = concatBytes([Uint8Array.from(varint(cuts.length)), cuts]);
  const { tokens, exit, zlibStreams } = runTokenizer(pieces, deflate, page.length, prefix);
  if (copy) discard(copy);
  return { tokens, exit: joinState(chunksExit, exit), sawMore: zlibStreams + cuts.length > 0 };
}

/** Like `detokenize`. */
export function detokenizeZlib(tokens: Uint8Array, pageBytes: number): Uint8Array {
  const sections = boundedSections(tokens, pageBytes);
  const reader = new FieldReader(sections.steps);
  const cuts = reader.take(reader.varint());
  return restoreChunks(cuts, pageBytes, (length) => rebuild({ ...sections, steps: reader.rest() }, length));
}
