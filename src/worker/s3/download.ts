// Streams a stored content into the body of a GET response. The bytes come from store/read.ts.

import { VarveError } from "../../shared/errors.ts";
import { concatBytes } from "../core/bytes.ts";
import { withReservation } from "../core/memory.ts";
import type { Runtime } from "../core/runtime.ts";
import { type ByteRange, toFixedLengthStream } from "../core/streams.ts";
import type { StoredContent } from "../store/model.ts";
import { readContent, readMemory } from "../store/read.ts";

/**
 * A response body of exactly `range`. The first chunk is read before the response starts, so that damage or a missing
 * encryption key there gives an error document. A later failure can only cut the connection.
 */
export async function downloadBody(
  runtime: Runtime,
  stored: StoredContent,
  range: ByteRange,
): Promise<BodyInit | null> {
  if (range.length === 0) return null;
  const chunks = withReservation(readContent(runtime, stored, range), readMemory(stored, range.length));
  const first = (await chunks.next()).value ?? new Uint8Array();
  // One chunk holds it all, so no stream is needed. Reading to the end still runs the last checks and frees the
  // memory.
  if (first.length === range.length) return concatBytes([first, ...(await Array.fromAsync(chunks))]);

  async function* all(): AsyncGenerator<Uint8Array> {
    try {
      yield first;
      yield* chunks;
    } finally {
      await chunks.return(undefined);
    }
  }
  const { readable, done } = toFixedLengthStream(all(), range.length);
  // Only a VarveError is logged. Any other failure means that the client disconnected.
  runtime.defer(
    "download",
    done.catch((error) => (error instanceof VarveError ? Promise.reject(error) : undefined)),
  );
  return readable;
}
