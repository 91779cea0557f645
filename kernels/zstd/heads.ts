// The two heads of a compressed block: all that comes before its literals, and all that comes between those and
// the stream of its sequences. Tokens keep both as they are, so the reader and the writer parse them alike.

import { refuse, results } from "../heap";
import { Kind, MAX_BLOCK_BYTES, Mode } from "./alphabets";
import { readDistribution } from "./fse";
import { readWeights } from "./huffman";

export const BLOCK_HEADER_BYTES: usize = 3;

export enum Literals {
  Raw = 0,
  /** One byte, repeated. It counts as part of the head. */
  Single = 1,
  Coded = 2,
  /** In the code of an earlier block. */
  Treeless = 3,
}

export let literalsType = Literals.Raw;
export let literalCount: u32 = 0;
export let hasFourStreams = false;
/** What lies between the two heads. */
export let literalsBytes: usize = 0;
export let sequenceCount: u32 = 0;

/** A bit for each kind of table that is defined, and for each that the block takes from an earlier one. */
let defined: u32 = 0;
let repeated: u32 = 0;
/** For each kind that the block defines: the mode, and where the description starts and ends. Otherwise zeros. */
const definitions = changetype<StaticArray<usize>>(memory.data(4 * 3 * 4, 16));

export function forgetZstdTables(): void {
  defined = 0;
}

export function hasAllTables(): bool {
  return (repeated & ~defined) === 0;
}

function define(kind: Kind, mode: Mode, start: usize, end: usize): usize {
  const after = kind === Kind.Huffman ? readWeights(start, end) : readDistribution(kind, mode, start, end);
  defined = (defined & ~(1 << kind)) | (u32(after !== 0) << kind);
  definitions[3 * kind] = mode;
  definitions[3 * kind + 1] = start;
  definitions[3 * kind + 2] = after;
  return after;
}

/** Defines a table as an earlier block did. */
export function defineZstdTable(kind: u32, mode: u32, start: usize, length: usize): void {
  if (kind > <u32>Kind.Match || mode >= <u32>Mode.Repeated) refuse();
  if (define(kind, mode, start, start + length) !== start + length) refuse();
}

/** The block's length with its header. */
export function blockBytes(block: usize): usize {
  return BLOCK_HEADER_BYTES + ((load<u32>(block) & 0xffffff) >> 3);
}

/** Returns the address after the head, or 0 if it is invalid. */
export function readFirstHead(block: usize, end: usize): usize {
  memory.fill(changetype<usize>(definitions), 0, 4 * 3 * 4);
  repeated = 0;
  const start = block + BLOCK_HEADER_BYTES;
  if (start >= end) return 0;
  const header = load<u64>(start);
  const format = (<u32>header >> 2) & 3;
  literalsType = <u32>header & 3;
  let at = start;
  if (literalsType <= Literals.Single) {
    const bytes: u32 = format & 1 ? 2 + (format >> 1) : 1;
    literalCount = (<u32>header & ((1 << (8 * bytes)) - 1)) >> (3 + (format & 1));
    literalsBytes = literalsType === Literals.Raw ? <usize>literalCount : 0;
    at += bytes + literalsType;
  } else {
    const bytes = 2 + max<u32>(format, 1);
    const width = 4 * bytes - 2;
    literalCount = <u32>(header >> 4) & ((1 << width) - 1);
    literalsBytes = <u32>(header >> (4 + width)) & ((1 << width) - 1);
    hasFourStreams = format > 0;
    at += bytes;
  }
  if (at > end || literalCount > MAX_BLOCK_BYTES) return 0;
  if (literalsType === Literals.Treeless) repeated = 1 << Kind.Huffman;
  if (literalsType !== Literals.Coded) return at;
  const after = define(Kind.Huffman, Mode.Described, at, min(end, at + literalsBytes));
  literalsBytes -= after - at;
  return after;
}

/** Returns the address after the head, or 0 if it is invalid. */
export function readSecondHead(start: usize, end: usize): usize {
  if (start >= end) return 0;
  let at = start + 1;
  sequenceCount = load<u8>(start);
  if (sequenceCount === 255) {
    sequenceCount = 0x7f00 + <u32>load<u16>(at);
    at += 2;
  } else if (sequenceCount >= 128) sequenceCount = ((sequenceCount - 128) << 8) + load<u8>(at++);
  if (sequenceCount === 0) return at <= end ? at : 0;
  if (at >= end) return 0;
  const modes = <u32>load<u8>(at++);
  for (let kind = Kind.Run; kind <= Kind.Match && at !== 0; kind++) {
    const mode = (modes >> (8 - 2 * kind)) & 3;
    if (mode === Mode.Repeated) repeated |= 1 << kind;
    else at = define(kind, mode, at, end);
  }
  return at;
}

/**
 * Reads a compressed block's heads and none of its streams. False if they are invalid. Results: the numbers
 * of literals and of sequences, the bits of the kinds of table that it repeats, and the address of `definitions`.
 */
export function skimZstdBlock(block: usize): bool {
  const end = block + blockBytes(block);
  const literals = readFirstHead(block, end);
  if (literals === 0 || readSecondHead(literals + literalsBytes, end) === 0) return false;
  results[0] = literalCount;
  results[1] = sequenceCount;
  results[2] = repeated;
  results[3] = changetype<usize>(definitions);
  return true;
}
