// Rebuilds a page by carrying out its steps.

import { bytesFor, copyBits, writeBits } from "../bits";
import { copyShort, refuse } from "../heap";
import { Reader } from "../reader";
import { CUT_SHORT, forgetCodes, hasNewCodes, INVALID, readBlockHeader } from "./block-header";
import { zipHeaderBytes } from "./containers";
import { LONG_RUN, RUN_SHIFT, Step } from "./format";
import { clearWritingTables, fillWritingTables, writeEndOfBlock, writeSymbols } from "./write-symbols";
import { forgetZipHeaders, revealZipHeader } from "./zip-mask";

const steps = changetype<Reader>(memory.data(offsetof<Reader>(), 16));
const sequences = changetype<Reader>(memory.data(offsetof<Reader>(), 16));

let bit: usize = 0;
let endBit: usize = 0;

/** `restoreDistances` must have undone any shifts. Refuses tokens that do not give exactly `outBytes`. */
export function detokenize(
  stepsStart: usize,
  stepsBytes: usize,
  sequencesStart: usize,
  sequencesBytes: usize,
  out: usize,
  outBytes: usize,
): void {
  steps.open(stepsStart, stepsBytes);
  sequences.open(sequencesStart, sequencesBytes);
  bit = out * 8;
  endBit = (out + outBytes) * 8;
  forgetCodes();
  forgetZipHeaders();
  clearWritingTables();

  while (steps.at < steps.end && bit <= endBit) {
    const step = steps.byte();
    if (step === Step.Bytes) copyBytes(steps, steps.varint());
    else if (step === Step.Bits) markedBits(steps.byte());
    else if (step === Step.Block || step === Step.OpenBlock) block(step === Step.Block);
    else if (step === Step.Stored) stored();
    else if (step === Step.ZipHeader) revealZipHeader(copyBytes(steps, zipHeaderBytes(steps.at)));
    else refuse();
  }
  if (bit !== endBit || sequences.at < sequences.end) refuse();
}

/** Returns where the copy starts. */
function copyBytes(from: Reader, length: usize): usize {
  const start = bit >> 3;
  if (bit & 7 || length > (endBit >> 3) - start) refuse();
  copyShort(start, from.skip(length), length);
  bit += length * 8;
  return start;
}

function markedBits(marked: u32): void {
  bit = writeBits(bit, marked, 31 - clz(marked | 1));
}

function block(hasEnded: bool): void {
  const start = steps.at * 8;
  const headerEnd = readBlockHeader(start, steps.end * 8);
  if (headerEnd === INVALID || headerEnd === CUT_SHORT || headerEnd - start > endBit - bit) refuse();
  if (hasNewCodes) fillWritingTables();
  steps.at = bytesFor(headerEnd);
  const symbols = sequences.skip(steps.varint());
  bit = writeSymbols(symbols, sequences.at, copyBits(start, headerEnd, bit), endBit);
  if (hasEnded) bit = writeEndOfBlock(bit);
}

function stored(): void {
  const run = sequences.byte() >> RUN_SHIFT;
  copyBytes(sequences, run === LONG_RUN ? run + sequences.varint() : run);
}
