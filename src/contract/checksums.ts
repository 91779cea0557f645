/** Every checksum algorithm that S3 supports. */
export const CHECKSUM_ALGORITHMS = [
  "SHA512",
  "SHA256",
  "SHA1",
  "MD5",
  "XXHASH128",
  "XXHASH3",
  "XXHASH64",
  "CRC64NVME",
  "CRC32C",
  "CRC32",
] as const;

export type ChecksumAlgorithm = (typeof CHECKSUM_ALGORITHMS)[number];
