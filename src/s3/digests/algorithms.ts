// S3's checksum algorithms, and their names in headers and documents.

import { toBase64 } from "../../core/bytes.ts";
import type { Checksum, ChecksumAlgorithm } from "../../store/model.ts";
import type { XmlFields } from "../xml/write.ts";

export type DigestAlgorithm = ChecksumAlgorithm | "MD5";

export const CHECKSUM_ALGORITHMS: readonly ChecksumAlgorithm[] = [
  "CRC32",
  "CRC32C",
  "CRC64NVME",
  "SHA1",
  "SHA256",
];

const RUNTIME_NAMES: Record<DigestAlgorithm, string> = {
  CRC32: "crc32",
  CRC32C: "crc32c",
  CRC64NVME: "crc64nvme",
  MD5: "md5",
  SHA1: "SHA-1",
  SHA256: "SHA-256",
};

export class Hasher {
  readonly #stream: DigestStream;
  readonly #writer: WritableStreamDefaultWriter;

  constructor(algorithm: DigestAlgorithm) {
    this.#stream = new crypto.DigestStream(RUNTIME_NAMES[algorithm]);
    this.#writer = this.#stream.getWriter();
  }

  update(chunk: Uint8Array): Promise<void> {
    return this.#writer.write(chunk);
  }

  /** Base64. */
  async finish(): Promise<string> {
    await this.#writer.close();
    return toBase64(await this.#stream.digest);
  }
}

/** Base64. */
export async function digestOf(algorithm: DigestAlgorithm, bytes: Uint8Array): Promise<string> {
  const hasher = new Hasher(algorithm);
  await hasher.update(bytes);
  return hasher.finish();
}

export function checksumHeader(algorithm: ChecksumAlgorithm): string {
  return `x-amz-checksum-${algorithm.toLowerCase()}`;
}

/** A part's checksum has no type. */
export type ChecksumValue = Pick<Checksum, "algorithm" | "value"> & Partial<Checksum>;

export function checksumHeaders(checksum: ChecksumValue | undefined): Record<string, string> {
  if (!checksum) return {};
  const { algorithm, value, type } = checksum;
  return { [checksumHeader(algorithm)]: value, ...(type && { "x-amz-checksum-type": type }) };
}

export function checksumFields(checksum: ChecksumValue | undefined): XmlFields {
  return checksum ? { [`Checksum${checksum.algorithm}`]: checksum.value, ChecksumType: checksum.type } : {};
}
