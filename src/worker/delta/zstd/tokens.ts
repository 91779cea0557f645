// A list of zstd tokens in the kernels' heap, valid within one `withKernels`. kernels/zstd/tokens.ts has its layout.

import type { Address, Heap, Kernels } from "../../core/kernels.ts";
import type { Limits, Table } from "./format.ts";

export const WORDS_PER_MATCH = 4;
/** A match's words. */
export const FIELD = { start: 0, literals: 1, value: 2, end: 3 };
/** Offset values up to here are repeat codes. A higher one is an offset plus this. */
export const REPEAT_CODES = 3;

export type Capacity = Pick<Limits, "matches" | "literals">;

export interface Tokens {
  address: Address;
  count: number;
  /** The matches from 1 on, between an empty one and an endless one. */
  matches: Int32Array;
  literals: Uint8Array;
}

/** What a block has beyond its tokens: its two heads, and the FSE states of its last sequence. */
export interface BlockHeads {
  heads: [Uint8Array, Uint8Array];
  lastStates: number;
}

/** Methods that add something give false or null if there is no room for it, or if it is invalid. */
export class TokenList {
  readonly address: Address;
  readonly literalsAt: Address;
  readonly #kernels: Kernels;
  readonly #heap: Heap;
  readonly #matchesAt: Address;
  readonly #limits: Capacity;
  readonly #scratch: Address;

  /** `scratch` is a buffer for the longest piece. */
  constructor(kernels: Kernels, heap: Heap, limits: Capacity, scratch: Address) {
    this.#kernels = kernels;
    this.#heap = heap;
    this.#limits = limits;
    this.#scratch = scratch;
    this.address = heap.allocate(kernels.zstdTokensBytes(limits.matches, limits.literals));
    this.clear();
    [this.#matchesAt = 0, this.literalsAt = 0] = heap.results;
  }

  clear(): void {
    this.#kernels.openZstdTokens(this.address, this.#limits.matches, this.#limits.literals);
    this.#kernels.forgetZstdTables();
  }

  /** Defines an entropy table for later blocks. The kernel refuses an invalid one. */
  define({ kind, mode, description }: Table): void {
    this.#kernels.defineZstdTable(kind, mode, this.#scratch, this.#load([description]));
  }

  addGap(): boolean {
    return this.#kernels.addZstdGap(this.address) === 1;
  }

  addBytes(pieces: readonly Uint8Array[]): boolean {
    return this.#kernels.addZstdBytes(this.address, this.#scratch, this.#load(pieces)) === 1;
  }

  /** The heads last until the next call. */
  addBlock(pieces: readonly Uint8Array[]): BlockHeads | null {
    const [heap, block] = [this.#heap, this.#scratch];
    if (!this.#kernels.readZstdBlock(this.address, block, this.#load(pieces))) return null;
    const [firstBytes = 0, second = 0, secondBytes = 0, lastStates = 0] = heap.results;
    return { heads: [heap.view(block, firstBytes), heap.view(block + second, secondBytes)], lastStates };
  }

  /** Follows `startZstdWindow`. */
  writeBlock(heads: Uint8Array, lastStates: number): void {
    this.#kernels.writeZstdBlock(this.#scratch, this.#load([heads]), lastStates);
  }

  close(): Tokens {
    this.#kernels.closeZstdTokens(this.address);
    const [count = 0, literalCount = 0] = this.#heap.results;
    return {
      address: this.address,
      count,
      matches: this.#heap.words(this.#matchesAt, WORDS_PER_MATCH * (count + 2)),
      literals: this.#heap.view(this.literalsAt, literalCount),
    };
  }

  #load(pieces: readonly Uint8Array[]): number {
    this.#heap.write(this.#scratch, pieces);
    return pieces.reduce((total, piece) => total + piece.length, 0);
  }
}
