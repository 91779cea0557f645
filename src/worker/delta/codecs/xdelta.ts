// xdelta3's encoder, called through its WASM exports: the package's own wrapper compiles at run time, which
// Workers forbid. The heap is a fixed 16 MiB, and calls are synchronous, so one instance serves an isolate.

import { VarveError } from "../../../shared/errors.ts";

/** Input, its length, source, its length, output, where to put its length, its room, flags. */
type MemoryCall = (...pointersAndSizes: number[]) => number;

type Exports = {
  memory: WebAssembly.Memory;
  _initialize(): void;
  malloc(bytes: number): number;
  free(pointer: number): void;
  xd3_encode_memory: MemoryCall;
};

const DEFAULT_FLAGS = 0;

export class Xdelta {
  readonly #module: WebAssembly.Module;
  #exports: Exports | undefined;

  /** `module` is `xdelta3-wasm/src/native/xdelta3.wasm`. Its heap is allocated on first use. */
  constructor(module: WebAssembly.Module) {
    this.#module = module;
  }

  #instantiate(): Exports {
    const exports = new WebAssembly.Instance(this.#module).exports as Exports;
    exports._initialize();
    return exports;
  }

  /** A VCDIFF delta against the joined `source`, or null if it would be larger than the input. */
  encode(input: Uint8Array, source: readonly Uint8Array[]): Uint8Array | null {
    const room = input.length;
    const wasm = this.#exports ?? this.#instantiate();
    // Kept again only after a clean return: a trap leaves the heap in an unknown state.
    this.#exports = undefined;
    const sourceBytes = source.reduce((total, page) => total + page.length, 0);
    const lengthAt = wasm.malloc(4 + input.length + sourceBytes + room);
    if (lengthAt === 0) throw new VarveError("InternalError", "A window does not fit xdelta's heap.");
    const inputAt = lengthAt + 4;
    const sourceAt = inputAt + input.length;
    const heap = new Uint8Array(wasm.memory.buffer);
    let outputAt = inputAt;
    for (const piece of [input, ...source]) {
      heap.set(piece, outputAt);
      outputAt += piece.length;
    }
    const status = wasm.xd3_encode_memory(
      inputAt,
      input.length,
      sourceAt,
      sourceBytes,
      outputAt,
      lengthAt,
      room,
      DEFAULT_FLAGS,
    );
    const length = new DataView(heap.buffer).getUint32(lengthAt, true);
    const output = status === 0 ? heap.slice(outputAt, outputAt + length) : null;
    wasm.free(lengthAt);
    this.#exports = wasm;
    return output;
  }
}
