// A few hundred bytes that tell how alike two contents are: fingerprints fall into bins, and each bin
// keeps its smallest (one-permutation MinHash). The share of equal bins estimates the share in common.

import { Buffer } from "node:buffer";
import { discard } from "../core/buffers.ts";
import { fromBase64, MiB, toBase64 } from "../core/bytes.ts";
import { anchorsOf, DENSEST_SPACING_BITS } from "./fingerprints.ts";
import { INITIAL_STATE, type TokenState } from "./tokens/index.ts";
import { tokenizeZlib } from "./zlib/index.ts";
import { BlockStream } from "./zstd/blocks.ts";
import { blockOutlines } from "./zstd/outline.ts";

const BINS = 64;
const EMPTY = 0xffffffff;

/** Tokenising is slow, so only this much of a content's start is sketched as tokens. */
const TOKEN_HEAD_BYTES = 4 * MiB;

/** The bins of the raw view, then those of the token view, as base64. */
export type Sketch = string;

export class Sketcher {
  readonly #bins = new Uint32Array(2 * BINS).fill(EMPTY);
  #entry: TokenState = INITIAL_STATE;
  readonly #frames = new BlockStream();
  #seen = 0;

  /** Takes a content's pages in order. */
  add(page: Uint8Array): void {
    this.#keepSmallest(page, 0);
    if (this.#seen < TOKEN_HEAD_BYTES) {
      const { tokens, exit } = tokenizeZlib(page, this.#entry);
      const { bytes, blocks } = this.#frames.add(page);
      for (const tokenised of [...(tokens ? [tokens] : []), ...blockOutlines(bytes, blocks)]) {
        this.#keepSmallest(tokenised, BINS);
        discard(tokenised);
      }
      this.#entry = exit;
    }
    this.#seen += page.length;
  }

  #keepSmallest(bytes: Uint8Array, firstBin: number): void {
    const { prints, offsets } = anchorsOf(bytes, DENSEST_SPACING_BITS);
    for (let anchor = 0; anchor < prints.length; anchor++) {
      const print = prints[anchor] ?? 0;
      const bin = firstBin + (print & (BINS - 1));
      this.#bins[bin] = Math.min(this.#bins[bin] ?? EMPTY, print >>> 0);
    }
    discard(prints, offsets);
  }

  finish(): Sketch {
    const hasTokens = this.#bins.subarray(BINS).some((value) => value !== EMPTY);
    const bins = hasTokens ? this.#bins : this.#bins.subarray(0, BINS);
    const bytes = Buffer.alloc(4 * bins.length);
    for (const [bin, value] of bins.entries()) bytes.writeUInt32BE(value, 4 * bin);
    return toBase64(bytes);
  }
}

function binsOf(sketch: Sketch): { raw: number[]; tokens: number[] } {
  const view = new DataView(fromBase64(sketch).buffer);
  const bins = Array.from({ length: view.byteLength / 4 }, (_, bin) => view.getUint32(4 * bin));
  return { raw: bins.slice(0, BINS), tokens: bins.slice(BINS) };
}

function shareOfEqualBins(a: number[], b: number[]): number {
  const used = a.filter((value, bin) => value !== EMPTY || (b[bin] ?? EMPTY) !== EMPTY).length;
  const equal = a.filter((value, bin) => value !== EMPTY && value === b[bin]).length;
  return used === 0 ? 0 : equal / used;
}

/** For each view, the share of the two contents' fingerprints that both have, from 0 to 1. */
export function resemblance(a: Sketch, b: Sketch): { raw: number; tokens: number } {
  const [first, second] = [binsOf(a), binsOf(b)];
  return {
    raw: shareOfEqualBins(first.raw, second.raw),
    tokens: shareOfEqualBins(first.tokens, second.tokens),
  };
}

/** True for contents so regular, such as one byte repeated, that they have no fingerprints to compare. */
export function isBlank(sketch: Sketch): boolean {
  return binsOf(sketch).raw.filter((value) => value !== EMPTY).length < 4;
}

/** A few fingerprints to look a content up by. Similar contents very likely share at least one. */
export function landmarksOf(sketch: Sketch): number[] {
  const { raw, tokens } = binsOf(sketch);
  const first = (bins: number[], count: number): number[] =>
    bins.filter((value) => value !== EMPTY).slice(0, count);
  return [...first(raw, tokens.length > 0 ? 4 : 8), ...first(tokens, 6)];
}
