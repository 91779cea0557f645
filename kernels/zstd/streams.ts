// zstd's streams of bits are written forwards and read backwards. A set bit marks where one ends.

/** The place of the bit that marks the stream's end, or 0 if it has none. */
export function endMark(start: usize, end: usize): usize {
  if (end <= start) return 0;
  const last = <u32>load<u8>(end - 1);
  return last === 0 ? 0 : (end - 1) * 8 + 31 - clz(last);
}

export function lowBits(value: u64, count: u32): u32 {
  return <u32>value & ((1 << count) - 1);
}

/** Holds the lengths of the first three of four streams of literals. */
export const JUMP_TABLE_BYTES: usize = 6;

const STATE_BITS: u32 = 9;

export function packStates(run: u32, offset: u32, match: u32): u32 {
  return run | (offset << STATE_BITS) | (match << (2 * STATE_BITS));
}

/** `index` counts the arguments of `packStates` from 0. */
export function unpackState(states: u32, index: u32): u32 {
  return lowBits(states >> (index * STATE_BITS), STATE_BITS);
}
