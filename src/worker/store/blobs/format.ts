// The container of every blob: a header, a descriptor, and the payload in frames that are each checked
// on their own, so that a range is verified without reading the rest. See docs/storage-format.md.

import { equalBytes, fromHex, KiB, toHex, utf8 } from "../../core/bytes.ts";
import type { BlobRef } from "../model.ts";

export const HEADER_BYTES = 28;
export const FRAME_BYTES = 256 * KiB;
export const BLOB_PREFIX = "blobs/";

const MAGIC = utf8("VARVE\0");
const FORMAT_VERSION = 1;
const CRC32 = 0;
const AES_256_GCM = 1;

export interface BlobHeader {
  keyId: string | undefined;
  payloadLength: number;
  descriptorLength: number;
}

/** What a blob says about itself, for whoever has to make sense of R2 without the index. */
export interface BlobDescriptor {
  kind: "whole" | "part" | "compressed" | "pack" | "snapshot" | "journal";
  [fact: string]: unknown;
}

/** A blob's R2 key is its content's folder followed by its own id. */
export function contentFolder(contentId: string): string {
  return `${BLOB_PREFIX}${contentId}/`;
}

export function storedSizeOf(blobs: readonly BlobRef[]): number {
  return blobs.reduce((total, blob) => total + blob.stored, 0);
}

export function checkBytes(keyId: string | undefined): number {
  return keyId === undefined ? 4 : 16;
}

/** The size of a payload once each of its frames carries a check. */
export function framedLength(payloadLength: number, keyId: string | undefined): number {
  return payloadLength + Math.ceil(payloadLength / FRAME_BYTES) * checkBytes(keyId);
}

export function encodeHeader({ keyId, payloadLength, descriptorLength }: BlobHeader): Uint8Array {
  const bytes = new Uint8Array(HEADER_BYTES);
  const view = new DataView(bytes.buffer);
  bytes.set(MAGIC);
  view.setUint8(6, FORMAT_VERSION);
  view.setUint8(7, keyId === undefined ? CRC32 : AES_256_GCM);
  if (keyId !== undefined) bytes.set(fromHex(keyId), 8);
  view.setBigUint64(16, BigInt(payloadLength));
  view.setUint32(24, descriptorLength);
  return bytes;
}

/** Null when the bytes do not start a blob that this version can read. */
export function decodeHeader(bytes: Uint8Array): BlobHeader | null {
  if (bytes.length < HEADER_BYTES || !equalBytes(bytes.subarray(0, MAGIC.length), MAGIC)) return null;
  const view = new DataView(bytes.buffer, bytes.byteOffset, HEADER_BYTES);
  const seal = view.getUint8(7);
  if (view.getUint8(6) !== FORMAT_VERSION || seal > AES_256_GCM) return null;
  return {
    keyId: seal === CRC32 ? undefined : toHex(bytes.subarray(8, 16)),
    payloadLength: Number(view.getBigUint64(16)),
    descriptorLength: view.getUint32(24),
  };
}
