// Checks a blob's frames with CRC-32, or encrypts them with AES-256-GCM. Either way a frame is bound to
// its blob, its position and the blob's length, so it cannot be moved and the blob cannot be cut short.

import { createHash } from "node:crypto";
import { VarveError } from "../../../shared/errors.ts";
import type { Settings } from "../../../shared/settings.ts";
import { free, narrow, sole } from "../../core/buffers.ts";
import { fromHex, utf8 } from "../../core/bytes.ts";
import { crc32 } from "../../core/crc.ts";

export type EncryptionKeys = Pick<Settings, "encryptionKey" | "oldEncryptionKeys">;

/** `close` adds a frame's check or encrypts it, and `open` undoes that. Frame 0 is the descriptor. */
export interface Seal {
  close(frame: Uint8Array, index: number): Promise<Uint8Array>;
  /** Null when the frame fails its check. */
  open(stored: Uint8Array, index: number): Promise<Uint8Array | null>;
}

function keyIdOf(hexKey: string): string {
  return createHash("sha256").update("varve key id").update(fromHex(hexKey)).digest("hex").slice(0, 16);
}

/** The id of the key that new blobs get, or undefined while encryption is off. */
export function currentKeyId(settings: EncryptionKeys): string | undefined {
  return settings.encryptionKey === null ? undefined : keyIdOf(settings.encryptionKey);
}

function findKey(settings: EncryptionKeys, keyId: string): Uint8Array {
  const key = [settings.encryptionKey, ...settings.oldEncryptionKeys].find(
    (hex) => hex && keyIdOf(hex) === keyId,
  );
  if (key) return fromHex(key);
  throw new VarveError(
    "EncryptionKeyUnavailable",
    `This data is encrypted with the key whose id is ${keyId}. Put that key in VARVE_ENCRYPTION_KEY or ` +
      "VARVE_OLD_ENCRYPTION_KEYS. Nothing has been changed or lost.",
  );
}

function checksumSeal(binding: string): Seal {
  const checksum = (frame: Uint8Array, index: number): number => crc32(frame, crc32(`${binding}\n${index}`));
  return {
    async close(frame: Uint8Array, index: number): Promise<Uint8Array> {
      // Copying a frame costs less than a second write for its check.
      const stored = sole(new Uint8Array(frame.length + 4));
      stored.set(frame);
      new DataView(stored.buffer).setUint32(frame.length, checksum(frame, index));
      free(frame);
      return stored;
    },
    async open(stored: Uint8Array, index: number): Promise<Uint8Array | null> {
      if (stored.length < 4) return null;
      const frame = narrow(stored, 0, -4);
      const check = new DataView(stored.buffer, stored.byteOffset + frame.length, 4).getUint32(0);
      return check === checksum(frame, index) ? frame : null;
    },
  };
}

/** Each blob has a key of its own, so the frame's number is a safe nonce. */
async function cipherSeal(secret: Uint8Array, binding: string): Promise<Seal> {
  const material = await crypto.subtle.importKey("raw", secret, "HKDF", false, ["deriveKey"]);
  const key = await crypto.subtle.deriveKey(
    { name: "HKDF", hash: "SHA-256", salt: utf8("varve blob"), info: utf8(binding) },
    material,
    { name: "AES-GCM", length: 256 },
    false,
    ["encrypt", "decrypt"],
  );
  const algorithm = (index: number): { name: string; iv: Uint8Array } => {
    const iv = new Uint8Array(12);
    new DataView(iv.buffer).setUint32(8, index);
    return { name: "AES-GCM", iv };
  };
  return {
    async close(frame: Uint8Array, index: number): Promise<Uint8Array> {
      const stored = await crypto.subtle.encrypt(algorithm(index), key, frame);
      free(frame);
      return sole(new Uint8Array(stored));
    },
    async open(stored: Uint8Array, index: number): Promise<Uint8Array | null> {
      const frame = await crypto.subtle.decrypt(algorithm(index), key, stored).catch(() => null);
      free(stored);
      return frame && sole(new Uint8Array(frame));
    },
  };
}

export async function sealFor(
  settings: EncryptionKeys,
  r2Key: string,
  blob: { length: number; keyId?: string | undefined },
): Promise<Seal> {
  const binding = `${r2Key}\n${blob.length}`;
  return blob.keyId === undefined
    ? checksumSeal(binding)
    : cipherSeal(findKey(settings, blob.keyId), binding);
}
