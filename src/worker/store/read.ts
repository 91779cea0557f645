// The entry to the read path: gives the client's bytes, whatever form they are stored in. A whole content is read by
// payload.ts, and a packed one by unpack/read.ts. Both end in blobs/read.ts, which checks every frame.

import { MiB } from "../core/bytes.ts";
import type { ByteRange, Chunks } from "../core/streams.ts";
import { MAX_SOURCE_BYTES } from "../delta/format.ts";
import { isCompressed } from "./compressed/frames.ts";
import type { StoredContent } from "./model.ts";
import { PayloadRead, type ReadRuntime } from "./payload.ts";
import { readPacked } from "./unpack/read.ts";

/** A packed read holds the tables of two segments, one frame, one window, and the page that is being fetched. */
const PACKED_BUFFER_BYTES = 2 * MiB;
/** A compressed reference is read in several runs of pages at once, and each run buffers a part of its blob. */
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

/** Streams checked bytes. The caller must hold a reservation of `readMemory` bytes until it has finished. */
export function readContent(
  runtime: ReadRuntime,
  { content, reference }: StoredContent,
  range: ByteRange = { offset: 0, length: content.size },
  { uncached = false }: ReadOptions = {},
): Chunks {
  if (!reference) return new PayloadRead(runtime, content, range).chunks();
  return readPacked(runtime, content, reference, range, !uncached);
}
