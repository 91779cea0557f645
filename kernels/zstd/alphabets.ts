// The numbers that RFC 8878 fixes: the kinds of table, and what the codes of a sequence stand for. In this folder a
// "run" is the RFC's literals length, and a symbol's "share" is its normalised count.

export const MAX_BLOCK_BYTES: u32 = 128 * 1024;
export const MIN_MATCH: u32 = 3;

/** A block's tables, in the order in which it describes them, and the one inside a Huffman description. */
export enum Kind {
  Huffman = 0,
  Run = 1,
  Offset = 2,
  Match = 3,
  Weights = 4,
}

export enum Mode {
  Predefined = 0,
  Single = 1,
  Described = 2,
  Repeated = 3,
}

/** An offset value has at most 30 bits in the code, so a block with a higher code stays bytes. */
export const MAX_OFFSET_CODE: u32 = 29;

// By kind.
const SYMBOL_COUNTS = memory.data<u8>([0, 36, 32, 53, 12]);
const MAX_ACCURACIES = memory.data<u8>([0, 9, 8, 9, 6]);

export function symbolCount(kind: Kind): u32 {
  return load<u8>(SYMBOL_COUNTS + kind);
}

export function maxAccuracy(kind: Kind): u32 {
  return load<u8>(MAX_ACCURACIES + kind);
}

const RUN_SHARES = memory.data<i16>([
  4, 3, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2, 2, 3, 2, 1, 1, 1, 1, 1, -1, -1, -1,
  -1,
]);
const OFFSET_SHARES = memory.data<i16>([
  1, 1, 1, 1, 1, 1, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, -1, -1, -1, -1, -1, 0, 0, 0,
]);
const MATCH_SHARES = memory.data<i16>([
  1, 4, 3, 2, 2, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1,
  1, 1, 1, 1, 1, 1, 1, 1, 1, 1, -1, -1, -1, -1, -1, -1, -1,
]);

export function predefinedShares(kind: Kind): usize {
  if (kind === Kind.Run) return RUN_SHARES;
  return kind === Kind.Offset ? OFFSET_SHARES : MATCH_SHARES;
}

export function predefinedAccuracy(kind: Kind): u32 {
  return kind === Kind.Offset ? 5 : 6;
}

// The extra bits of the codes from 16 and from 32 on. Lower codes have none.
const RUN_BITS = memory.data<u8>([1, 1, 1, 1, 2, 2, 3, 3, 4, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]);
const MATCH_BITS = memory.data<u8>([1, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]);

export function extraBits(kind: Kind, code: u32): u32 {
  if (kind === Kind.Run) return code < 16 ? 0 : load<u8>(RUN_BITS + code - 16);
  if (kind === Kind.Match) return code < 32 ? 0 : load<u8>(MATCH_BITS + code - 32);
  return kind === Kind.Offset ? code : 0;
}

/** What the code 0 stands for. Each further code starts where the one before it ends. */
export function firstValue(kind: Kind): u32 {
  if (kind === Kind.Match) return MIN_MATCH;
  return kind === Kind.Offset ? 1 : 0;
}

/** From here on, each length's code follows from its highest bit. */
const LISTED_LENGTHS: u32 = 128;
const RUN_CODES = memory.data(LISTED_LENGTHS);
const MATCH_CODES = memory.data(LISTED_LENGTHS);

function listCodes(kind: Kind, codes: usize): void {
  for (let code: u32 = 0, length: u32 = 0; length < LISTED_LENGTHS; code++) {
    for (let left = 1 << extraBits(kind, code); left > 0; left--) store<u8>(codes + length++, code);
  }
}
listCodes(Kind.Run, RUN_CODES);
listCodes(Kind.Match, MATCH_CODES);

export function runCode(run: u32): u32 {
  return run < LISTED_LENGTHS ? load<u8>(RUN_CODES + run) : 50 - clz(run);
}

/** `excess` is the match's length less `MIN_MATCH`. */
export function matchCode(excess: u32): u32 {
  return excess < LISTED_LENGTHS ? load<u8>(MATCH_CODES + excess) : 67 - clz(excess);
}
