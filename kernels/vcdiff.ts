// The instructions of one VCDIFF window (RFC 3284), in the default code table. The caller reads its header.

import { copyShort, refuse } from "./heap";
import { Reader } from "./reader";

// An instruction is a byte for its size, which is 0 if that follows the code, and a byte for its kind.
const NOTHING: u32 = 0;
const RUN: u32 = 1;
const ADD: u32 = 2;
/** Plus the mode of its address. */
const COPY: u32 = 3;

/** By code, one instruction in each half. */
const CODES = changetype<StaticArray<u32>>(memory.data(256 * 4, 16));

function instruction(kind: u32, size: u32): u32 {
  return (kind << 8) | size;
}

/** Section 5.6 of the RFC. */
function fillCodes(): void {
  let code = 0;
  CODES[code++] = instruction(RUN, 0);
  for (let size = 0; size <= 17; size++) CODES[code++] = instruction(ADD, size);
  for (let mode = 0; mode <= 8; mode++) {
    CODES[code++] = instruction(COPY + mode, 0);
    for (let size = 4; size <= 18; size++) CODES[code++] = instruction(COPY + mode, size);
  }
  for (let mode = 0; mode <= 8; mode++) {
    for (let added = 1; added <= 4; added++) {
      for (let size = 4; size <= (mode < 6 ? 6 : 4); size++) {
        CODES[code++] = instruction(ADD, added) | (instruction(COPY + mode, size) << 16);
      }
    }
  }
  for (let mode = 0; mode <= 8; mode++)
    CODES[code++] = instruction(COPY + mode, 4) | (instruction(ADD, 1) << 16);
}

fillCodes();

// The two caches of recent addresses.
const NEAR_SLOTS: u32 = 4;
const SAME_SLOTS: u32 = 3 * 256;
const near = changetype<StaticArray<u32>>(memory.data(NEAR_SLOTS * 4, 16));
const same = changetype<StaticArray<u32>>(memory.data(SAME_SLOTS * 4, 16));
let copies: u32 = 0;

const data = changetype<Reader>(memory.data(offsetof<Reader>(), 16));
const instructions = changetype<Reader>(memory.data(offsetof<Reader>(), 16));
const addresses = changetype<Reader>(memory.data(offsetof<Reader>(), 16));
let sourceBytes: u32 = 0;
let targetBytes: u32 = 0;
/** The second instruction of the last code. */
let waiting: u32 = 0;

// The current instruction. `from` is an address in the data for a run or an add. For a copy it is a place in
// the source followed by the target, which lies before the copy's own.
let kind: u32 = 0;
let from: u32 = 0;
let to: u32 = 0;
let size: u32 = 0;

/** Call this before each `applyVcdiff` or `listVcdiffCopies`. The three sections lie one after another. */
export function openVcdiff(
  sections: usize,
  dataBytes: usize,
  instructionBytes: usize,
  addressBytes: usize,
  sourceLength: u32,
  targetLength: u32,
): void {
  data.open(sections, dataBytes);
  instructions.open(data.end, instructionBytes);
  addresses.open(instructions.end, addressBytes);
  sourceBytes = sourceLength;
  targetBytes = targetLength;
  memory.fill(changetype<usize>(near), 0, NEAR_SLOTS * 4);
  memory.fill(changetype<usize>(same), 0, SAME_SLOTS * 4);
  copies = waiting = to = size = 0;
}

/**
 * Carries out the copies from one part of the source, which starts at `partStart` in it. With the last part,
 * every other instruction is carried out too. So a source need not fit the heap all at once.
 */
export function applyVcdiff(target: usize, part: usize, partStart: u32, partBytes: u32, isLast: bool): void {
  while (nextInstruction()) {
    if (kind >= COPY && from < sourceBytes) {
      const start = max(from, partStart);
      const end = min(from + size, partStart + partBytes);
      if (start < end) copyExactly(target + to + (start - from), part + (start - partStart), end - start);
    } else if (isLast) {
      if (kind === RUN) memory.fill(target + to, load<u8>(from), size);
      else if (kind === ADD) copyExactly(target + to, from, size);
      else repeat(target + (from - sourceBytes), target + to, size);
    }
  }
}

/** Writes three words for each copy from the source, up to `capacity` of them, and returns how many. */
export function listVcdiffCopies(list: usize, capacity: u32): u32 {
  let count: u32 = 0;
  while (count < capacity && nextInstruction()) {
    if (kind < COPY || from >= sourceBytes) continue;
    store<u32>(list + 12 * count, to);
    store<u32>(list + 12 * count, from, 4);
    store<u32>(list + 12 * count, size, 8);
    count++;
  }
  return count;
}

/** Reads the next instruction, and refuses one that is out of bounds. False after the last. */
function nextInstruction(): bool {
  to += size;
  if (waiting === NOTHING) {
    if (instructions.at === instructions.end) {
      if (to < targetBytes) refuse();
      return false;
    }
    waiting = CODES[instructions.byte()];
  }
  kind = (waiting >> 8) & 255;
  size = waiting & 255 ? waiting & 255 : readNumber(instructions);
  waiting >>= 16;
  if (size > targetBytes - to) refuse();
  from = kind >= COPY ? readAddress(kind - COPY) : <u32>data.skip(kind === RUN ? 1 : size);
  return true;
}

function readAddress(mode: u32): u32 {
  const here = sourceBytes + to;
  let address: u32;
  if (mode === 0) address = readNumber(addresses);
  else if (mode === 1) address = here - readNumber(addresses);
  else if (mode < 2 + NEAR_SLOTS) address = near[mode - 2] + readNumber(addresses);
  else address = same[(mode - 2 - NEAR_SLOTS) * 256 + addresses.byte()];
  if (address >= here || (address < sourceBytes && size > sourceBytes - address)) refuse();
  near[copies++ % NEAR_SLOTS] = address;
  same[address % SAME_SLOTS] = address;
  return address;
}

/** Seven bits a byte, most significant first. */
function readNumber(section: Reader): u32 {
  let value: u32 = 0;
  let byte: u32;
  do {
    byte = inline.always(section.byte());
    value = (value << 7) | (byte & 127);
  } while (byte > 127);
  return value;
}

/**
 * `copyShort` overwrites up to 15 bytes more. An earlier pass may have written those already, so they are restored.
 */
function copyExactly(destination: usize, origin: usize, length: usize): void {
  if (length > 256) {
    memory.copy(destination, origin, length);
    return;
  }
  const after = v128.load(destination + length);
  copyShort(destination, origin, length);
  v128.store(destination + length, after);
}

/** A copy that overlaps its own result repeats it, so each round can copy twice as much as the last. */
function repeat(origin: usize, destination: usize, length: usize): void {
  const end = destination + length;
  for (let at = destination; at < end; at += at - origin) copyExactly(at, origin, min(at - origin, end - at));
}
