// Runs the WASM functions that are built from kernels/. All requests of an isolate share one heap. `withKernels`
// lends it to one synchronous piece of work and clears it afterwards, so results must be copied out.

import module from "#kernels";
import { VarveError } from "../../shared/errors.ts";
import { KiB, MiB } from "./bytes.ts";
import { spendForGood } from "./memory.ts";

/** A place in the heap. */
export type Address = number;

/** What kernels/index.ts exports. The functions are described where they are defined. */
export type Kernels = {
  memory: WebAssembly.Memory;
  FIRST_FREE_BYTE: WebAssembly.Global;
  SLACK_BYTES: WebAssembly.Global;
  refused: WebAssembly.Global;
  RESULTS: WebAssembly.Global;
  crc64(previous: bigint, bytes: Address, length: number): bigint;
  findAnchors(bytes: Address, length: number, spacingBits: number, prints: Address, offsets: Address): number;
  tokenize(
    entry: Address,
    entryBytes: number,
    pageBytes: number,
    steps: Address,
    sequences: Address,
    capacity: number,
    exit: Address,
    seesZlib: boolean,
  ): 0 | 1;
  detokenize(
    steps: Address,
    stepsBytes: number,
    sequences: Address,
    sequencesBytes: number,
    out: Address,
    outBytes: number,
  ): void;
  shiftDistances(sequences: Address, length: number, shifts: Address, shiftsBytes: number): void;
  restoreDistances(sequences: Address, length: number, shifts: Address, shiftsBytes: number): void;
  openVcdiff(
    sections: Address,
    dataBytes: number,
    instructionBytes: number,
    addressBytes: number,
    sourceLength: number,
    targetLength: number,
  ): void;
  applyVcdiff(target: Address, part: Address, partStart: number, partBytes: number, isLast: boolean): void;
  listVcdiffCopies(list: Address, capacity: number): number;
  listMatches(
    sequences: Address,
    length: number,
    firstPosition: number,
    keys: Address,
    ends: Address,
    capacity: number,
  ): void;
  findZstdFrame(start: Address, end: Address): Address;
  skimZstdBlock(block: Address): 0 | 1;
  forgetZstdTables(): void;
  defineZstdTable(kind: number, mode: number, description: Address, length: number): void;
  zstdTokensBytes(capacity: number, literalCapacity: number): number;
  openZstdTokens(tokens: Address, capacity: number, literalCapacity: number): void;
  addZstdGap(tokens: Address): 0 | 1;
  addZstdBytes(tokens: Address, bytes: Address, length: number): 0 | 1;
  readZstdBlock(tokens: Address, block: Address, length: number): 0 | 1;
  closeZstdTokens(tokens: Address): void;
  outlineZstdTokens(tokens: Address, out: Address): number;
  ZSTD_MODEL_BYTES: WebAssembly.Global;
  openZstdModel(
    model: Address,
    source: Address,
    alignment: Address,
    shifts: Address,
    shiftCount: number,
    guesses: Address,
    unknown: Address,
    literals: number,
  ): void;
  encodeZstdMatches(window: Address, out: Address, capacity: number): number;
  decodeZstdMatches(window: Address, count: number, code: Address, length: number): void;
  fillZstdGuesses(first: number, end: number, fresh: Address, freshEnd: Address): Address;
  startZstdWindow(tokens: Address, window: Address, length: number): void;
  writeZstdBytes(count: number): void;
  writeZstdBlock(heads: Address, length: number, lastStates: number): void;
  endZstdWindow(): void;
};

const ALIGNMENT = 64;
const MAX_RESULTS = 8;
const WASM_PAGE_BYTES = 64 * KiB;
const GROWN_HEAP_BYTES = 8 * MiB;

