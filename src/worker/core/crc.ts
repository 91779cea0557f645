import { deflateRawSync, crc32 as zlibCrc32 } from "node:zlib";

let isAccelerated = false;

/** CRC-32, continued from `previous`. */
export function crc32(bytes: Uint8Array | string, previous = 0): number {
  if (!isAccelerated) {
    // workerd's zlib looks for the CPU's CRC instructions only when it first compresses. They are 4x faster.
    deflateRawSync("");
    isAccelerated = true;
  }
  // For empty input zlib may return its initial value instead of `previous`.
  return bytes.length === 0 ? previous : zlibCrc32(bytes, previous);
}
