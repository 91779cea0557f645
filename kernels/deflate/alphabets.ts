// What deflate's symbols stand for (RFC 1951, 3.2.5).
//
// A length index is the length less 3, except that symbol 285 is 256: it means 258, as does index 255
// (symbol 284 with all extra bits set), and the two must stay apart. Distances are less 1.

export const END_OF_BLOCK = 256;
export const FIRST_LENGTH_SYMBOL = 257;
export const LENGTH_RANGES = 29;
export const DISTANCE_RANGES = 30;

/** A header may give codes to two more symbols of each alphabet, which mean nothing. */
export const LITERAL_SYMBOLS = 288;
export const DISTANCE_SYMBOLS = 32;

export const WINDOW_BYTES = 32768;

export function lengthExtraBits(range: u32): u32 {
  return range < 8 || range === 28 ? 0 : (range >> 2) - 1;
}

export function firstLengthIndex(range: u32): u32 {
  return range < 4 ? range : (4 | (range & 3)) << ((range >> 2) - 1);
}

export function distanceExtraBits(range: u32): u32 {
  return range < 4 ? 0 : (range >> 1) - 1;
}

export function firstDistance(range: u32): u32 {
  return range < 2 ? range : (2 | (range & 1)) << distanceExtraBits(range);
}

export function matchLength(lengthIndex: u32): u32 {
  return min<u32>(lengthIndex + 3, 258);
}
