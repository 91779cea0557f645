// The layout of a window's body in the zstd codec. See docs/zstd-codec.md.

import { ByteReader, ByteWriter } from "../binary.ts";
import { MAX_SHIFTS, malformed, type Shift } from "./format.ts";
import type { LiteralSections } from "./literals.ts";

/** An alignment stays within the positions that tokens can have. A match's source may lie far before those. */
const MAX_ALIGNMENT = 2 ** 29;
const MAX_SOURCE_SHIFT = 2 ** 31 - 1;

export interface Body extends LiteralSections {
  matchCount: number;
  literalCount: number;
  /** How to read the source's tokens, and how to write the window from its own. */
  sourceSteps: Uint8Array;
  windowSteps: Uint8Array;
  alignment: Shift[];
  sourceShifts: Shift[];
  /** The window's matches, coded by kernels/zstd/predict.ts. */
  code: Uint8Array;
}

function writeShifts(writer: ByteWriter, shifts: readonly Shift[]): void {
  writer.varint(shifts.length);
  let last = { position: 0, shift: 0 };
  for (const next of shifts) {
    writer.signed(next.position - last.position);
    writer.signed(next.shift - last.shift);
    last = next;
  }
}

function readShifts(reader: ByteReader, bound: number): Shift[] {
  const count = reader.varint();
  if (count > MAX_SHIFTS) throw malformed();
  let [position, shift] = [0, 0];
  return Array.from({ length: count }, (_, index) => {
    const gap = reader.signed();
    position += gap;
    shift += reader.signed();
    if ((gap < 0 && index > 0) || !(Math.abs(position) < bound && Math.abs(shift) < bound)) throw malformed();
    return { position, shift };
  });
}

export function writeBody(body: Body): Uint8Array {
  const writer = new ByteWriter();
  writer.varint(body.matchCount);
  writer.varint(body.literalCount);
  writeShifts(writer, body.alignment);
  writeShifts(writer, body.sourceShifts);
  for (const section of [body.sourceSteps, body.windowSteps, body.runs, body.fresh, body.code])
    writer.sized(section);
  return writer.finish();
}

export function readBody(bytes: Uint8Array): Body {
  const reader = new ByteReader(bytes);
  return {
    matchCount: reader.varint(),
    literalCount: reader.varint(),
    alignment: readShifts(reader, MAX_ALIGNMENT),
    sourceShifts: readShifts(reader, MAX_SOURCE_SHIFT),
    sourceSteps: reader.sized(),
    windowSteps: reader.sized(),
    runs: reader.sized(),
    fresh: reader.sized(),
    code: reader.sized(),
  };
}
