// A deflate encoder that takes every liberty the format allows, at random.

import type { Dice } from "./support.ts";

export type Item = number | { length: number; distance: number };

const LENGTH_CODE_ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
const FIXED_LITERALS = [...new Uint8Array(288).fill(8).fill(9, 144, 256).fill(7, 256, 280)];
const FIXED_DISTANCES = new Array<number>(32).fill(5);

/** A symbol of the first or second alphabet, and the extra bits after it. */
interface Coded {
  alphabet: 0 | 1;
  symbol: number;
  extra: number;
  extraBits: number;
}

export function randomItems(roll: Dice, count: number): Item[] {
  const alphabet = 1 + roll(256);
  const matchShare = roll(10);
  let position = 0;
  return Array.from({ length: count }, () => {
    if (position === 0 || roll(10) >= matchShare) {
      position++;
      return roll(alphabet);
    }
    const length = roll(8) === 0 ? 258 : 3 + roll(1 << roll(9));
    const distance = 1 + roll(Math.min(position, 1 << roll(16)));
    position += length;
    return { length, distance };
  });
}

export function expand(items: Item[]): Buffer {
  const out: number[] = [];
  for (const item of items) {
    if (typeof item === "number") out.push(item);
    else for (let copied = 0; copied < item.length; copied++) out.push(out[out.length - item.distance] ?? 0);
  }
  return Buffer.from(out);
}

/**
 * With `strict`, only what zlib also reads: complete codes, and no lengths for symbols that do not exist.
 * Without it, `leastBits` can make the symbols' codes longer.
 */
export function oddDeflate(items: Item[], roll: Dice, strict: boolean, leastBits = 0): Buffer {
  const lengthened = (lengths: number[]) => lengths.map((length) => length && Math.max(length, leastBits));
  const bits: number[] = [];
  const put = (value: number, count: number) => {
    for (let bit = 0; bit < count; bit++) bits.push((value >> bit) & 1);
  };
  const putAll = (symbols: Coded[], lengths: number[][]) => {
    const codes = lengths.map(canonicalCodes);
    for (const { alphabet, symbol, extra, extraBits } of symbols) {
      for (const digit of codes[alphabet]?.[symbol] ?? "") bits.push(Number(digit));
      put(extra, extraBits);
    }
  };
  const pad = () => put(roll(128), -bits.length & 7);

  for (let start = 0, final = false; !final; ) {
    const block = items.slice(start, start + roll(2 << roll(12)));
    start += block.length;
    final = start === items.length && roll(3) > 0;
    put(Number(final), 1);
    if (block.every((item) => typeof item === "number") && roll(2) === 0) {
      put(0, 2);
      pad();
      put(block.length, 16);
      put(~block.length, 16);
      for (const byte of block) put(byte, 8);
      continue;
    }
    const symbols = [...block.flatMap((item) => toSymbols(item, roll)), plain(256)];
    if (roll(4) === 0) {
      put(1, 2);
      putAll(symbols, [FIXED_LITERALS, FIXED_DISTANCES]);
      continue;
    }
    const literals = lengthened(randomLengths(symbols, 0, strict ? 286 : 288, 15, roll, strict));
    const distances = lengthened(randomLengths(symbols, 1, strict ? 30 : 32, 15, roll, strict));
    const [literalCount, distanceCount] = [stated(literals, 257, roll), stated(distances, 1, roll)];
    const runs = toRuns([...literals.slice(0, literalCount), ...distances.slice(0, distanceCount)], roll);
    const runLengths = randomLengths(runs, 0, 19, 7, roll, strict);
    const ordered = LENGTH_CODE_ORDER.map((symbol) => runLengths[symbol] ?? 0);
    const orderedCount = stated(ordered, 4, roll);
    put(2, 2);
    put(literalCount - 257, 5);
    put(distanceCount - 1, 5);
    put(orderedCount - 4, 4);
    for (const length of ordered.slice(0, orderedCount)) put(length, 3);
    putAll(runs, [runLengths]);
    putAll(symbols, [literals, distances]);
  }
  pad();
  const bytes = Buffer.alloc(bits.length / 8);
  for (const [index, bit] of bits.entries())
    bytes[index >> 3] = (bytes[index >> 3] ?? 0) | (bit << (index & 7));
  return bytes;
}

