// Tokenises one page: finds container headers, follows their deflate streams block by block, and goes back to
// scanning where a stream ends or is invalid. Readers tokenise reference pages again, so the output is frozen for
// every input. docs/token-view.md is the specification.

import { bytesFor, copyBits, readBits } from "../bits";
import { copyShort, refuse, results } from "../heap";
import { readVarint, skipVarint, writeVarint } from "../varint";
import {
  blockType,
  CUT_SHORT,
  forgetCodes,
  hasNewCodes,
  INVALID,
  readBlockHeader,
  STORED_BLOCK,
} from "./block-header";
import {
  findSignature,
  GZIP_COMMENT,
  GZIP_FIXED_BYTES,
  GZIP_HEADER_CRC,
  GZIP_NAME,
  GZIP_RESERVED,
  gzipFlags,
  gzipHeaderBytes,
  isGzip,
  isZipDeflated,
  zipFixedBytes,
  zipHeaderBytes,
} from "./containers";
import { Step } from "./format";
import { fillReadingTables, readSymbols, Stop, stop } from "./read-symbols";
import { finishRecording, recordBlock, recordStored, recordZipHeader, startRecording } from "./recorder";
import { sequences, steps } from "./section";
import { findFirstBlock, startsLikeZlib } from "./zlib";

enum Mode {
  /** Looking for a container's header. */
  Scan = 0,
  /** In the variable fields between such a header and its deflate stream. */
  Fields = 1,
  /** Before a block's header. */
  Block = 2,
  /** In a stored block's data. */
  Stored = 3,
}

/** A length and a distance, each with the longest code and the most extra bits. */
const MAX_MATCH_BITS: usize = 48;
/** Bounds a page's time. Real data has a few hundred false zlib headers in a page. */
const MAX_FALSE_ZLIB_HEADERS: u32 = 4096;

let mode = Mode.Scan;
/** Fields: the gzip flags of the fields still to pass. Block: unused bits that start the carry. Stored: BFINAL. */
let flags: u32 = 0;
/** Fields and Stored: bytes still to pass. */
let remaining: usize = 0;
let bit: usize = 0;
let end: usize = 0;
let exit: usize = 0;
/** At 0, zlib streams are not looked for. */
let falseZlibHeadersLeft: u32 = 0;
let zlibStreams: u32 = 0;

/**
 * `entry` holds the entry state, and straight after it the page. The buffers for steps and sequences have `capacity`
 * bytes each, which must be more than the state and page together. `exitBuffer` has 320 bytes. Returns whether there
 * are tokens. Results: the lengths of the exit state, carry, steps and sequences, and how many zlib streams began.
 */
export function tokenize(
  entry: usize,
  entryBytes: usize,
  pageBytes: usize,
  stepsBuffer: usize,
  sequencesBuffer: usize,
  capacity: usize,
  exitBuffer: usize,
  seesZlib: bool,
): bool {
  const page = entry + entryBytes;
  const input = readState(entry, page);
  end = page + pageBytes;
  exit = exitBuffer;
  falseZlibHeadersLeft = seesZlib ? MAX_FALSE_ZLIB_HEADERS : 0;
  zlibStreams = 0;
  steps.open(stepsBuffer, capacity);
  sequences.open(sequencesBuffer, capacity);
  startRecording(input);
  forgetCodes();

  let exitEnd: usize = 0;
  while (exitEnd === 0) {
    if (mode === Mode.Scan) exitEnd = scan();
    else if (mode === Mode.Fields) exitEnd = fields();
    else if (mode === Mode.Block) exitEnd = block();
    else exitEnd = stored();
  }
  const hasTokens = finishRecording(input, end);
  results[0] = exitEnd - exit;
  results[1] = page - input;
  results[2] = steps.length;
  results[3] = sequences.length;
  results[4] = zlibStreams;
  return hasTokens;
}

/** Returns where the state's carry starts: the bytes that are parsed before the page. */
function readState(entry: usize, entryEnd: usize): usize {
  const first = entry < entryEnd ? <u32>load<u8>(entry) : 0;
  let carry = min(entry + 1, entryEnd);
  enter(first & 3, carry * 8, first >> 2);
  if (mode === Mode.Fields || mode === Mode.Stored) {
    remaining = readVarint(carry);
    carry = skipVarint(carry);
  }
  bit = carry * 8;
  if (mode === Mode.Block) bit += flags;
  if (bit > entryEnd * 8 || bit > carry * 8 + 7) refuse();
  return carry;
}

// Each mode's function moves on and returns 0, or writes the exit state and returns the address after it.

