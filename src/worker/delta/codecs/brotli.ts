// Brotli for windows' bodies, at three efforts: a glance tells whether data compresses at all, quick compares
// attempts, and thorough makes what is stored.

import { brotliCompressSync, brotliDecompressSync, constants, createBrotliCompress } from "node:zlib";
import { sole } from "../../core/buffers.ts";
import { concatBytes, KiB, MiB } from "../../core/bytes.ts";
import type { Pacer } from "../../core/pacer.ts";

/** Qualities 7 to 9 are left out: their hash tables take 8 to 32 MiB, whatever the input. */
const QUALITY = { glance: 1, quick: 5, thorough: 10 };
const WINDOW_BITS = 19;
const OUTPUT_CHUNK_BYTES = 32 * KiB;
/** Other requests wait while this much is compressed thoroughly. Ending a piece costs about 1% of its result. */
const PIECE_BYTES = 64 * KiB;
/** A stream allocates for its whole window, however short its input. */
const STREAM_WINDOW_BITS = 18;

export type Effort = keyof typeof QUALITY;

export function compress(bytes: Uint8Array, effort: Effort): Uint8Array {
  const params = {
    [constants.BROTLI_PARAM_QUALITY]: QUALITY[effort],
    [constants.BROTLI_PARAM_LGWIN]: WINDOW_BITS,
    [constants.BROTLI_PARAM_SIZE_HINT]: bytes.length,
  };
  // A copy, since a short result would otherwise keep its whole output chunk alive.
  return new Uint8Array(brotliCompressSync(bytes, { params, chunkSize: OUTPUT_CHUNK_BYTES }));
}

/** The memory to reserve for `compressThoroughly` on `length` bytes. Only a stream holds any across an `await`. */
export function thoroughMemory(length: number): number {
  return length > PIECE_BYTES ? 3 * MiB : 0;
}

/** Runs at about 1 MB/s, so a long input goes in pieces, between which other requests get their turn. */
export async function compressThoroughly(bytes: Uint8Array, pacer: Pacer): Promise<Uint8Array> {
  if (bytes.length <= PIECE_BYTES) {
    await pacer.before("thoroughCompression", bytes.length);
    return compress(bytes, "thorough");
  }
  const params = {
    [constants.BROTLI_PARAM_QUALITY]: QUALITY.thorough,
    [constants.BROTLI_PARAM_LGWIN]: STREAM_WINDOW_BITS,
  };
  const flush = constants.BROTLI_OPERATION_FLUSH;
  const stream = createBrotliCompress({ params, flush, chunkSize: OUTPUT_CHUNK_BYTES });
  async function feed(): Promise<void> {
    for (let offset = 0; offset < bytes.length; offset += PIECE_BYTES) {
      const piece = bytes.subarray(offset, offset + PIECE_BYTES);
      await pacer.before("thoroughCompression", piece.length);
      // A write's error can be ignored here, since reading the stream throws it too.
      await new Promise((resolve) => stream.write(piece, resolve));
    }
    stream.end();
  }
  const [output] = await Promise.all([Array.fromAsync<Uint8Array>(stream), feed()]);
  return concatBytes(output);
}

export function decompress(bytes: Uint8Array, maxBytes: number): Uint8Array {
  const plain = brotliDecompressSync(bytes, { maxOutputLength: maxBytes, chunkSize: OUTPUT_CHUNK_BYTES });
  // A short result may be part of a buffer that Node shares, so it must not be marked as free to discard.
  return plain.length === plain.buffer.byteLength && plain.length > OUTPUT_CHUNK_BYTES ? sole(plain) : plain;
}
