// Canonical Huffman codes (RFC 1951, 3.2.2), and the tables that read and write them.
// A jar has a new pair of codes every kilobyte or two, so all work is per symbol in use.

const MAX_CODE_BITS = 15;

/** A table entry holds its code's length in these bits; the rest is the symbol's meaning. */
export const CODE_BITS_MASK = 15;
/** The entry points, above `VALUE_SHIFT`, at a second table for the code's remaining bits. */
export const LINK = 0x100;
export const VALUE_SHIFT = 16;

const REVERSED = Uint8Array.from({ length: 256 }, (_, byte) => {
  let reversed = 0;
  for (let bit = 0; bit < 8; bit++) reversed |= ((byte >> bit) & 1) << (7 - bit);
  return reversed;
});

const nextCodes = new Int32Array(MAX_CODE_BITS + 1);

export class HuffmanCode {
  /** By symbol: its code as it lies in the stream, times 16, plus its length. Stale if unused. */
  readonly words = new Int32Array(288);
  /** The first `size` are the symbols in use, ascending: each times 16, plus its code's length. */
  readonly used = new Int32Array(288 + 32 + 1);
  size = 0;

  /** Gives each used symbol its code. False if they cannot all fit; codes may be left over. */
  assign(size: number): boolean {
    const { words, used } = this;
    const next = nextCodes;
    const reversed = REVERSED;
    this.size = size;
    for (let length = 1; length <= MAX_CODE_BITS; length++) next[length] = 0;
    // Codes are counted from the top of 16 bits, so that one table reverses any length.
    for (let index = 0; index < size; index++) {
      const length = (used[index] ?? 0) & 15;
      next[length] = (next[length] ?? 0) + (0x10000 >> length);
    }
    let first = 0;
    for (let length = 1; length <= MAX_CODE_BITS; length++) {
      const share = next[length] ?? 0;
      next[length] = first;
      first += share;
    }
    if (first > 0x10000) return false;
    for (let index = 0; index < size; index++) {
      const item = used[index] ?? 0;
      const length = item & 15;
      const code = next[length] ?? 0;
      next[length] = code + (0x10000 >> length);
      words[item >> 4] = ((reversed[code & 255] ?? 0) << 12) | ((reversed[code >> 8] ?? 0) << 4) | length;
    }
    return true;
  }

  /** The same from a length for every symbol, which is 0 for those unused. */
  assignLengths(lengths: Uint8Array): boolean {
    let size = 0;
    for (let symbol = 0; symbol < lengths.length; symbol++) {
      const length = lengths[symbol] ?? 0;
      this.used[size] = (symbol << 4) | length;
      size += (length + 15) >> 4;
    }
    return this.assign(size);
  }
}

export function newDecodingTable(rootBits: number, symbols: number): Int32Array {
  return new Int32Array((1 << rootBits) + (symbols << (MAX_CODE_BITS - rootBits)));
}

/** Maps a stream's next bits to `meanings[symbol]` plus the code's length, or to 0 if no code fits. */
export function fillDecodingTable(
  table: Int32Array,
  rootBits: number,
  code: HuffmanCode,
  meanings: Int32Array,
): void {
  const { words, used, size } = code;
  const rootSize = 1 << rootBits;
  const linkedSize = 1 << (MAX_CODE_BITS - rootBits);
  let free = rootSize;
  table.fill(0, 0, rootSize);
  for (let index = 0; index < size; index++) {
    const symbol = (used[index] ?? 0) >> 4;
    const word = words[symbol] ?? 0;
    const length = word & CODE_BITS_MASK;
    const entry = (meanings[symbol] ?? 0) | length;
    if (length <= rootBits) {
      for (let slot = word >> 4; slot < rootSize; slot += 1 << length) table[slot] = entry;
      continue;
    }
    const root = (word >> 4) & (rootSize - 1);
    if (table[root] === 0) {
      table[root] = (free << VALUE_SHIFT) | LINK;
      table.fill(0, free, free + linkedSize);
      free += linkedSize;
    }
    const linked = (table[root] ?? 0) >> VALUE_SHIFT;
    const stride = 1 << (length - rootBits);
    for (let slot = word >> (4 + rootBits); slot < linkedSize; slot += stride) table[linked + slot] = entry;
  }
}
