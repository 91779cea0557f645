// Collects a page's steps and sequences as the tokeniser finds them. Input between the recorded headers and blocks
// becomes Bits and Bytes steps, so nothing can be lost.

import { bytesFor, copyBits, readBits } from "../bits";
import { LONG_RUN, NO_MATCH, RUN_SHIFT, Step } from "./format";
import { sequences, steps } from "./section";
import { forgetZipHeaders, hideZipHeader } from "./zip-mask";

/** Everything before this bit is recorded. */
let recorded: usize = 0;

export function startRecording(input: usize): void {
  recorded = input * 8;
  forgetZipHeaders();
}

export function recordZipHeader(start: usize, end: usize): void {
  begin(Step.ZipHeader, start * 8, end * 8);
  hideZipHeader(start, steps.copy(start, end - start));
}

/** A Huffman block from bit `start` to `end`, whose symbols took `sequenceBytes` of the sequences. */
export function recordBlock(
  step: Step,
  start: usize,
  headerEnd: usize,
  end: usize,
  sequenceBytes: usize,
): void {
  begin(step, start, end);
  steps.makeRoom(bytesFor(headerEnd - start));
  steps.at = bytesFor(copyBits(start, headerEnd, steps.at * 8));
  steps.varint(sequenceBytes);
}

/** A stored block's data goes with the sequences, since later matches count their distance over it. */
export function recordStored(start: usize, end: usize): void {
  begin(Step.Stored, start * 8, end * 8);
  const run = <u32>(end - start);
  sequences.byte((min(run, LONG_RUN) << RUN_SHIFT) | NO_MATCH);
  if (run >= LONG_RUN) sequences.varint(run - LONG_RUN);
  sequences.copy(start, run);
}

/** Records the rest of the input. False if there are no tokens: no header or block was found, or they did not fit. */
export function finishRecording(input: usize, end: usize): bool {
  if (recorded === input * 8) return false;
  keepUntil(end * 8);
  return !steps.hasOverflowed && !sequences.hasOverflowed;
}

function begin(step: Step, start: usize, end: usize): void {
  keepUntil(start);
  steps.byte(step);
  recorded = end;
}

function keepUntil(end: usize): void {
  keepBits(min(end, bytesFor(recorded) * 8));
  const start = recorded >> 3;
  if (end >> 3 > start) {
    steps.byte(Step.Bytes);
    steps.varint((end >> 3) - start);
    steps.copy(start, (end >> 3) - start);
    recorded = end & ~7;
  }
  keepBits(end);
}

function keepBits(end: usize): void {
  const count = <u32>(end - recorded);
  if (count === 0) return;
  steps.byte(Step.Bits);
  steps.byte((1 << count) | readBits(recorded, count));
  recorded = end;
}
