// Bytes travel as async iterables: they pull, so nothing runs ahead of its reader or is left unawaited.
// A consumer may keep a chunk but must not change it; a producer never reuses one.

import { concatBytes, KiB } from "./bytes.ts";
import { VarveError } from "./errors.ts";

export type Chunks = AsyncIterable<Uint8Array>;

export interface ByteRange {
  offset: number;
  length: number;
}

/** workerd hands out 4 KiB at a time unless asked for more, and each hand-over has a fixed cost. */
const DEFAULT_CHUNK_BYTES = 256 * KiB;

/**
 * Reads a native byte stream (a request, R2 or cache body) in chunks of exactly `chunkBytes`, the last
 * one shorter. `expectedBytes` only keeps a short body from allocating a whole chunk.
 */
export async function* readStream(
  stream: ReadableStream,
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
        yield value;
      }
      if (done) return;
    }
  } finally {
    // Frees the connection of a stream that was left early. A failed stream has nothing to free.
    await reader.cancel().catch(() => undefined);
  }
}

/** Regroups chunks into ones of exactly `size`, the last one shorter. Copies only across seams. */
export async function* rechunk(chunks: Chunks, size: number): AsyncGenerator<Uint8Array> {
  let held: Uint8Array[] = [];
  let heldBytes = 0;
  for await (const chunk of chunks) {
    for (let offset = 0; offset < chunk.length; ) {
      const piece = chunk.subarray(offset, offset + size - heldBytes);
      offset += piece.length;
      held.push(piece);
      heldBytes += piece.length;
      if (heldBytes < size) continue;
      const full = held.length === 1 ? piece : concatBytes(held);
      held = [];
      heldBytes = 0;
      yield full;
    }
  }
  if (heldBytes > 0) yield concatBytes(held);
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
  return gathered.length === 1 && gathered[0] ? gathered[0] : concatBytes(gathered);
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
    for await (const chunk of chunks) await writer.write(chunk);
    await writer.close();
  } catch (error) {
    // A stream that its reader already gave up cannot be aborted again.
    await writer.abort(error).catch(() => undefined);
    throw error;
  }
}

/** Reads to the end and keeps nothing, for the sake of the checks that reading makes. */
export async function drain(chunks: Chunks): Promise<void> {
  for await (const _ of chunks);
}
