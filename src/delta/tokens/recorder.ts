// Collects a page's steps and sequences as the tokeniser finds them.

import { bytesFor, copyBits, peekBits, SLACK_BYTES } from "./bits.ts";
import { joinSections, LONG_RUN, NO_MATCH, RUN_SHIFT, Step, viewOf, Writer } from "./format.ts";
import { ZipMask } from "./zip-mask.ts";

/** Positions are in the input. Whatever no call claims is recorded as it is, so nothing can be lost. */
export class Recorder {
  readonly sequences: Writer;
  readonly steps: Writer;
  private readonly stepsView: DataView;
  private readonly input: Uint8Array;
  private readonly view: DataView;
  private readonly zipMask: ZipMask;
  private readonly limit: number;
  /** Everything before this bit is recorded. */
  private recorded = 0;

  constructor(input: Uint8Array, limit: number) {
    this.input = input;
    this.view = viewOf(input);
    this.zipMask = new ZipMask(this.view);
    this.limit = limit;
    this.sequences = new Writer(limit);
    this.steps = new Writer(limit + SLACK_BYTES);
    this.stepsView = viewOf(this.steps.bytes);
  }

  zipHeader(start: number, end: number): void {
    this.begin(Step.ZipHeader, start * 8, end * 8);
    const at = this.steps.length;
    this.steps.copy(this.input, start, end);
    if (this.steps.length <= this.limit) this.zipMask.hide(start, this.stepsView, at);
  }

  /** A Huffman block from bit `start` to `end`, whose symbols took `sequenceBytes` of the sequences. */
  block(start: number, headerEnd: number, end: number, ended: boolean, sequenceBytes: number): void {
    this.begin(ended ? Step.Block : Step.OpenBlock, start, end);
    const at = this.steps.length;
    this.steps.length += bytesFor(headerEnd - start);
    if (this.steps.length <= this.limit) copyBits(this.view, start, headerEnd, this.stepsView, at * 8);
    this.steps.varint(sequenceBytes);
  }

  /** A stored block's data goes with the sequences, since later matches count their distance over it. */
  stored(start: number, end: number): void {
    this.begin(Step.Stored, start * 8, end * 8);
    const run = end - start;
    this.sequences.byte((Math.min(run, LONG_RUN) << RUN_SHIFT) | NO_MATCH);
    if (run >= LONG_RUN) this.sequences.varint(run - LONG_RUN);
    this.sequences.copy(this.input, start, end);
  }

  /** The tokens of the input up to byte `end`. Null if nothing was claimed or they pass the limit. */
  finish(carried: number, end: number): Uint8Array | null {
    if (this.recorded === 0) return null;
    this.keepUntil(end * 8);
    if (this.steps.length + this.sequences.length > this.limit) return null;
    const tokens = joinSections({
      carried,
      steps: this.steps.written(),
      sequences: this.sequences.written(),
      shifts: new Uint8Array(0),
    });
    return tokens.length > this.limit ? null : tokens;
  }

  private begin(step: number, start: number, end: number): void {
    this.keepUntil(start);
    this.steps.byte(step);
    this.recorded = end;
  }

  private keepUntil(end: number): void {
    this.keepBits(Math.min(end, bytesFor(this.recorded) * 8));
    const start = this.recorded >> 3;
    if (end >> 3 > start) {
      this.steps.byte(Step.Bytes);
      this.steps.varint((end >> 3) - start);
      this.steps.copy(this.input, start, end >> 3);
      this.recorded = end & ~7;
    }
    this.keepBits(end);
  }

  private keepBits(end: number): void {
    const count = end - this.recorded;
    if (count === 0) return;
    this.steps.byte(Step.Bits);
    this.steps.byte((1 << count) | (peekBits(this.view, this.recorded) & ((1 << count) - 1)));
    this.recorded = end;
  }
}
