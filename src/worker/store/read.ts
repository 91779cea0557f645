// The read path: the client's bytes, whatever form they are stored in.

import { MiB } from "../core/bytes.ts";
import type { ByteRange, Chunks } from "../core/streams.ts";
import { MAX_SOURCE_BYTES } from "../delta/format.ts";
import { isCompressed } from "./compressed/frames.ts";
import type { StoredContent } from "./model.ts";
import { PayloadRead, type ReadRuntime } from "./payload.ts";
import { readPacked } from "./unpack/read.ts";

/** A packed read holds two segments' fronts, a frame of one, a window, and a page on its way in. */
const PACKED_BUFFER_BYTES = 2 * MiB;
/** Each of the runs that a compressed reference is read in holds a piece of its blob between pages. */
const COMPRESSED_RUNS_BYTES = 0.75 * MiB;

/** What a caller must reserve before it reads `length` bytes of this content. */
export function readMemory({ content, reference }: StoredContent, length: number): number {
  // However short the range, its page is decompressed whole.
  if (!reference) return Math.min(isCompressed(content) ? 2 * content.size : length, MiB);
  // Pages in the token view are up to twice their raw size.
  const pages = Math.min(2 * reference.size, MAX_SOURCE_BYTES);
  const runs = isCompressed(reference) ? Math.min(reference.storedSize, COMPRESSED_RUNS_BYTES) : 0;
  return pages + runs + Math.min(2 * (content.size + reference.size), PACKED_BUFFER_BYTES);
}

export interface ReadOptions {
  /** Reads everything from R2, for checks that a cached page must not satisfy. */
  uncached?: boolean;
}

/** Streams checked bytes. The caller holds the reservation. */
export function readContent(
  runtime: ReadRuntime,
  { content, reference }: StoredContent,
  range: ByteRange = { offset: 0, length: content.size },
  { uncached = false }: ReadOptions = {},
): Chunks {
  if (!reference) return new PayloadRead(runtime, content, range).chunks();
  return readPacked(runtime, content, reference, range, !uncached);
}
