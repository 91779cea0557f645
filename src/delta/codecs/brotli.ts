import { brotliCompressSync, brotliDecompressSync, constants } from "node:zlib";
import { sole } from "../../core/buffers.ts";
import { KiB } from "../../core/bytes.ts";

/** Qualities 7 to 9 are left out: their hash tables take 8 to 32 MiB, whatever the input. */
const QUALITY = { glance: 1, quick: 5, thorough: 10 };
const WINDOW_BITS = 19;
const OUTPUT_CHUNK_BYTES = 32 * KiB;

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

export function decompress(bytes: Uint8Array, maxBytes: number): Uint8Array {
  const plain = brotliDecompressSync(bytes, { maxOutputLength: maxBytes, chunkSize: OUTPUT_CHUNK_BYTES });
  // Node gives a short result as a part of a shared pool.
  return plain.length === plain.buffer.byteLength && plain.length > OUTPUT_CHUNK_BYTES ? sole(plain) : plain;
}
