// The part of WebCrypto that the store uses. Node's own works on other threads, which finish in any order.

import { createCipheriv, createDecipheriv, hkdfSync } from "node:crypto";

const TAG_BYTES = 16;

interface Hkdf {
  hash: string;
  salt: Uint8Array;
  info: Uint8Array;
}

interface Gcm {
  iv: Uint8Array;
  additionalData?: Uint8Array;
}

function joined(...pieces: Uint8Array[]) {
  return new Uint8Array(Buffer.concat(pieces)).buffer;
}

/** A key is its bytes. */
export const memorySubtle = {
  importKey: async (_format: "raw", key: Uint8Array) => Uint8Array.from(key),

  deriveKey: async ({ hash, salt, info }: Hkdf, key: Uint8Array, { length }: { length: number }) =>
    new Uint8Array(hkdfSync(hash, key, salt, info, length / 8)),

  async encrypt({ iv, additionalData = new Uint8Array() }: Gcm, key: Uint8Array, plain: Uint8Array) {
    const cipher = createCipheriv("aes-256-gcm", key, iv).setAAD(additionalData);
    return joined(cipher.update(plain), cipher.final(), cipher.getAuthTag());
  },

  async decrypt({ iv, additionalData = new Uint8Array() }: Gcm, key: Uint8Array, sealed: Uint8Array) {
    const cipher = createDecipheriv("aes-256-gcm", key, iv, { authTagLength: TAG_BYTES });
    cipher.setAAD(additionalData).setAuthTag(sealed.subarray(-TAG_BYTES));
    return joined(cipher.update(sealed.subarray(0, -TAG_BYTES)), cipher.final());
  },
};
