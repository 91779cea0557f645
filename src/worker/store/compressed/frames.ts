// A compressed blob's payload is one zstd frame for each page of the content. (These are not the checked frames of
// the blob container, which wrap that payload.) The index keeps the zstd frames' lengths beside the blob's id, so any
// range can be read with one call to R2. See docs/storage-format.md.

import { fromBase64, GiB, toBase64 } from "../../core/bytes.ts";
import type { BlobList, BlobRef } from "../model.ts";

/** Larger contents are not compressed, since their frame lengths might not fit a D1 row. */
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
