// Reads the matches out of a VCDIFF delta (RFC 3284) as xdelta3 writes it: one window, the default code
// table, no secondary compression. They tell a patch where to look.

import { ByteReader } from "../binary.ts";

export interface Match {
  target: number;
  source: number;
  length: number;
}

interface Instruction {
  kind: "run" | "add" | "copy";
  /** Zero when the size follows in the instruction section. */
  size: number;
  mode: number;
}

const FILE_HEADER_BYTES = 5;
const HAS_SOURCE = 1;
const NEAR_SLOTS = 4;
const SAME_SLOTS = 3 * 256;

function span(first: number, last: number): number[] {
  return Array.from({ length: last - first + 1 }, (_, step) => first + step);
}

const add = (size: number): Instruction => ({ kind: "add", size, mode: 0 });
const copy = (size: number, mode: number): Instruction => ({ kind: "copy", size, mode });

/** Section 5.6 of the RFC. */
const CODE_TABLE: Instruction[][] = [
  [{ kind: "run", size: 0, mode: 0 }],
  ...span(0, 17).map((size) => [add(size)]),
  ...span(0, 8).flatMap((mode) => [0, ...span(4, 18)].map((size) => [copy(size, mode)])),
  ...span(0, 8).flatMap((mode) =>
    span(1, 4).flatMap((added) => span(4, mode < 6 ? 6 : 4).map((size) => [add(added), copy(size, mode)])),
  ),
  ...span(0, 8).map((mode) => [copy(4, mode), add(1)]),
];

/** Decodes addresses through the RFC's two caches of recent ones. */
function addressReader(section: ByteReader): (mode: number, here: number) => number {
  const near = new Int32Array(NEAR_SLOTS);
  const same = new Int32Array(SAME_SLOTS);
  let count = 0;
  const read = (mode: number, here: number): number => {
    if (mode === 0) return section.varint();
    if (mode === 1) return here - section.varint();
    if (mode < 2 + NEAR_SLOTS) return (near[mode - 2] ?? 0) + section.varint();
    return same[(mode - 2 - NEAR_SLOTS) * 256 + section.byte()] ?? 0;
  };
  return (mode, here) => {
    const address = read(mode, here);
    near[count++ % NEAR_SLOTS] = address;
    same[address % SAME_SLOTS] = address;
    return address;
  };
}

/** The copies from the source, in the target's order. */
export function matchesOf(delta: Uint8Array): Match[] {
  const reader = new ByteReader(delta.subarray(FILE_HEADER_BYTES));
  if ((reader.byte() & HAS_SOURCE) === 0) return [];
  const [sourceLength, sourceStart] = [reader.varint(), reader.varint()];
  // The lengths of the delta and of the target, and the flags of secondary compression.
  for (let field = 0; field < 3; field++) reader.varint();
  const [dataBytes, instructionBytes, addressBytes] = [reader.varint(), reader.varint(), reader.varint()];
  reader.bytes(dataBytes);
  const instructions = new ByteReader(reader.bytes(instructionBytes));
  const nextAddress = addressReader(new ByteReader(reader.bytes(addressBytes)));

  const matches: Match[] = [];
  let target = 0;
  while (!instructions.done) {
    for (const { kind, size, mode } of CODE_TABLE[instructions.byte()] ?? []) {
      const length = size || instructions.varint();
      const address = kind === "copy" ? nextAddress(mode, sourceLength + target) : sourceLength;
      if (address < sourceLength) matches.push({ target, source: sourceStart + address, length });
      target += length;
    }
  }
  return matches;
}
