// Rebuilds a page by carrying out its steps.

import { discard } from "../../core/buffers.ts";
import { bytesFor, copyBits, SLACK_BYTES, writeBits } from "./bits.ts";
import {
  blockType,
  dynamicCodes,
  END_OF_BLOCK,
  FIXED_BLOCK,
  FIXED_CODES,
  readBlockHeader,
} from "./block-header.ts";
import { zipHeaderBytes } from "./containers.ts";
import {
  copyBytes,
  LONG_RUN,
  malformed,
  Reader,
  RUN_SHIFT,
  type Sections,
  Step,
  splitSections,
  viewOf,
} from "./format.ts";
import { Shifts } from "./shifts.ts";
import { MAX_STATE_BYTES } from "./state.ts";
import { writeSymbols } from "./write-symbols.ts";
import { ZipMask } from "./zip-mask.ts";

/** Needs no state. Damaged tokens throw `DataDamaged` or give wrong bytes, so check the result. */
export function detokenize(tokens: Uint8Array, pageBytes: number): Uint8Array {
  const sections = splitSections(tokens);
  if (sections.carried > MAX_STATE_BYTES) throw malformed();
  try {
    return new PageBuilder(sections, sections.carried + pageBytes).build().subarray(sections.carried);
  } catch (error) {
    // The hot loops leave it to DataView to notice tokens that run over the page.
    throw error instanceof RangeError ? malformed() : error;
  }
}

class PageBuilder {
  private readonly steps: Reader;
  private readonly stepsView: DataView;
  private readonly sequences: Reader;
  private readonly shifts: Shifts;
  private readonly out: Uint8Array;
  private readonly view: DataView;
  private readonly zipMask: ZipMask;
  private readonly end: number;
  private bit = 0;

  constructor({ steps, sequences, shifts }: Sections, end: number) {
    const padded = new Uint8Array(steps.length + SLACK_BYTES);
    padded.set(steps);
    this.steps = new Reader(padded.subarray(0, steps.length));
    this.stepsView = viewOf(padded);
    this.sequences = new Reader(sequences);
    this.shifts = new Shifts(shifts);
    this.out = new Uint8Array(end + SLACK_BYTES);
    this.view = viewOf(this.out);
    this.zipMask = new ZipMask(this.view);
    this.end = end;
  }

  build(): Uint8Array {
    const { steps } = this;
    while (!steps.done) {
      const step = steps.byte();
      if (step === Step.Bytes) this.bytes(steps, steps.varint());
      else if (step === Step.Bits) this.bits(steps.byte());
      else if (step === Step.Block || step === Step.OpenBlock) this.block(step === Step.Block);
      else if (step === Step.Stored) this.stored();
      else if (step === Step.ZipHeader) this.zipHeader();
      else throw malformed();
    }
    if (this.bit !== this.end * 8 || !this.sequences.done) throw malformed();
    discard(this.stepsView);
    return this.out.subarray(0, this.end);
  }

  private bytes(from: Reader, count: number): void {
    if (this.bit & 7 || (this.bit >> 3) + count > this.end) throw malformed();
    copyBytes(from.bytes, from.skip(count), from.at, this.out, this.bit >> 3);
    this.bit += count * 8;
  }

  private bits(marked: number): void {
    this.bit = writeBits(this.view, this.bit, marked, 31 - Math.clz32(marked | 1));
  }

  private block(ended: boolean): void {
    const { steps, stepsView, view } = this;
    const start = steps.at * 8;
    const headerEnd = readBlockHeader(stepsView, start, steps.bytes.length * 8);
    if (headerEnd < 0) throw malformed();
    steps.at = bytesFor(headerEnd);
    const codes = blockType(stepsView, start) === FIXED_BLOCK ? FIXED_CODES : dynamicCodes;
    const symbolsStart = copyBits(stepsView, start, headerEnd, view, this.bit);
    this.bit = writeSymbols(this.sequences, steps.varint(), codes, this.shifts, view, symbolsStart);
    const endWord = codes.literals.words[END_OF_BLOCK] ?? 0;
    if (ended) this.bit = writeBits(view, this.bit, endWord >> 4, endWord & 15);
  }

  private stored(): void {
    let run = this.sequences.byte() >> RUN_SHIFT;
    if (run === LONG_RUN) run += this.sequences.varint();
    this.bytes(this.sequences, run);
    this.shifts.position += run;
  }

  private zipHeader(): void {
    const at = this.bit >> 3;
    this.bytes(this.steps, zipHeaderBytes(this.stepsView, this.steps.at));
    this.zipMask.reveal(at);
  }
}
