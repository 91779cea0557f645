// Canonical Huffman codes (RFC 1951, 3.2.2), and the tables that read them. A jar has a new pair of codes every
// kilobyte or two, so building tables must be quick: the loops visit only the symbols in use.

import { clearShort, copyShort } from "../heap";

export const MAX_CODE_BITS = 15;

// A decoding table's entry has, from the bottom: a byte for how many bits to pass, the code and its extra
// bits together; the code's length, in four bits; 15 bits of value from bit 16. The rest are flags.
export const VALUE_SHIFT: u32 = 16;
/** The value is where a second table starts, for the code's remaining bits. */
export const LINK: u32 = 0x2000;

const REVERSED = changetype<StaticArray<u8>>(memory.data(256));
for (let byte = 1; byte < 256; byte++) REVERSED[byte] = (REVERSED[byte >> 1] >> 1) | ((<u8>byte) << 7);

/** By length, how many symbols have it, and then where the next one goes. */
const places = changetype<StaticArray<u32>>(memory.data((MAX_CODE_BITS + 1) * 4, 16));

/** Packs a symbol and its code's length into one word. `assignCodes` adds the code's bits, in stream order. */
export function codeOf(symbol: u32, length: u32): u32 {
  return (symbol << 4) | length;
}

export function lengthOf(code: u32): u32 {
  return code & 15;
}

export function symbolOf(code: u32): u32 {
  return (code >> 4) & 0xfff;
}

export function bitsOf(code: u32): u32 {
  return code >> 16;
}

/**
 * Sorts `count` codes, which are in their symbols' order, into `sorted`, shortest first, and assigns their
 * bits. False if they cannot all fit. Bit patterns may be left over.
 */
export function assignCodes(codes: StaticArray<u32>, count: i32, sorted: StaticArray<u32>): bool {
  clearShort(changetype<usize>(places), (MAX_CODE_BITS + 1) * 4);
  for (let index = 0; index < count; index++) places[lengthOf(codes[index])]++;
  // Codes are counted from the top of 16 bits, so that any length is reversed in the same way.
  let taken: u32 = 0;
  for (let length = 1, place: u32 = 0; length <= MAX_CODE_BITS; length++) {
    const symbols = places[length];
    places[length] = place;
    place += symbols;
    taken += symbols << (16 - length);
  }
  if (taken > 0x10000) return false;
  for (let index = 0; index < count; index++) {
    const code = codes[index];
    const place = places[lengthOf(code)];
    places[lengthOf(code)] = place + 1;
    sorted[place] = code;
  }
  for (let index = 0, next: u32 = 0; index < count; index++) {
    const code = sorted[index];
    sorted[index] = code | ((<u32>REVERSED[next & 255]) << 24) | ((<u32>REVERSED[next >> 8]) << 16);
    next += 0x10000 >> lengthOf(code);
  }
  return true;
}

/** Maps a stream's next bits to `meanings[symbol]` plus the code's length, or to 0 if no code fits. */
export function fillDecodingTable(
  table: StaticArray<u32>,
  rootBits: u32,
  sorted: StaticArray<u32>,
  count: i32,
  meanings: StaticArray<u32>,
): void {
  const start = changetype<usize>(table);
  let index = 0;
  // A table for codes of up to some length, written twice, is the start of one for codes a bit longer.
  table[0] = 0;
  for (let length: u32 = 1; length <= rootBits; length++) {
    const half: usize = 2 << length;
    copyShort(start + half, start, half);
    for (; index < count && lengthOf(sorted[index]) === length; index++) {
      table[bitsOf(sorted[index])] = entryOf(sorted[index], meanings);
    }
  }

  const linkedSize: u32 = 1 << (MAX_CODE_BITS - rootBits);
  for (let free: u32 = 1 << rootBits; index < count; index++) {
    const code = sorted[index];
    const root = bitsOf(code) & ((1 << rootBits) - 1);
    if (table[root] === 0) {
      table[root] = (free << VALUE_SHIFT) | LINK;
      clearShort(start + 4 * free, 4 * linkedSize);
      free += linkedSize;
    }
    const linked = table[root] >> VALUE_SHIFT;
    const stride: u32 = 1 << (lengthOf(code) - rootBits);
    for (let slot = bitsOf(code) >> rootBits; slot < linkedSize; slot += stride) {
      table[linked + slot] = entryOf(code, meanings);
    }
  }
}

function entryOf(code: u32, meanings: StaticArray<u32>): u32 {
  return meanings[symbolOf(code)] + 0x101 * lengthOf(code);
}

/** What a symbol means: `value`, plus the number in the `extraBits` that follow its code. */
export function meaning(kind: u32, value: u32, extraBits: u32): u32 {
  return (value << VALUE_SHIFT) | kind | extraBits;
}

/** The entry that a link leads to. `bits` start at the code. */
export function followLink(table: StaticArray<u32>, rootBits: u32, entry: u32, bits: u64): u32 {
  return table[(entry >> VALUE_SHIFT) + ((<u32>bits & ((1 << MAX_CODE_BITS) - 1)) >> rootBits)];
}

/** How many bits the entry's code and extra bits take. */
export function widthOf(entry: u32): u32 {
  return entry & 0xff;
}

/** The entry's value plus its extra bits. `bits` start at the code. */
export function valueAt(entry: u32, bits: u64): u32 {
  // A shift heeds only the low five bits of its count.
  return (entry >> VALUE_SHIFT) + ((<u32>bits & ~(-1 << entry)) >> (entry >> 8));
}
