// The names of S3's checksums in headers and documents.

import type { Checksum, ChecksumAlgorithm } from "../../store/model.ts";
import type { XmlFields } from "../xml/write.ts";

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
