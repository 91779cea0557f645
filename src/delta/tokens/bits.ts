// Deflate's bit order: the lowest bit of each byte comes first. Positions are counted in bits.

/** Reads and writes move whole words, so buffers have this many bytes after the last that counts. */
export const SLACK_BYTES = 16;

/** The stream's next 25 bits, below others that mean nothing. */
export function peekBits(input: DataView, bit: number): number {
  return input.getInt32(bit >> 3, true) >> (bit & 7);
}

/** Sets `count` bits, at most 25, and clears the rest of their last byte. Returns their end. */
export function writeBits(out: DataView, bit: number, value: number, count: number): number {
  const before = out.getUint8(bit >> 3) & ((1 << (bit & 7)) - 1);
  out.setInt32(bit >> 3, before | ((value & ((1 << count) - 1)) << (bit & 7)), true);
  return bit + count;
}

export function copyBits(input: DataView, start: number, end: number, out: DataView, at: number): number {
  let bit = at;
  for (let from = start; from < end; from += 24) {
    bit = writeBits(out, bit, peekBits(input, from), Math.min(24, end - from));
  }
  return bit;
}

export function bytesFor(bits: number): number {
  return (bits + 7) >> 3;
}
