// The patch codec, for data that moved and then changed in many small ways, as compiled code does when addresses
// shift. As in bsdiff, long stretches are copied although they match only roughly, and then corrected by differences.
// Those repeat, and so compress far better than the new bytes would.

import { sole } from "../../core/buffers.ts";
import { dataViewOf } from "../../core/bytes.ts";
import { ByteReader, ByteWriter, damagedPack } from "../binary.ts";
import { piecesOf } from "../joined-pages.ts";
import { Aligner } from "./align.ts";
import type { Match } from "./vcdiff.ts";

/** `matches` are exact ones, in the target's order. */
export function encodePatch(target: Uint8Array, source: Uint8Array, matches: readonly Match[]): Uint8Array {
  const [steps, gaps, differences, literals] = [
    new ByteWriter(),
    new ByteWriter(),
    new ByteWriter(),
    new ByteWriter(),
  ];
  let [written, shift, corrected] = [0, 0, 0];
  const aligner = new Aligner(target, source);
  for (const stretch of aligner.stretches(matches)) {
    literals.bytes(target.subarray(written, stretch.target));
    steps.varint(stretch.target - written);
    steps.signed(stretch.source - stretch.target - shift);
    steps.varint(stretch.length);
    shift = stretch.source - stretch.target;
    written = stretch.target + stretch.length;
    for (let at = aligner.nextDifference(stretch.target, written, shift); at < written; ) {
      gaps.varint(at - corrected);
      differences.byte((target[at] ?? 0) - (source[at + shift] ?? 0));
      corrected = at + 1;
      at = aligner.nextDifference(corrected, written, shift);
    }
  }
  literals.bytes(target.subarray(written));

  const body = new ByteWriter();
  body.varint(target.length);
  for (const section of [steps, gaps, differences, literals]) body.sized(section.finish());
  return body.finish();
}

export function decodePatch(body: Uint8Array, pages: readonly Uint8Array[], maxBytes: number): Uint8Array {
  const reader = new ByteReader(body);
  const length = reader.varint();
  if (length > maxBytes) throw damagedPack("is longer than its window");
  const [steps, gaps, differences] = [new ByteReader(reader.sized()), reader.sized(), reader.sized()];
  const literals = new ByteReader(reader.sized());
  const target = sole(new Uint8Array(length));
  let [written, shift] = [0, 0];
  while (!steps.done) {
    const literal = literals.bytes(steps.varint());
    target.set(literal, written);
    written += literal.length;
    shift += steps.signed();
    for (const piece of piecesOf(pages, written + shift, steps.varint())) {
      target.set(piece, written);
      written += piece.length;
    }
  }
  target.set(literals.bytes(length - written), written);
  correct(dataViewOf(target), dataViewOf(gaps), dataViewOf(differences));
  return target;
}

/** Runs for every corrected byte of a download, so it reads its varints by hand. A view throws past its end. */
function correct(target: DataView, gaps: DataView, differences: DataView): void {
  const gapBytes = gaps.byteLength;
  let at = 0;
  let gap = 0;
  let next = 0;
  for (let read = 0; read < gapBytes; read++) {
    const byte = gaps.getUint8(read);
    gap = (gap << 7) | (byte & 127);
    if (byte >= 128) continue;
    at += gap;
    target.setUint8(at, target.getUint8(at) + differences.getUint8(next++));
    at++;
    gap = 0;
  }
}
