// The tokeniser's hot loop: a block's Huffman symbols become sequences.

import { DISTANCE_RANGES, LENGTH_RANGES, type SymbolRange } from "./alphabets.ts";
import { peekBits } from "./bits.ts";
import { type BlockCodes, dynamicCodes, END_OF_BLOCK, FIXED_CODES } from "./block-header.ts";
import { LONG_MATCH, LONG_RUN, NO_MATCH, RUN_SHIFT, varintBytes, type Writer } from "./format.ts";
import { CODE_BITS_MASK, fillDecodingTable, LINK, newDecodingTable, VALUE_SHIFT } from "./huffman.ts";

export interface SymbolsRead {
  /** The bit after the last whole literal, match or end-of-block code. */
  bit: number;
  ended: boolean;
}

interface DecodingTables {
  literals: Int32Array;
  distances: Int32Array;
}

const LITERAL_ROOT_BITS = 10;
const DISTANCE_ROOT_BITS = 8;

// Kinds of table entry. A range has its first value above VALUE_SHIFT and its extra bits in bits 4 to 7.
const LITERAL = 0x200;
const RANGE = 0x400;
const END = 0x800;

const LITERAL_MEANINGS = rangeMeanings(LENGTH_RANGES);
for (let byte = 0; byte < 256; byte++) LITERAL_MEANINGS[byte] = (byte << VALUE_SHIFT) | LITERAL;
LITERAL_MEANINGS[END_OF_BLOCK] = END;
const DISTANCE_MEANINGS = rangeMeanings(DISTANCE_RANGES);

const FIXED_TABLES = fillTables(newTables(), FIXED_CODES);
const dynamicTables = newTables();

/** Stops after the end-of-block code, or before a symbol that is invalid or passes bit `end`. */
export function readSymbols(
  input: DataView,
  start: number,
  end: number,
  fixed: boolean,
  sequences: Writer,
): SymbolsRead {
  const { literals, distances } = fixed ? FIXED_TABLES : fillTables(dynamicTables, dynamicCodes);
  const out = sequences.bytes;
  let tag = sequences.length;
  let at = tag + 1;
  let bit = start;
  let ended = false;
  for (;;) {
    let bits = peekBits(input, bit);
    let entry = lookUp(literals, LITERAL_ROOT_BITS, bits);
    let next = bit + (entry & CODE_BITS_MASK);
    if (next > end) break;
    if (entry & LITERAL) {
      out[at++] = entry >> VALUE_SHIFT;
      bit = next;
      continue;
    }
    if (!(entry & RANGE)) {
      ended = (entry & END) !== 0;
      if (ended) bit = next;
      break;
    }
    let extraBits = (entry >> 4) & 15;
    const length = (entry >> VALUE_SHIFT) + ((bits >> (entry & CODE_BITS_MASK)) & ((1 << extraBits) - 1));
    next += extraBits;

    bits = peekBits(input, next);
    entry = lookUp(distances, DISTANCE_ROOT_BITS, bits);
    next += entry & CODE_BITS_MASK;
    extraBits = (entry >> 4) & 15;
    const distance = (entry >> VALUE_SHIFT) + (peekBits(input, next) & ((1 << extraBits) - 1));
    next += extraBits;
    if (!(entry & RANGE) || next > end) break;
    bit = next;

    let run = at - tag - 1;
    if (run >= LONG_RUN) {
      at = insertRun(sequences, tag + 1, run);
      run = LONG_RUN;
    }
    if (length < LONG_MATCH) {
      out[tag] = (run << RUN_SHIFT) | length;
    } else {
      out[tag] = (run << RUN_SHIFT) | LONG_MATCH;
      out[at++] = length - LONG_MATCH;
    }
    out[at] = distance >> 8;
    out[at + 1] = distance;
    tag = at + 2;
    at += 3;
  }
  const run = at - tag - 1;
  if (run > 0) out[tag] = (Math.min(run, LONG_RUN) << RUN_SHIFT) | NO_MATCH;
  sequences.length = run >= LONG_RUN ? insertRun(sequences, tag + 1, run) : run > 0 ? at : tag;
  return { bit, ended };
}

function lookUp(table: Int32Array, rootBits: number, bits: number): number {
  const entry = table[bits & ((1 << rootBits) - 1)] ?? 0;
  return entry & LINK ? (table[(entry >> VALUE_SHIFT) + ((bits & 0x7fff) >> rootBits)] ?? 0) : entry;
}

/** A long run's count goes before its literals, but is known only after them. Returns their new end. */
function insertRun(sequences: Writer, start: number, run: number): number {
  const out = sequences.bytes;
  if (run < 64) {
    for (let at = start + run; at > start; at--) out[at] = out[at - 1] ?? 0;
    out[start] = run - LONG_RUN;
    return start + run + 1;
  }
  out.copyWithin(start + varintBytes(run - LONG_RUN), start, start + run);
  sequences.length = start;
  sequences.varint(run - LONG_RUN);
  return sequences.length + run;
}

function rangeMeanings(ranges: SymbolRange[]): Int32Array {
  const meanings = new Int32Array(288);
  for (const { symbol, first, extraBits } of ranges) {
    meanings[symbol] = (first << VALUE_SHIFT) | RANGE | (extraBits << 4);
  }
  return meanings;
}

function newTables(): DecodingTables {
  return {
    literals: newDecodingTable(LITERAL_ROOT_BITS, 288),
    distances: newDecodingTable(DISTANCE_ROOT_BITS, 32),
  };
}

function fillTables(tables: DecodingTables, codes: BlockCodes): DecodingTables {
  fillDecodingTable(tables.literals, LITERAL_ROOT_BITS, codes.literals, LITERAL_MEANINGS);
  fillDecodingTable(tables.distances, DISTANCE_ROOT_BITS, codes.distances, DISTANCE_MEANINGS);
  return tables;
}
