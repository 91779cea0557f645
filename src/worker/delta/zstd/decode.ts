// Rebuilds a window of zstd: reads the source's tokens, predicts the window's from them, and writes those out.

import { sole } from "../../core/buffers.ts";
import { growHeap, type Heap, type Kernels, withKernels } from "../../core/kernels.ts";
import { ByteReader } from "../binary.ts";
import { piecesOf } from "../joined-pages.ts";
import { readBody } from "./body.ts";
import {
  type Limits,
  MAX_PIECE_BYTES,
  malformed,
  maxBodyBytes,
  SOURCE_LIMITS,
  STEP,
  TABLE_KINDS,
  WINDOW_LIMITS,
} from "./format.ts";
import { decodeLiterals } from "./literals.ts";
import { startPredicting } from "./predictor.ts";
import { TokenList } from "./tokens.ts";

const MAX_DESCRIPTION_BYTES = 255;

/** Carries out the Table steps, and yields the first byte of each other step. The caller reads that step's fields. */
function* piecesIn(steps: ByteReader, list: TokenList, limits: Limits): Generator<number> {
  for (let pieces = 0, tables = 0; !steps.done; ) {
    const step = steps.byte();
    if (step < STEP.table) {
      if (++pieces > limits.pieces) throw malformed();
      tables = 0;
      yield step;
      continue;
    }
    const description = steps.sized();
    if (++tables > TABLE_KINDS || description.length > MAX_DESCRIPTION_BYTES) throw malformed();
    list.define({ kind: (step - STEP.table) >> 2, mode: step & 3, description });
  }
}

/** Kernels check no sizes, so each number from the body is bounded before it is passed to one. */
function atMost(limit: number, value: number): number {
  if (value > limit) throw malformed();
  return value;
}

function readSource(list: TokenList, steps: ByteReader, pages: readonly Uint8Array[]): void {
  const sourceBytes = pages.reduce((total, page) => total + page.length, 0);
  let offset = 0;
  const take = (): Uint8Array[] => {
    const length = atMost(Math.min(MAX_PIECE_BYTES, sourceBytes - offset), steps.varint());
    offset += length;
    return piecesOf(pages, offset - length, length);
  };
  for (const step of piecesIn(steps, list, SOURCE_LIMITS)) {
    if (step === STEP.gap) offset = steps.varint();
    const isAdded =
      (step === STEP.gap && list.addGap()) ||
      (step === STEP.bytes && list.addBytes(take())) ||
      (step === STEP.block && list.addBlock(take()));
    if (!isAdded) throw malformed();
  }
}

function writeWindow(
  kernels: Kernels,
  heap: Heap,
  list: TokenList,
  stepBytes: Uint8Array,
  length: number,
): Uint8Array {
  const steps = new ByteReader(stepBytes);
  const out = heap.allocate(length);
  kernels.startZstdWindow(list.address, out, length);
  for (const step of piecesIn(steps, list, WINDOW_LIMITS)) {
    if (step === STEP.bytes) kernels.writeZstdBytes(atMost(length, steps.varint()));
    else if (step === STEP.block)
      list.writeBlock(steps.bytes(atMost(length, steps.varint())), steps.uint32());
    else throw malformed();
  }
  kernels.endZstdWindow();
  return sole(heap.copy(out, length));
}

/** A damaged body throws `DataDamaged` or gives wrong bytes, so check the result. */
export function decodeZstd(bytes: Uint8Array, pages: readonly Uint8Array[], length: number): Uint8Array {
  const body = readBody(bytes);
  const matches = atMost(WINDOW_LIMITS.matches, body.matchCount);
  const literals = atMost(WINDOW_LIMITS.literals, body.literalCount);
  atMost(maxBodyBytes(atMost(MAX_PIECE_BYTES, length)), bytes.length);
  growHeap();
  return withKernels((kernels, heap) => {
    const scratch = heap.allocate(MAX_PIECE_BYTES);
    const source = new TokenList(kernels, heap, SOURCE_LIMITS, scratch);
    readSource(source, new ByteReader(body.sourceSteps), pages);
    const { address } = source.close();
    const window = new TokenList(kernels, heap, { matches, literals }, scratch);
    const guesses = startPredicting(kernels, heap, address, body, [window.literalsAt, literals]);
    kernels.decodeZstdMatches(window.address, matches, heap.put(body.code), body.code.length);
    decodeLiterals(kernels, heap, guesses, body);
    return writeWindow(kernels, heap, window, body.windowSteps, length);
  }, malformed);
}
