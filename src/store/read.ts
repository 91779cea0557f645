// The read path: the client's bytes, whatever form they are stored in.

import { MiB } from "../core/bytes.ts";
import type { Runtime } from "../core/runtime.ts";
import type { ByteRange, Chunks } from "../core/streams.ts";
import type { StoredContent } from "./model.ts";
import { readPayload } from "./payload.ts";

/** What a caller must lease before it reads `length` bytes of this content. */
export function readMemory(_stored: StoredContent, length: number): number {
  return Math.min(length, MiB);
}

/** Streams checked bytes. The caller holds the memory lease. */
export function readContent(
  runtime: Runtime,
  { content }: StoredContent,
  range: ByteRange = { offset: 0, length: content.size },
  _options: { uncached?: boolean } = {},
): Chunks {
  return readPayload(runtime, content, range);
}
