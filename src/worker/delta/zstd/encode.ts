// Encodes a window of zstd against stretches of a reference that hold much the same text.

import { discard } from "../../core/buffers.ts";
import { concatBytes } from "../../core/bytes.ts";
import { growHeap, type Heap, type Kernels, withKernels } from "../../core/kernels.ts";
import { ByteWriter } from "../binary.ts";
import { piecesOf } from "../joined-pages.ts";
import { align } from "./align.ts";
import type { Block } from "./blocks.ts";
import { type Body, writeBody } from "./body.ts";
import { MAX_PIECE_BYTES, maxBodyBytes, SOURCE_LIMITS, STEP, type Table, WINDOW_LIMITS } from "./format.ts";
import { encodeLiterals } from "./literals.ts";
import { Outline, outlineOf } from "./outline.ts";
import { startPredicting } from "./predictor.ts";
import { findSourceShifts } from "./source-shifts.ts";
import { TokenList, type Tokens } from "./tokens.ts";

/** Bytes from `start` to `end`, and the compressed blocks among them. */
export interface Stretch {
  start: number;
  end: number;
  blocks: readonly Block[];
}

/** Reads stretches into tokens, and notes the steps with which a decoder reads them again or writes them. */
class Recorder {
  readonly steps = new ByteWriter();
  /** False once the tokens have had no room for something. */
  isComplete = true;
  readonly #list: TokenList;
  readonly #pages: readonly Uint8Array[];
  readonly #isSource: boolean;
  #piecesLeft: number;
  /** By kind, the tables that the decoder is sure to have at this step. Any other needs a Table step. */
  #tables: Table[] = [];

  constructor(list: TokenList, pages: readonly Uint8Array[], isSource: boolean) {
    this.#list = list;
    this.#pages = pages;
    this.#isSource = isSource;
    this.#piecesLeft = (isSource ? SOURCE_LIMITS : WINDOW_LIMITS).pieces;
  }

  add({ start, end, blocks }: Stretch): void {
    if (this.#isSource) this.#step(STEP.gap, start, this.#list.addGap());
    let done = start;
    for (const block of blocks) {
      this.#addBytes(done, block.offset);
      done = block.offset + block.length;
      if (!this.#addBlock(block)) this.#addBytes(block.offset, done);
    }
    this.#addBytes(done, end);
  }

  #step(step: number, operand: number, isAdded = true): void {
    this.steps.byte(step);
    this.steps.varint(operand);
    this.isComplete &&= isAdded && this.#piecesLeft-- > 0;
  }

  #addBytes(start: number, end: number): void {
    for (let at = start; at < end; at += MAX_PIECE_BYTES) {
      const length = Math.min(MAX_PIECE_BYTES, end - at);
      this.#step(STEP.bytes, length, this.#list.addBytes(piecesOf(this.#pages, at, length)));
    }
  }

  #addBlock({ offset, length, repeats, defines }: Block): boolean {
    const missing = repeats.filter((table) => this.#tables[table.kind] !== table);
    for (const table of missing) this.#list.define(table);
    const read = this.#list.addBlock(piecesOf(this.#pages, offset, length));
    if (!read) {
      this.#tables = [];
      return false;
    }
    for (const table of [...missing, ...defines]) this.#tables[table.kind] = table;
    for (const { kind, mode, description } of missing) {
      this.steps.byte(STEP.table + 4 * kind + mode);
      this.steps.sized(description);
    }
    if (this.#isSource) this.#step(STEP.block, length);
    else {
      const heads = concatBytes(read.heads);
      this.#step(STEP.block, heads.length);
      this.steps.bytes(heads);
      this.steps.uint32(read.lastStates);
    }
    return true;
  }
}

function findShifts(
  kernels: Kernels,
  heap: Heap,
  [window, source]: [Tokens, Tokens],
  buffer: number,
): Pick<Body, "alignment" | "sourceShifts"> {
  const outline = (tokens: Tokens): Outline => new Outline(tokens, outlineOf(kernels, heap, tokens, buffer));
  const [ours, theirs] = [outline(window), outline(source)];
  const alignment = align(ours, theirs);
  discard(ours.bytes, theirs.bytes);
  return { alignment, sourceShifts: findSourceShifts(window, source, alignment) };
}

/** The stretches lie in the joined `pages`. Null if they are of no use, or if either side has too many tokens. */
export function encodeZstd(
  raw: Uint8Array,
  blocks: readonly Block[],
  pages: readonly Uint8Array[],
  stretches: readonly Stretch[],
): Uint8Array | null {
  growHeap();
  return withKernels((kernels, heap) => {
    // One buffer is used in turn for the bytes of a step, for the outlines and for the guessed literals.
    const scratch = heap.allocate(SOURCE_LIMITS.matches + SOURCE_LIMITS.literals);
    const sourceList = new TokenList(kernels, heap, SOURCE_LIMITS, scratch);
    const theirs = new Recorder(sourceList, pages, true);
    for (const stretch of stretches) theirs.add(stretch);
    const windowList = new TokenList(kernels, heap, WINDOW_LIMITS, scratch);
    const ours = new Recorder(windowList, [raw], false);
    ours.add({ start: 0, end: raw.length, blocks });
    if (!theirs.isComplete || !ours.isComplete) return null;

    const [window, source] = [windowList.close(), sourceList.close()];
    const shifts = findShifts(kernels, heap, [window, source], scratch);
    if (shifts.alignment.length === 0) return null;
    const guesses = startPredicting(kernels, heap, source.address, shifts, [scratch, window.literals.length]);
    const code = heap.allocate(raw.length);
    const codeBytes = kernels.encodeZstdMatches(window.address, code, raw.length);
    if (codeBytes > raw.length) return null;
    const body = writeBody({
      matchCount: window.count,
      literalCount: window.literals.length,
      sourceSteps: theirs.steps.finish(),
      windowSteps: ours.steps.finish(),
      ...shifts,
      ...encodeLiterals(window.literals, guesses),
      code: heap.view(code, codeBytes),
    });
    return body.length <= maxBodyBytes(raw.length) ? body : null;
  });
}
