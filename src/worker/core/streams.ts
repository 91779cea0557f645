// Bytes travel as async iterables of chunks. The reader pulls, so no producer runs ahead of it.
//
// A consumer may keep a chunk but must not change it. A producer must not touch a chunk after yielding it, because
// the consumer may free it. buffers.ts explains `sole`, `narrow` and `free`.

import { VarveError } from "../../shared/errors.ts";
import { free, narrow, sole } from "./buffers.ts";
import { concatBytes, KiB } from "./bytes.ts";

export type Chunks = AsyncIterable<Uint8Array>;

export interface ByteRange {
  offset: number;
  length: number;
}

/** A read that can be opened ahead of use, to hide its latency. Its owner must close it, even if it is unread. */
export interface EarlyRead {
  /** Opens the read now if a connection is spare. Optional, and safe to call repeatedly. */
  start(): void;
  /** To be called once. */
  chunks(): AsyncGenerator<Uint8Array>;
  close(): Promise<void>;
}

/** As much of workerd's byte streams as `readStream` uses. */
export interface ByteStream {
  getReader(options: { mode: "byob" }): {
    readAtLeast(size: number, into: Uint8Array): Promise<{ done: boolean; value?: Uint8Array | undefined }>;
    cancel(): Promise<void>;
  };
  cancel(): Promise<void>;
}

/** workerd hands out 4 KiB at a time unless asked for more, and each hand-over has a fixed cost. */
const DEFAULT_CHUNK_BYTES = 256 * KiB;

/**
 * Reads a native byte stream (a request, R2 or cache body) in chunks of exactly `chunkBytes`, the last
 * one shorter. `expectedBytes` only keeps a short body from allocating a whole chunk.
 */
export async function* readStream(
  stream: ByteStream,
  chunkBytes = DEFAULT_CHUNK_BYTES,
  expectedBytes = Number.POSITIVE_INFINITY,
): AsyncGenerator<Uint8Array> {
  const reader = stream.getReader({ mode: "byob" });
  let received = 0;
  try {
    for (;;) {
      const outstanding = expectedBytes - received;
      const size = outstanding < 0 ? chunkBytes : Math.min(chunkBytes, Math.max(1, outstanding));
      const { done, value } = await reader.readAtLeast(size, new Uint8Array(size));
      if (value?.length) {
        received += value.length;
        yield sole(value);
      }
      if (done) return;
    }
  } finally {
    // Frees the connection of a stream that was left early. A failed stream has nothing to free.
    await reader.cancel().catch(() => undefined);
  }
}

/** Regroups chunks into ones of exactly `size`, the last one shorter. Copies unless a chunk fits as it is. */
export async function* rechunk(chunks: Chunks, size: number): AsyncGenerator<Uint8Array> {
  let group: Uint8Array = new Uint8Array(0);
  let filled = 0;
  for await (const chunk of chunks) {
    if (filled === 0 && chunk.length === size) {
      yield chunk;
      continue;
    }
    for (let offset = 0; offset < chunk.length; ) {
      const piece = chunk.subarray(offset, offset + size - filled);
      if (filled + piece.length > group.length) {
        // Most bodies are one short chunk, for which a whole group would be wasted.
        const larger = sole(new Uint8Array(filled === 0 ? piece.length : size));
        larger.set(group);
        free(group);
        group = larger;
      }
      group.set(piece, filled);
      offset += piece.length;
      filled += piece.length;
      if (filled < size) continue;
      yield group;
      group = new Uint8Array(0);
      filled = 0;
    }
    free(chunk);
  }
  if (filled > 0) yield narrow(group, 0, filled);
}

/** Gathers a body that is known to be small, refusing it as soon as it passes `maxBytes`. */
export async function collect(chunks: Chunks, maxBytes: number): Promise<Uint8Array> {
  const gathered: Uint8Array[] = [];
  let total = 0;
  for await (const chunk of chunks) {
    total += chunk.length;
    if (total > maxBytes) {
      throw new VarveError("MaxMessageLengthExceeded", `The body is larger than ${maxBytes} bytes.`);
    }
    gathered.push(chunk);
  }
  // `subarray` makes a view that `free` ignores, so the result stays valid whatever the caller passes it to.
  if (gathered.length === 1 && gathered[0]) return gathered[0].subarray();
  const joined = concatBytes(gathered);
  gathered.forEach(free);
  return joined;
}

export async function* chunksOf(...chunks: Uint8Array[]): AsyncGenerator<Uint8Array> {
  yield* chunks;
}

/**
 * Feeds chunks into a stream of known length. If the source fails the stream is aborted, so that its
 * reader sees a cut and never a clean end. The caller must await or defer `done`.
 */
export function toFixedLengthStream(
  chunks: Chunks,
  length: number,
): { readable: ReadableStream; done: Promise<void> } {
  const { readable, writable } = new FixedLengthStream(length);
  return { readable, done: pump(chunks, writable.getWriter()) };
}

async function pump(chunks: Chunks, writer: WritableStreamDefaultWriter): Promise<void> {
  try {
    for await (const chunk of chunks) {
      await writer.write(chunk);
      free(chunk);
    }
    await writer.close();
  } catch (error) {
    // A stream that its reader already gave up cannot be aborted again.
    await writer.abort(error).catch(() => undefined);
    throw error;
  }
}

/** Reads to the end and keeps nothing, for the sake of the checks that reading makes. */
export async function drain(chunks: Chunks): Promise<void> {
  for await (const chunk of chunks) free(chunk);
}