function plain(symbol: number, extra = 0, extraBits = 0): Coded {
  return { alphabet: 0, symbol, extra, extraBits };
}

function toSymbols(item: Item, roll: Dice): Coded[] {
  if (typeof item === "number") return [plain(item)];
  const split = (value: number, kept: number) => {
    const extraBits = Math.max(0, 31 - Math.clz32(value) - kept);
    return { symbol: (extraBits << kept) + (value >> extraBits), extra: value % (1 << extraBits), extraBits };
  };
  const length = split(item.length - 3, 2);
  return [
    item.length === 258 && roll(2) === 0
      ? plain(285)
      : plain(257 + length.symbol, length.extra, length.extraBits),
    { alphabet: 1, ...split(item.distance - 1, 1) },
  ];
}

/** Lengths that owe nothing to frequency: a random tree, often as deep as allowed, with unused symbols. */
function randomLengths(
  symbols: Coded[],
  alphabet: number,
  size: number,
  maxBits: number,
  roll: Dice,
  complete: boolean,
): number[] {
  const used = new Set(symbols.filter((coded) => coded.alphabet === alphabet).map(({ symbol }) => symbol));
  for (let spare = roll(2) * roll(size); spare > 0; spare--) used.add(roll(size));
  while (complete && used.size < 2) used.add(roll(size));
  const leaves = [1, 1];
  const deep = roll(2) === 0;
  for (const wanted = used.size + (complete ? 0 : roll(4)); leaves.length < wanted; ) {
    const pick = deep && roll(4) > 0 ? leaves.length - 1 : roll(leaves.length);
    const depth = (leaves[pick] ?? 0) + 1;
    if (depth > maxBits) continue;
    leaves[pick] = depth;
    leaves.push(depth);
  }
  const lengths = new Array<number>(size).fill(0);
  for (const symbol of used) lengths[symbol] = leaves.splice(roll(leaves.length), 1)[0] ?? 0;
  return lengths;
}

/** How many lengths the header states: all that it must, and maybe some of the zeros after them. */
function stated(lengths: number[], least: number, roll: Dice): number {
  const needed = Math.max(least, lengths.findLastIndex((length) => length > 0) + 1);
  return needed + roll(lengths.length - needed + 1);
}

function toRuns(lengths: number[], roll: Dice): Coded[] {
  const runs: Coded[] = [];
  const shuns = roll(4) === 0;
  for (let at = 0; at < lengths.length; ) {
    const length = lengths[at] ?? 0;
    let equal = 1;
    while (lengths[at + equal] === length) equal++;
    const repeat = shuns ? 1 : 1 + roll(Math.min(equal, 138));
    const repeatsLast = repeat >= 3 && repeat <= 6 && lengths[at - 1] === length;
    const zeros = repeat >= 3 && length === 0;
    if (repeatsLast) runs.push(plain(16, repeat - 3, 2));
    else if (zeros) runs.push(repeat <= 10 ? plain(17, repeat - 3, 3) : plain(18, repeat - 11, 7));
    else runs.push(plain(length));
    at += repeatsLast || zeros ? repeat : 1;
  }
  return runs;
}

function canonicalCodes(lengths: number[]): string[] {
  const codes: string[] = [];
  for (let bits = 1, code = 0; bits <= 15; bits++, code *= 2) {
    for (const [symbol, length] of lengths.entries()) {
      if (length === bits) codes[symbol] = (code++).toString(2).padStart(bits, "0");
    }
  }
  return codes;
}
