// Reads the digests that a request says its body has: Content-MD5 and x-amz-checksum-*. Malformed ones are refused
// here, before the body is read. verify.ts compares them with the body.

import { CHECKSUM_ALGORITHMS } from "../../../contract/checksums.ts";
import { VarveError } from "../../../shared/errors.ts";
import type { ChecksumAlgorithm } from "../../store/model.ts";
import { notImplemented } from "../errors.ts";
import { type Fields, listItems } from "../fields.ts";
import type { S3Request } from "../request.ts";
import { checksumHeader } from "./algorithms.ts";
import { digestOf } from "./hasher.ts";

export interface ExpectedChecksum {
  algorithm: ChecksumAlgorithm;
  /** Base64. Absent when it follows in a trailer, or when the client only named the algorithm. */
  value?: string;
  inTrailer?: boolean;
}

export interface ExpectedDigests {
  /** Base64. */
  md5?: string | undefined;
  checksum?: ExpectedChecksum | undefined;
}

/** These start like a checksum's header, but hold no checksum. */
const CHECKSUM_SETTINGS = ["x-amz-checksum-algorithm", "x-amz-checksum-mode", "x-amz-checksum-type"];

export function expectedMd5(headers: Fields): string | undefined {
  const md5 = headers.get("content-md5")?.trim();
  if (md5 === undefined || /^[A-Za-z0-9+/]{22}==$/.test(md5)) return md5;
  throw new VarveError("InvalidDigest", "Content-MD5 must be the base64 of a 16-byte MD5 digest.");
}

function unknownAlgorithm(name: string): VarveError {
  return notImplemented(`the checksum ${name}`, `Use one of ${CHECKSUM_ALGORITHMS.join(", ")}.`);
}

/** The algorithm that a request asks for without giving a value. */
export function namedAlgorithm(headers: Fields): ChecksumAlgorithm | undefined {
  const name = headers.get("x-amz-checksum-algorithm") ?? headers.get("x-amz-sdk-checksum-algorithm");
  if (!name) return undefined;
  const algorithm = CHECKSUM_ALGORITHMS.find((known) => known === name.trim().toUpperCase());
  if (!algorithm) throw unknownAlgorithm(name);
  return algorithm;
}

function algorithmOfHeader(name: string): ChecksumAlgorithm {
  const algorithm = CHECKSUM_ALGORITHMS.find((known) => checksumHeader(known) === name.toLowerCase());
  if (!algorithm) throw unknownAlgorithm(name);
  return algorithm;
}

export function expectedChecksum(headers: Fields): ExpectedChecksum | undefined {
  const given: ExpectedChecksum[] = [
    ...[...headers]
      .filter(([name]) => name.startsWith("x-amz-checksum-") && !CHECKSUM_SETTINGS.includes(name))
      .map(([name, value]) => ({ algorithm: algorithmOfHeader(name), value: value.trim() })),
    ...listItems(headers.get("x-amz-trailer")).map((name) => ({
      algorithm: algorithmOfHeader(name),
      inTrailer: true,
    })),
  ];
  if (given.length > 1) throw new VarveError("InvalidRequest", "Expecting a single x-amz-checksum- header.");
  const algorithm = namedAlgorithm(headers);
  return given[0] ?? (algorithm && { algorithm });
}

/**
 * The JS SDK presigns a URL before it has the body, and puts the checksum of an empty body into it. That value is
 * dropped, and the same header of the request is used if there is one.
 */
async function withoutPlaceholder({ query, headers, exchange }: S3Request): Promise<Fields> {
  const algorithm = CHECKSUM_ALGORITHMS.find((known) => query.has(checksumHeader(known)));
  if (!algorithm) return headers;
  const name = checksumHeader(algorithm);
  if (query.get(name) !== (await digestOf(algorithm, new Uint8Array()))) return headers;
  const sent = exchange.request.headers.get(name);
  const rest = [...headers].filter(([other]) => other !== name);
  return new Map(sent === null ? rest : [...rest, [name, sent]]);
}

export async function expectedDigestsOf(request: S3Request): Promise<ExpectedDigests> {
  const headers = await withoutPlaceholder(request);
  return { md5: expectedMd5(headers), checksum: expectedChecksum(headers) };
}
