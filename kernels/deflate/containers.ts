// Recognises gzip members (RFC 1952), zip headers and, if asked, zlib headers by their first bytes, wherever they lie.
// Sizes and directories are never trusted: a deflate stream tells its own end.

import { isZlibHeader, ZLIB_METHOD, ZLIB_METHOD_MASK } from "./zlib";

export const GZIP_HEADER_CRC: u32 = 2;
const GZIP_EXTRA: u32 = 4;
export const GZIP_NAME: u32 = 8;
export const GZIP_COMMENT: u32 = 16;
export const GZIP_RESERVED: u32 = 0xe0;
export const GZIP_FIXED_BYTES: usize = 10;

export const ZIP_LOCAL_BYTES: usize = 30;
const ZIP_CENTRAL_BYTES: usize = 46;
const ZIP_ENCRYPTED: u8 = 1;
const DEFLATE_METHOD: u16 = 8;

// As little-endian words. The first has only three bytes.
const GZIP_SIGNATURE: u32 = 0x088b1f;
const ZIP_LOCAL_SIGNATURE: u32 = 0x04034b50;
const ZIP_CENTRAL_SIGNATURE: u32 = 0x02014b50;

/** The first place from `start` that holds a signature, or as much of one as fits; otherwise `end`. */
export function findSignature(start: usize, end: usize, withZlib: bool): usize {
  let at = start;
  for (; at + 16 < end; at += 16) {
    let likely = v128.or(pairsLike(at, GZIP_SIGNATURE), pairsLike(at, ZIP_LOCAL_SIGNATURE));
    if (withZlib) likely = v128.or(likely, zlibMethods(at));
    for (let found = i8x16.bitmask(likely); found !== 0; found &= found - 1) {
      if (startsSignature(at + ctz(found), end, withZlib)) return at + ctz(found);
    }
  }
  for (; at < end; at++) if (startsSignature(at, end, withZlib)) return at;
  return end;
}

/** Which of 16 places hold the signature's first two bytes. */
function pairsLike(at: usize, signature: u32): v128 {
  const firsts = i8x16.eq(v128.load(at), i8x16.splat(<i8>signature));
  return v128.and(firsts, i8x16.eq(v128.load(at, 1), i8x16.splat(<i8>(signature >> 8))));
}

function zlibMethods(at: usize): v128 {
  return i8x16.eq(v128.and(v128.load(at), i8x16.splat(<i8>ZLIB_METHOD_MASK)), i8x16.splat(<i8>ZLIB_METHOD));
}

function startsSignature(at: usize, end: usize, withZlib: bool): bool {
  if (withZlib && isZlibHeader(at, end)) return true;
  const present: u32 = end - at >= 4 ? -1 : (1 << (8 * <u32>(end - at))) - 1;
  const word = load<u32>(at);
  return (
    ((word ^ GZIP_SIGNATURE) & present & 0xffffff) === 0 ||
    ((word ^ ZIP_LOCAL_SIGNATURE) & present) === 0 ||
    ((word ^ ZIP_CENTRAL_SIGNATURE) & present) === 0
  );
}

// The rest take the address of a signature.

export function isGzip(header: usize): bool {
  return load<u8>(header) === <u8>GZIP_SIGNATURE;
}

export function gzipFlags(header: usize): u32 {
  return load<u8>(header, 3);
}

/** Without the strings and the header's CRC, whose lengths are not known ahead. */
export function gzipHeaderBytes(header: usize): usize {
  const extraBytes = gzipFlags(header) & GZIP_EXTRA ? 2 + <u32>load<u16>(header, GZIP_FIXED_BYTES) : 0;
  return GZIP_FIXED_BYTES + extraBytes;
}

export function isZipCentral(header: usize): bool {
  return load<u8>(header, 2) === 1;
}

export function isZipDeflated(header: usize): bool {
  const isEncrypted = (load<u8>(header, 6) & ZIP_ENCRYPTED) !== 0;
  return !isZipCentral(header) && load<u16>(header, 8) === DEFLATE_METHOD && !isEncrypted;
}

export function zipFixedBytes(header: usize): usize {
  return isZipCentral(header) ? ZIP_CENTRAL_BYTES : ZIP_LOCAL_BYTES;
}

export function zipTimeOffset(header: usize): usize {
  return isZipCentral(header) ? 12 : 10;
}

export function zipNameBytes(header: usize): usize {
  return load<u16>(header + (isZipCentral(header) ? 28 : 26));
}

export function zipExtraBytes(header: usize): usize {
  return load<u16>(header + (isZipCentral(header) ? 30 : 28));
}

export function zipHeaderBytes(header: usize): usize {
  return zipFixedBytes(header) + zipNameBytes(header) + zipExtraBytes(header);
}
