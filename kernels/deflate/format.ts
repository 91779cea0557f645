// The frozen numbers of the token view. docs/token-view.md explains them.

/** What the steps section tells the writer to do next. */
export enum Step {
  Bytes = 0,
  Bits = 1,
  Block = 2,
  OpenBlock = 3,
  Stored = 4,
  ZipHeader = 5,
}

// A sequence starts with a tag: its number of literals above, its match's length index below.
export const RUN_SHIFT: u32 = 5;
export const LONG_RUN: u32 = 7;
export const MATCH_MASK: u32 = 31;
export const LONG_MATCH: u32 = 30;
export const NO_MATCH: u32 = 31;

export const MAX_SHIFTS_BYTES = 16384;

/** A sequence's two bytes of distance, which are big-endian. */
export function loadDistance(at: usize): u32 {
  return ((u32(load<u16>(at)) * 0x10001) >> 8) & 0xffff;
}

export function storeDistance(at: usize, distance: u32): void {
  store<u16>(at, (distance << 8) | ((distance >> 8) & 255));
}
