// The many shapes of an upload's body, cut into parts.

import { utf8 } from "./encoding.ts";

export type UploadBody =
  string | Uint8Array | ArrayBuffer | Blob | ReadableStream<Uint8Array> | AsyncIterable<Uint8Array>;

export interface ByteSource {
  chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>;
  size: number | undefined;
}

/** Safari's streams cannot be iterated directly. */
export async function* chunksOfStream(stream: ReadableStream<Uint8Array>): AsyncGenerator<Uint8Array> {
  const reader = stream.getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  } finally {
    // A stream that has failed has nothing left to free.
    await reader.cancel().catch(() => undefined);
  }
}

/**
 * A stream of these chunks. `release` runs on cancellation, because the `finally` of a generator that never
 * started does not.
 */
export function streamOf(
  chunks: AsyncIterator<Uint8Array>,
  release: () => unknown,
): ReadableStream<Uint8Array> {
  return new ReadableStream(
    {
      async pull(controller): Promise<void> {
        const next = await chunks.next();
        if (next.done) controller.close();
        else controller.enqueue(next.value);
      },
      async cancel(): Promise<void> {
        await release();
        await chunks.return?.();
      },
    },
    { highWaterMark: 0 },
  );
}

export function sourceOf(body: UploadBody): ByteSource {
  if (typeof body === "string") return sourceOf(utf8(body));
  if (ArrayBuffer.isView(body)) return { chunks: [body], size: body.byteLength };
  if ("getReader" in body) return { chunks: chunksOfStream(body), size: undefined };
  if (Symbol.asyncIterator in body) return { chunks: body, size: undefined };
  if ("stream" in body) return { chunks: chunksOfStream(body.stream()), size: body.size };
  return sourceOf(new Uint8Array(body));
}

export interface Piece {
  bytes: Uint8Array<ArrayBuffer>;
  /** Whether the source ended with this piece. */
  last: boolean;
}

/**
 * Cuts chunks into pieces of `size`, and always yields a last one. A buffer that the consumer pushes onto
 * `spare` is filled again, which keeps memory flat however long the source is.
 */
export async function* cutIntoPieces(
  chunks: ByteSource["chunks"],
  size: number,
  spare: ArrayBuffer[],
): AsyncGenerator<Piece> {
  let buffer = new Uint8Array(size);
  let filled = 0;
  for await (const chunk of chunks) {
    for (let offset = 0; offset < chunk.length; ) {
      if (filled === size) {
        yield { bytes: buffer, last: false };
        buffer = new Uint8Array(spare.pop() ?? new ArrayBuffer(size));
        filled = 0;
      }
      const taken = chunk.subarray(offset, offset + size - filled);
      buffer.set(taken, filled);
      filled += taken.length;
      offset += taken.length;
    }
  }
  yield { bytes: buffer.subarray(0, filled), last: true };
}
