// Computes digests of a body that arrives in chunks. workerd's DigestStream is used only for CRC32C, which has no
// other implementation here: it allocates memory for every chunk that only a major garbage collection frees.

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { Xxh3_64, Xxh3_128, Xxh64 } from "@aws-sdk/checksums/xxh";
import { toBase64 } from "../../core/bytes.ts";
import { crc32 } from "../../core/crc.ts";
import type { ChecksumAlgorithm } from "../../store/model.ts";
import { crc64 } from "./crc64.ts";

export interface Hasher {
  update(chunk: Uint8Array): void | Promise<void>;
  /** Base64. */
  finish(): string | Promise<string>;
}

function cryptoHasher(name: string): Hasher {
  const hash = createHash(name);
  return { update: (chunk) => void hash.update(chunk), finish: () => hash.digest("base64") };
}

function crc32Hasher(): Hasher {
  const digest = Buffer.alloc(4);
  return {
    update: (chunk) => void digest.writeUInt32BE(crc32(chunk, digest.readUInt32BE())),
    finish: () => digest.toString("base64"),
  };
}

function crc64Hasher(): Hasher {
  const digest = Buffer.alloc(8);
  return {
    update: (chunk) => void digest.writeBigUInt64BE(crc64(chunk, digest.readBigUInt64BE())),
    finish: () => digest.toString("base64"),
  };
}

function streamHasher(name: string): Hasher {
  const stream = new crypto.DigestStream(name);
  const writer = stream.getWriter();
  return {
    update: (chunk) => writer.write(chunk),
    finish: () => writer.close().then(async () => toBase64(await stream.digest)),
  };
}

function xxHasher(hash: Xxh64 | Xxh3_64 | Xxh3_128): Hasher {
  return { update: (chunk) => hash.update(chunk), finish: async () => toBase64(await hash.digest()) };
}

export const HASHERS: Record<ChecksumAlgorithm, () => Hasher> = {
  CRC32: crc32Hasher,
  CRC32C: () => streamHasher("crc32c"),
  CRC64NVME: crc64Hasher,
  MD5: () => cryptoHasher("md5"),
  SHA1: () => cryptoHasher("sha1"),
  SHA256: () => cryptoHasher("sha256"),
  SHA512: () => cryptoHasher("sha512"),
  XXHASH3: () => xxHasher(new Xxh3_64()),
  XXHASH64: () => xxHasher(new Xxh64()),
  XXHASH128: () => xxHasher(new Xxh3_128()),
};

/** Base64. */
export async function digestOf(algorithm: ChecksumAlgorithm, bytes: Uint8Array): Promise<string> {
  const hasher = HASHERS[algorithm]();
  await hasher.update(bytes);
  return hasher.finish();
}
