import { KiB } from "../../core/bytes.ts";
import { withKernels } from "../../core/kernels.ts";

const PIECE_BYTES = 256 * KiB;

/** CRC-64/NVME, continued from `previous`. */
export function crc64(bytes: Uint8Array, previous = 0n): bigint {
  let crc = previous;
  for (let start = 0; start < bytes.length; start += PIECE_BYTES) {
    const piece = bytes.subarray(start, start + PIECE_BYTES);
    crc = withKernels((kernels, heap) => kernels.crc64(crc, heap.put(piece), piece.length));
  }
  return BigInt.asUintN(64, crc);
}
