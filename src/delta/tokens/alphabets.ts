// What deflate's length and distance symbols stand for (RFC 1951, 3.2.5).

export interface SymbolRange {
  symbol: number;
  first: number;
  extraBits: number;
}

/**
 * Ranges of length indexes. An index is the length less 3, except that symbol 285 is 256: it
 * means 258, as does index 255 (symbol 284 with all extra bits set), and the two must stay apart.
 */
export const LENGTH_RANGES = ranges(257, 29, (index) => (index < 8 || index === 28 ? 0 : (index >> 2) - 1));

/** Ranges of distances less 1. */
export const DISTANCE_RANGES = ranges(0, 30, (index) => (index < 4 ? 0 : (index >> 1) - 1));

export const WINDOW_BYTES = 32768;

export function matchLength(lengthIndex: number): number {
  return Math.min(lengthIndex + 3, 258);
}

function ranges(firstSymbol: number, count: number, extraBitsOf: (index: number) => number): SymbolRange[] {
  let next = 0;
  return Array.from({ length: count }, (_, index) => {
    const range = { symbol: firstSymbol + index, first: next, extraBits: extraBitsOf(index) };
    next += 1 << range.extraBits;
    return range;
  });
}
