// Encodes and decodes a blob that is wholly in memory, such as a piece of the journal. It makes no call to R2.

import { VarveError } from "../../../shared/errors.ts";
import { concatBytes, fromUtf8, utf8 } from "../../core/bytes.ts";
import {
  type BlobDescriptor,
  checkBytes,
  decodeHeader,
  encodeHeader,
  FRAME_BYTES,
  framedLength,
  HEADER_BYTES,
} from "./format.ts";
import { currentKeyId, type EncryptionKeys, sealFor } from "./seal.ts";

export interface OpenBlob {
  descriptor: BlobDescriptor;
  payload: Uint8Array;
}

export function damagedObject(name: string, fault: string): VarveError {
  return new VarveError("DataDamaged", `Stored data is damaged: ${name} ${fault}.`);
}

/** The frames are bound to `name`, as others are to their R2 key. The AES key derives from it: never reuse a name. */
export async function sealBlob(
  keys: EncryptionKeys,
  name: string,
  { descriptor, payload }: OpenBlob,
): Promise<Uint8Array> {
  const keyId = currentKeyId(keys);
  const seal = await sealFor(keys, name, { length: payload.length, keyId });
  const description = utf8(JSON.stringify(descriptor));
  const header = encodeHeader({ keyId, payloadLength: payload.length, descriptorLength: description.length });
  const frames = [await seal.close(description, 0)];
  for (let at = 0; at < payload.length; at += FRAME_BYTES) {
    frames.push(await seal.close(payload.subarray(at, at + FRAME_BYTES), frames.length));
  }
  return concatBytes([header, ...frames]);
}

/** Checks every frame. Fails with `DataDamaged` or `EncryptionKeyUnavailable`. */
export async function openBlob(keys: EncryptionKeys, name: string, stored: Uint8Array): Promise<OpenBlob> {
  const header = decodeHeader(stored);
  if (!header) throw damagedObject(name, "has no header that this version can read");
  const { keyId, payloadLength, descriptorLength } = header;
  const payloadAt = HEADER_BYTES + descriptorLength + checkBytes(keyId);
  if (stored.length !== payloadAt + framedLength(payloadLength, keyId)) {
    throw damagedObject(name, "has the wrong size");
  }
  const seal = await sealFor(keys, name, { length: payloadLength, keyId });
  const open = async (start: number, end: number, index: number): Promise<Uint8Array> => {
    const frame = await seal.open(stored.subarray(start, end), index);
    if (!frame) throw damagedObject(name, `fails its check at byte ${start}`);
    return frame;
  };
  const descriptor = JSON.parse(fromUtf8(await open(HEADER_BYTES, payloadAt, 0)));
  const stride = FRAME_BYTES + checkBytes(keyId);
  const frames: Uint8Array[] = [];
  for (let at = payloadAt; at < stored.length; at += stride) {
    frames.push(await open(at, at + stride, frames.length + 1));
  }
  return { descriptor, payload: concatBytes(frames) };
}
