// Runs the WASM kernels of the folder kernels/. All requests of an isolate share their one fixed heap, so it is lent
// for one synchronous piece of work at a time, and nothing that lies in it outlasts that.

import module from "../../build/kernels.wasm";
import { VarveError } from "./errors.ts";

/** A place in the heap. */
export type Address = number;

/** What kernels/index.ts exports. The functions are described where they are defined. */
export type Kernels = {
  memory: WebAssembly.Memory;
  FIRST_FREE_BYTE: WebAssembly.Global;
  SLACK_BYTES: WebAssembly.Global;
  refused: WebAssembly.Global;
  crc64(previous: bigint, bytes: Address, length: number): bigint;
};

const ALIGNMENT = 64;

/** Hands out buffers one after another, each with the slack that kernels count on. */
export class Heap {
  readonly bytes: Uint8Array;
  readonly #start: Address;
  readonly #slack: number;
  #next: Address;

  constructor({ memory, FIRST_FREE_BYTE, SLACK_BYTES }: Kernels) {
    this.bytes = new Uint8Array(memory.buffer);
    this.#start = Number(FIRST_FREE_BYTE.value);
    this.#slack = Number(SLACK_BYTES.value);
    this.#next = this.#start;
  }

  /** A buffer that holds whatever earlier work left there. */
  reserve(length: number): Address {
    const address = Math.ceil(this.#next / ALIGNMENT) * ALIGNMENT;
    this.#next = address + length + this.#slack;
    if (this.#next > this.bytes.length) {
      throw new VarveError("InternalError", `A buffer of ${length} bytes does not fit the kernels' heap.`);
    }
    return address;
  }

  /** A buffer that holds the joined pieces, with zeros for slack. */
  put(...pieces: Uint8Array[]): Address {
    const address = this.reserve(pieces.reduce((total, piece) => total + piece.length, 0));
    let end = address;
    for (const piece of pieces) {
      this.bytes.set(piece, end);
      end += piece.length;
    }
    this.bytes.fill(0, end, end + this.#slack);
    return address;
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

/** `work` must be synchronous, and copy out what it wants to keep. A kernel's refusal throws `refusal()`. */
export function withKernels<T>(work: (kernels: Kernels, heap: Heap) => T, refusal?: () => VarveError): T {
  instance ??= instantiate();
  const { kernels, heap } = instance;
  try {
    return work(kernels, heap);
  } catch (error) {
    const isRefusal = Boolean(kernels.refused.value);
    kernels.refused.value = 0;
    throw isRefusal && refusal ? refusal() : error;
  } finally {
    heap.clear();
  }
}
