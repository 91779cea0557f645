// Unsigned LEB128 of at most four bytes.

import { refuse } from "./heap";

/** The address after the varint at `start`. */
export function skipVarint(start: usize): usize {
  const lastBytes = ~load<u32>(start) & 0x80808080;
  if (lastBytes === 0) refuse();
  return start + 1 + (ctz(lastBytes) >> 3);
}

export function readVarint(start: usize): u32 {
  const word = load<u32>(start);
  const lastBytes = ~word & 0x80808080;
  const own = word & (lastBytes ^ (lastBytes - 1));
  return (own & 0x7f) | ((own & 0x7f00) >> 1) | ((own & 0x7f0000) >> 2) | ((own & 0x7f000000) >> 3);
}

/** Returns the address after it. */
export function writeVarint(start: usize, value: u32): usize {
  let at = start;
  let rest = value;
  for (; rest > 127; rest >>= 7) store<u8>(at++, rest | 128);
  store<u8>(at, rest);
  return at + 1;
}

export function varintBytes(value: u32): u32 {
  return (38 - clz(value | 1)) / 7;
}
