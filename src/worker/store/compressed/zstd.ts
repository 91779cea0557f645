// One page of a content as one Zstandard frame (RFC 8878).

// The default export, since Node 20, where `varve rescue` may run, lacks the names for zstd.
import zlib from "node:zlib";
import { decompress } from "fzstd";
import { sole } from "../../core/buffers.ts";

/**
 * The level does not affect the speed of reading. Level 16 takes ten times as long as 9 for 7% less output, and
 * higher levels gain nothing on frames this short.
 */
const LEVEL = { glance: 1, quick: 9, thorough: 16 };
/** A quarter of level 16's default hash table, which is enough for one page. */
const THOROUGH_HASH_BITS = 17;
const OUTPUT_CHUNK_BYTES = 32 * 1024;

/** `minMatch` is the length of the shortest match to use; 0 leaves that to the level. */
export function compressPage(page: Uint8Array, effort: keyof typeof LEVEL, minMatch = 0): Uint8Array {
  const params = {
    [zlib.constants.ZSTD_c_compressionLevel]: LEVEL[effort],
    [zlib.constants.ZSTD_c_hashLog]: effort === "thorough" ? THOROUGH_HASH_BITS : 0,
    [zlib.constants.ZSTD_c_minMatch]: minMatch,
    [zlib.constants.ZSTD_c_checksumFlag]: 1,
  };
  // Told the size, zstd sets aside tables for one page and not for a long stream.
  const options = { params, pledgedSrcSize: page.length, chunkSize: OUTPUT_CHUNK_BYTES };
  // In one call, since workerd frees a stream's tables only when it collects garbage.
  // A copy, since a short result would otherwise keep its whole output chunk alive.
  return sole(new Uint8Array(zlib.zstdCompressSync(page, options)));
}

function decode(frame: Uint8Array, length: number): Uint8Array {
  if (!zlib.zstdDecompressSync) return decompress(frame);
  // With room to spare, the page is decoded in one step and never copied.
  const chunkSize = Math.max(length + 1, zlib.constants.Z_MIN_CHUNK);
  return zlib.zstdDecompressSync(frame, { chunkSize, maxOutputLength: chunkSize });
}

/** Null unless the frame holds exactly `length` bytes. */
export function decompressPage(frame: Uint8Array, length: number): Uint8Array | null {
  try {
    const page = decode(frame, length);
    if (page.length !== length) return null;
    // Node returns a short result as a view of a shared pool, which must not be freed.
    return length > OUTPUT_CHUNK_BYTES ? sole(page) : page;
  } catch {
    return null;
  }
}
