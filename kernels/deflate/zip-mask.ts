// A rebuilt zip has new times in all its headers, and one grown entry moves every later offset.
// Stating those fields relative to the previous header makes them the same in both versions.

import {
  isZipCentral,
  ZIP_LOCAL_BYTES,
  zipExtraBytes,
  zipFixedBytes,
  zipNameBytes,
  zipTimeOffset,
} from "./containers";

const CENTRAL_COMPRESSED_SIZE = 20;
const CENTRAL_OFFSET = 42;

/** The page's last header, unmasked, or 0. */
let lastHeader: usize = 0;

export function forgetZipHeaders(): void {
  lastHeader = 0;
}

/** Masks the header's copy. */
export function hideZipHeader(header: usize, copy: usize): void {
  applyMask(header, copy, -1);
}

/** Unmasks the header in place. */
export function revealZipHeader(header: usize): void {
  applyMask(header, header, 1);
}

function applyMask(header: usize, target: usize, sign: i32): void {
  const previous = lastHeader;
  lastHeader = header;
  if (previous === 0 || isZipCentral(previous) !== isZipCentral(header)) return;
  xorBytes(target + zipTimeOffset(header), previous + zipTimeOffset(header), 4);

  // Extra fields of one length nearly always hold the same records: Unix or NTFS times.
  if (zipExtraBytes(header) === zipExtraBytes(previous)) {
    const fixedBytes = zipFixedBytes(header);
    const from = previous + fixedBytes + zipNameBytes(previous);
    xorBytes(target + fixedBytes + zipNameBytes(header), from, zipExtraBytes(header));
  }

  if (!isZipCentral(header)) return;
  const entryBytes = ZIP_LOCAL_BYTES + zipNameBytes(previous) + load<u32>(previous, CENTRAL_COMPRESSED_SIZE);
  const expected = load<u32>(previous, CENTRAL_OFFSET) + <u32>entryBytes;
  store<u32>(target, load<u32>(target, CENTRAL_OFFSET) + sign * expected, CENTRAL_OFFSET);
}

function xorBytes(target: usize, mask: usize, length: usize): void {
  for (let offset: usize = 0; offset < length; offset++) {
    store<u8>(target + offset, load<u8>(target + offset) ^ load<u8>(mask + offset));
  }
}