function scan(): usize {
  const at = findSignature(bytesFor(bit), end, falseZlibHeadersLeft > 0);
  if (at === end) return exit;
  if (startsLikeZlib(at)) return zlibHeader(at);
  if (at + (isGzip(at) ? GZIP_FIXED_BYTES + 2 : zipFixedBytes(at)) > end) return carryHeader(at);
  if (isGzip(at)) {
    if (gzipFlags(at) & GZIP_RESERVED) return enter(Mode.Scan, (at + 1) * 8);
    const fieldFlags = gzipFlags(at) & (GZIP_NAME | GZIP_COMMENT | GZIP_HEADER_CRC);
    return enter(Mode.Fields, at * 8, fieldFlags, gzipHeaderBytes(at));
  }
  const headerEnd = at + zipHeaderBytes(at);
  if (headerEnd <= end) recordZipHeader(at, headerEnd);
  if (isZipDeflated(at)) return enter(Mode.Fields, at * 8, 0, headerEnd - at);
  return enter(Mode.Scan, (headerEnd <= end ? headerEnd : at + 1) * 8);
}

function zlibHeader(at: usize): usize {
  const first = findFirstBlock(at, end);
  if (first === CUT_SHORT) return carryHeader(at);
  if (first === INVALID) {
    falseZlibHeadersLeft--;
    return enter(Mode.Scan, (at + 1) * 8);
  }
  zlibStreams++;
  return enter(Mode.Block, first * 8);
}

function fields(): usize {
  pass();
  if (remaining > 0) return pause();
  const text = flags & GZIP_NAME ? GZIP_NAME : flags & GZIP_COMMENT;
  if (text) {
    let zero = bit >> 3;
    while (zero < end && load<u8>(zero) !== 0) zero++;
    return zero === end ? pause() : enter(Mode.Fields, (zero + 1) * 8, flags & ~text);
  }
  if (flags & GZIP_HEADER_CRC) return enter(Mode.Fields, bit, 0, 2);
  return enter(Mode.Block, bit);
}

function block(): usize {
  const isFinal = readBits(bit, 1);
  if (blockType(bit) === STORED_BLOCK) return storedHeader(isFinal);
  const headerEnd = readBlockHeader(bit, end * 8);
  if (headerEnd === CUT_SHORT) return carryBlock(bit, bit);
  if (headerEnd === INVALID) return enter(Mode.Scan, bit);
  if (hasNewCodes) fillReadingTables();

  const before = sequences.length;
  let next = headerEnd;
  do {
    sequences.makeRoom(0);
    next = readSymbols(next, end * 8);
  } while (stop === Stop.NoRoom);
  const hasEnded = stop === Stop.EndOfBlock;
  recordBlock(hasEnded ? Step.Block : Step.OpenBlock, bit, headerEnd, next, sequences.length - before);
  if (!hasEnded && end * 8 - next < MAX_MATCH_BITS) return carryBlock(headerEnd, next);
  return enter(hasEnded && !isFinal ? Mode.Block : Mode.Scan, next);
}

function storedHeader(isFinal: u32): usize {
  const at = bytesFor(bit + 3);
  if (at + 4 > end) return carryBlock(bit, bit);
  const length = <u32>load<u16>(at);
  if ((length ^ load<u16>(at, 2)) !== 0xffff) return enter(Mode.Scan, bit);
  return enter(Mode.Stored, (at + 4) * 8, isFinal, length);
}

function stored(): usize {
  const start = bit >> 3;
  pass();
  if (bit >> 3 > start) recordStored(start, bit >> 3);
  if (remaining > 0) return pause();
  return enter(flags ? Mode.Scan : Mode.Block, bit);
}

function pass(): void {
  const count = min(remaining, end - (bit >> 3));
  bit += count * 8;
  remaining -= count;
}

function enter(nextMode: Mode, nextBit: usize, nextFlags: u32 = 0, nextRemaining: usize = 0): usize {
  mode = nextMode;
  bit = nextBit;
  flags = nextFlags;
  remaining = nextRemaining;
  return 0;
}

/** Exits in the middle of Fields or Stored. */
function pause(): usize {
  store<u8>(exit, (flags << 2) | mode);
  return writeVarint(exit + 1, <u32>remaining);
}

function carryHeader(start: usize): usize {
  store<u8>(exit, Mode.Scan);
  copyShort(exit + 1, start, end - start);
  return exit + 1 + end - start;
}

/**
 * Exits with the block's header and the bits from `tail` on, which the next page reads as the start of a new block.
 */
function carryBlock(headerEnd: usize, tail: usize): usize {
  const unused = -(headerEnd - bit + end * 8 - tail) & 7;
  store<u16>(exit, (unused << 2) | Mode.Block);
  return copyBits(tail, end * 8, copyBits(bit, headerEnd, (exit + 1) * 8 + unused)) >> 3;
}
