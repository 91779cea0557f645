// Recognises gzip members (RFC 1952) and zip headers by their first bytes, wherever they lie.
// Sizes and directories are never trusted: a deflate stream tells its own end.

export const GZIP_HEADER_CRC = 2;
const GZIP_EXTRA = 4;
export const GZIP_NAME = 8;
export const GZIP_COMMENT = 16;
const GZIP_RESERVED = 0xe0;
const GZIP_FIXED_BYTES = 10;

const DEFLATE_METHOD = 8;
const ZIP_ENCRYPTED = 1;

/** Where the fields of one kind of zip header lie. The extra field's length follows the name's. */
export interface ZipLayout {
  fixedBytes: number;
  time: number;
  nameLength: number;
}

export const ZIP_LOCAL: ZipLayout = { fixedBytes: 30, time: 10, nameLength: 26 };
export const ZIP_CENTRAL: ZipLayout = { fixedBytes: 46, time: 12, nameLength: 28 };

const SIGNATURES = [
  [0x1f, 0x8b, DEFLATE_METHOD],
  [0x50, 0x4b, 3, 4],
  [0x50, 0x4b, 1, 2],
];

/** Marks each signature's first two pairs of bytes, so that a scan need only try every other position. */
const SIGNATURE_PAIRS = new Uint8Array(1 << 16);
for (const [first = 0, second = 0, third = 0] of SIGNATURES) {
  SIGNATURE_PAIRS[(first << 8) | second] = 1;
  SIGNATURE_PAIRS[(second << 8) | third] = 1;
}

export interface ContainerHeader {
  /** Without gzip's strings and header CRC, whose lengths are not known ahead. */
  bytes: number;
  zip: boolean;
  deflated: boolean;
  gzipFlags: number;
}

/** The first place from `start` that holds a signature, or as much of one as fits; otherwise `end`. */
export function findSignature(input: DataView, start: number, end: number): number {
  const pairs = SIGNATURE_PAIRS;
  let at = start;
  for (; at + 6 <= end; at += 4) {
    const word = input.getInt32(at + 1);
    if (((pairs[word >>> 16] ?? 0) | (pairs[word & 0xffff] ?? 0)) === 0) continue;
    for (let near = at; near < at + 4; near++) if (startsSignature(input, near, end)) return near;
  }
  for (; at < end; at++) if (startsSignature(input, at, end)) return at;
  return end;
}

function startsSignature(input: DataView, at: number, end: number): boolean {
  for (const signature of SIGNATURES) {
    const length = Math.min(signature.length, end - at);
    let same = 0;
    while (same < length && input.getUint8(at + same) === signature[same]) same++;
    if (same === length) return true;
  }
  return false;
}

/** Reads the header whose signature is at `at`. Null if its fixed part passes `end`. */
export function readContainerHeader(input: DataView, at: number, end: number): ContainerHeader | null {
  return input.getUint8(at) === 0x1f ? readGzipHeader(input, at, end) : readZipHeader(input, at, end);
}

export function zipLayoutAt(input: DataView, at: number): ZipLayout {
  return input.getUint8(at + 2) === 1 ? ZIP_CENTRAL : ZIP_LOCAL;
}

/** The fixed part, the name and the extra field. */
export function zipHeaderBytes(input: DataView, at: number): number {
  const { fixedBytes, nameLength } = zipLayoutAt(input, at);
  return fixedBytes + input.getUint16(at + nameLength, true) + input.getUint16(at + nameLength + 2, true);
}

function readGzipHeader(input: DataView, at: number, end: number): ContainerHeader | null {
  if (at + GZIP_FIXED_BYTES + 2 > end) return null;
  const flags = input.getUint8(at + 3);
  if (flags & GZIP_RESERVED) return { bytes: 0, zip: false, deflated: false, gzipFlags: 0 };
  const extraBytes = flags & GZIP_EXTRA ? 2 + input.getUint16(at + GZIP_FIXED_BYTES, true) : 0;
  const gzipFlags = flags & (GZIP_NAME | GZIP_COMMENT | GZIP_HEADER_CRC);
  return { bytes: GZIP_FIXED_BYTES + extraBytes, zip: false, deflated: true, gzipFlags };
}

function readZipHeader(input: DataView, at: number, end: number): ContainerHeader | null {
  const layout = zipLayoutAt(input, at);
  if (at + layout.fixedBytes > end) return null;
  const deflated =
    layout === ZIP_LOCAL &&
    input.getUint16(at + 8, true) === DEFLATE_METHOD &&
    !(input.getUint8(at + 6) & ZIP_ENCRYPTED);
  return { bytes: zipHeaderBytes(input, at), zip: true, deflated, gzipFlags: 0 };
}
