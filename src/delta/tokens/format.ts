// The frozen layout of a page's tokens: three lengths, then steps, sequences and shifts.
// What lies inside the sections is the business of kernels/deflate.

import { concatBytes } from "../../core/bytes.ts";
import { VarveError } from "../../core/errors.ts";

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

export function splitSections(tokens: Uint8Array): Sections {
  let at = 0;
  const take = (length: number): Uint8Array => {
    if (length > tokens.length - at) throw malformed();
    at += length;
    return tokens.subarray(at - length, at);
  };
  const readVarint = (): number => {
    for (let shift = 0, value = 0; shift < 28; shift += 7) {
      const [byte = 0] = take(1);
      value |= (byte & 127) << shift;
      if (byte < 128) return value;
    }
    throw malformed();
  };
  const [carried, stepsBytes, sequencesBytes] = [readVarint(), readVarint(), readVarint()];
  return { carried, steps: take(stepsBytes), sequences: take(sequencesBytes), shifts: tokens.subarray(at) };
}
