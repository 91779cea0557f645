// Bits, lowest of each byte first. A bit's place is the address of its byte times 8, plus its number there.

/** At least 57 bits, from `bit` on. */
export function peekBits(bit: usize): u64 {
  return load<u64>(bit >> 3) >> <u64>(bit & 7);
}

/** `count` is at most 31. */
export function readBits(bit: usize, count: u32): u32 {
  return <u32>peekBits(bit) & ((1 << count) - 1);
}

/** Sets `count` bits, at most 56, and clears the rest of the byte that they end in. Returns their end. */
export function writeBits(bit: usize, value: u64, count: u32): usize {
  store<u8>(bit >> 3, readBits(bit & ~7, <u32>bit & 7));
  return appendBits(bit, value & ((u64(1) << count) - 1), count);
}

/** `writeBits` straight after another write, for a `value` that has no more than `count` bits. */
export function appendBits(bit: usize, value: u64, count: u32): usize {
  store<u64>(bit >> 3, <u64>load<u8>(bit >> 3) | (value << (<u64>(bit & 7))));
  return bit + count;
}

export function copyBits(start: usize, end: usize, to: usize): usize {
  let bit = to;
  for (let from = start; from < end; from += 56)
    bit = writeBits(bit, peekBits(from), <u32>min<usize>(56, end - from));
  return bit;
}

export function bytesFor(bits: usize): usize {
  return (bits + 7) >> 3;
}
