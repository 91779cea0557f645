// A compressed blob is one frame for each page. The lengths of its frames are kept in the index beside its
// id, so that any range takes one call to R2, as it does uncompressed. See docs/storage-format.md.

import { fromBase64, GiB, toBase64 } from "../../core/bytes.ts";
import type { BlobList, BlobRef } from "../model.ts";

/** The list of a content's blobs has to fit a D1 row, whatever its frames come to. */
export const MAX_COMPRESSED_CONTENT_BYTES = 32 * GiB;

const LENGTH_BYTES = 3;

export type CompressedBlob = BlobRef & Required<Pick<BlobRef, "covers" | "frames">>;

export function isCompressedBlob(blob: BlobRef): blob is CompressedBlob {
  return blob.frames !== undefined;
}

export function isCompressed({ blobs }: Pick<BlobList, "blobs">): boolean {
  return blobs.some(isCompressedBlob);
}

export function encodeFrameLengths(lengths: readonly number[]): string {
  return toBase64(Uint8Array.from(lengths.flatMap((length) => [length >> 16, length >> 8, length])));
}

export function decodeFrameLengths(frames: string): number[] {
  const bytes = fromBase64(frames);
  return Array.from({ length: bytes.length / LENGTH_BYTES }, (_, frame) =>
    bytes.subarray(frame * LENGTH_BYTES, (frame + 1) * LENGTH_BYTES).reduce((high, low) => high * 256 + low),
  );
}
