// The frozen layout of a page's tokens: three lengths, then steps, sequences and shifts.
// What lies inside the sections is the business of kernels/deflate.

import { VarveError } from "../../../shared/errors.ts";
import { concatBytes } from "../../core/bytes.ts";

export interface Sections {
  /** How many rebuilt bytes come before the page itself. */
  carried: number;
  steps: Uint8Array;
  sequences: Uint8Array;
  shifts: Uint8Array;
}

export const MAX_STATE_BYTES = 320;
export const MAX_SHIFTS_BYTES = 16384;

/** A page whose tokens would be longer than this, before any shifts, has none. */
export function maxUnshiftedBytes(pageBytes: number): number {
  return 2 * pageBytes + 4096;
}

export function maxTokenBytes(pageBytes: number): number {
  return maxUnshiftedBytes(pageBytes) + MAX_SHIFTS_BYTES;
}

export function malformed(): VarveError {
  return new VarveError("DataDamaged", "A packed page's tokens or their entry state are malformed.");
}

/** The bytes of an unsigned LEB128 number. */
export function varint(value: number): number[] {
  return value < 128 ? [value] : [(value & 127) | 128, ...varint(value >>> 7)];
}

export function joinSections({ carried, steps, sequences, shifts }: Sections): Uint8Array {
  const lengths = Uint8Array.from([carried, steps.length, sequences.length].flatMap(varint));
  return concatBytes([lengths, steps, sequences, shifts]);
}

/** Reads the fields of tokens or of a state one after another, and refuses to pass their end. */
export class FieldReader {
  readonly #bytes: Uint8Array;
  #at = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  get done(): boolean {
    return this.#at === this.#bytes.length;
  }

  take(length: number): Uint8Array {
    if (length > this.#bytes.length - this.#at) throw malformed();
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }

  varint(): number {
    for (let shift = 0, value = 0; shift < 28; shift += 7) {
      const [byte = 0] = this.take(1);
      value |= (byte & 127) << shift;
      if (byte < 128) return value;
    }
    throw malformed();
  }

  rest(): Uint8Array {
    return this.take(this.#bytes.length - this.#at);
  }
}

export function splitSections(tokens: Uint8Array): Sections {
  const reader = new FieldReader(tokens);
  const [carried, stepsBytes, sequencesBytes] = [reader.varint(), reader.varint(), reader.varint()];
  return {
    carried,
    steps: reader.take(stepsBytes),
    sequences: reader.take(sequencesBytes),
    shifts: reader.rest(),
  };
}