/** A bump allocator. Each buffer is followed by `SLACK_BYTES` spare bytes, which kernels may run into. */
export class Heap {
  readonly bytes: Uint8Array;
  /** The results of the last kernel, if it returns more than one. */
  readonly results: Int32Array;
  readonly #start: Address;
  readonly #slack: number;
  #next: Address;

  constructor({ memory, FIRST_FREE_BYTE, SLACK_BYTES, RESULTS }: Kernels) {
    this.bytes = new Uint8Array(memory.buffer);
    this.results = this.words(Number(RESULTS.value), MAX_RESULTS);
    this.#start = Number(FIRST_FREE_BYTE.value);
    this.#slack = Number(SLACK_BYTES.value);
    this.#next = this.#start;
  }

  /** The largest buffer that would still fit. */
  get room(): number {
    return this.bytes.length - this.#next - this.#slack - ALIGNMENT;
  }

  /** Allocates a buffer. It is not zeroed. */
  allocate(length: number): Address {
    const address = Math.ceil(this.#next / ALIGNMENT) * ALIGNMENT;
    this.#next = address + length + this.#slack;
    if (this.#next > this.bytes.length) {
      throw new VarveError("InternalError", `A buffer of ${length} bytes does not fit the kernels' heap.`);
    }
    return address;
  }

  /** Allocates a buffer and fills it with the pieces. Its slack is zeroed. */
  put(...pieces: Uint8Array[]): Address {
    const address = this.allocate(pieces.reduce((total, piece) => total + piece.length, 0));
    this.write(address, pieces);
    return address;
  }

  /** Fills an existing buffer, which must be large enough, and zeroes the slack after the pieces. */
  write(address: Address, pieces: readonly Uint8Array[]): void {
    let end = address;
    for (const piece of pieces) {
      this.bytes.set(piece, end);
      end += piece.length;
    }
    this.bytes.fill(0, end, end + this.#slack);
  }

  /** Does not copy. Like the result of `words`, it is valid only until `withKernels` returns. */
  view(address: Address, length: number): Uint8Array {
    return this.bytes.subarray(address, address + length);
  }

  words(address: Address, count: number): Int32Array {
    return new Int32Array(this.bytes.buffer, address, count);
  }

  copy(address: Address, length: number): Uint8Array {
    return this.bytes.slice(address, address + length);
  }

  clear(): void {
    this.#next = this.#start;
  }
}

let instance: { kernels: Kernels; heap: Heap } | undefined;

function instantiate(): { kernels: Kernels; heap: Heap } {
  const kernels = new WebAssembly.Instance(module).exports as Kernels;
  return { kernels, heap: new Heap(kernels) };
}

/** Grows the heap from 1.6 MiB to the 8 MiB that zstd needs. It never shrinks, so this is done only on demand. */
export function growHeap(): void {
  instance ??= instantiate();
  const { kernels, heap } = instance;
  if (heap.bytes.length === GROWN_HEAP_BYTES) return;
  const addedBytes = GROWN_HEAP_BYTES - heap.bytes.length;
  kernels.memory.grow(addedBytes / WASM_PAGE_BYTES);
  spendForGood(addedBytes);
  instance = { kernels, heap: new Heap(kernels) };
}

/**
 * `work` must be synchronous, and copy out what it wants to keep. If a kernel rejects its input, this throws
 * `refusal()`. Any other trap is a bug in the kernel and not a sign of bad input, so it is an `InternalError`.
 */
export function withKernels<T>(work: (kernels: Kernels, heap: Heap) => T, refusal?: () => VarveError): T {
  instance ??= instantiate();
  const { kernels, heap } = instance;
  try {
    return work(kernels, heap);
  } catch (error) {
    const isRefusal = Boolean(kernels.refused.value);
    kernels.refused.value = 0;
    if (isRefusal && refusal) throw refusal();
    if (!(error instanceof WebAssembly.RuntimeError)) throw error;
    throw new VarveError("InternalError", "A kernel failed.", { cause: error });
  } finally {
    heap.clear();
  }
}
