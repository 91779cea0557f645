// The ETag and checksum of a multipart object, worked out from its parts' without reading a byte.

import { concatBytes, fromBase64, fromHex, toBase64, toHex } from "../../core/bytes.ts";
import type { Checksum, ChecksumAlgorithm, Part } from "../../store/model.ts";
import { digestOf } from "./hasher.ts";

/** A reflected CRC: its top bit stands for x^0. */
interface Crc {
  bits: number;
  polynomial: bigint;
}

const CRCS: Partial<Record<ChecksumAlgorithm, Crc>> = {
  CRC32: { bits: 32, polynomial: 0xedb88320n },
  CRC32C: { bits: 32, polynomial: 0x82f63b78n },
  CRC64NVME: { bits: 64, polynomial: 0x9a6c9329ac4bc9b5n },
};

function multiply({ bits, polynomial }: Crc, a: bigint, b: bigint): bigint {
  let product = 0n;
  let term = b;
  for (let bit = 1n << BigInt(bits - 1); bit > 0n; bit >>= 1n) {
    if (a & bit) product ^= term;
    term = term & 1n ? (term >> 1n) ^ polynomial : term >> 1n;
  }
  return product;
}

/**
 * The CRC of all parts in a row. Appending n bytes multiplies a CRC by x^(8n), and then adds the CRC of those bytes.
 */
function joinCrcs(crc: Crc, parts: readonly Pick<Part, "size" | "checksum">[]): string {
  const one = 1n << BigInt(crc.bits - 1);
  const shifts = new Map([
    [0, one],
    [1, one >> 8n],
  ]);
  // x^(8 * bytes), computed by halving and remembered, since most parts have the same size.
  const shiftFor = (bytes: number): bigint => {
    const half = Math.floor(bytes / 2);
    const shift = shifts.get(bytes) ?? multiply(crc, shiftFor(half), shiftFor(bytes - half));
    shifts.set(bytes, shift);
    return shift;
  };
  let joined = 0n;
  for (const { size, checksum } of parts) {
    joined = multiply(crc, joined, shiftFor(size)) ^ BigInt(`0x${toHex(fromBase64(checksum ?? ""))}`);
  }
  return toBase64(fromHex(joined.toString(16).padStart(crc.bits / 4, "0")));
}

export async function multipartChecksum(
  { algorithm, type }: Pick<Checksum, "algorithm" | "type">,
  parts: readonly Pick<Part, "size" | "checksum">[],
): Promise<Checksum> {
  const crc = CRCS[algorithm];
  if (crc && type === "FULL_OBJECT") return { algorithm, type, value: joinCrcs(crc, parts) };
  const joined = concatBytes(parts.map(({ checksum }) => fromBase64(checksum ?? "")));
  return { algorithm, type, value: `${await digestOf(algorithm, joined)}-${parts.length}` };
}

export async function multipartEtag(parts: readonly Pick<Part, "etag">[]): Promise<string> {
  const md5 = await digestOf("MD5", fromHex(parts.map(({ etag }) => etag).join("")));
  return `${toHex(fromBase64(md5))}-${parts.length}`;
}
