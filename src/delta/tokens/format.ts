// The frozen layout of a page's tokens: three lengths, then steps, sequences and shifts.

import { VarveError } from "../../core/errors.ts";

/** What the steps section tells the writer to do next. */
export const Step = {
  Bytes: 0,
  Bits: 1,
  Block: 2,
  OpenBlock: 3,
  Stored: 4,
  ZipHeader: 5,
} as const;

// A sequence starts with a tag: its number of literals above, its match's length index below.
export const RUN_SHIFT = 5;
export const LONG_RUN = 7;
export const MATCH_MASK = 31;
export const LONG_MATCH = 30;
export const NO_MATCH = 31;

export interface Sections {
  /** How many rebuilt bytes come before the page itself. */
  carried: number;
  steps: Uint8Array;
  sequences: Uint8Array;
  shifts: Uint8Array;
}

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

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function varintBytes(value: number): number {
  return Math.ceil((32 - Math.clz32(value | 1)) / 7);
}

/** Past its capacity it only counts, so that loops need no check and memory stays bounded. */
export class Writer {
  readonly bytes: Uint8Array;
  length = 0;

  constructor(capacity: number) {
    this.bytes = new Uint8Array(capacity);
  }

  byte(value: number): void {
    this.bytes[this.length++] = value;
  }

  varint(value: number): void {
    let rest = value;
    for (; rest > 127; rest >>>= 7) this.byte(rest | 128);
    this.byte(rest);
  }

  copy(source: Uint8Array, start: number, end: number): void {
    if (this.length + end - start <= this.bytes.length)
      copyBytes(source, start, end, this.bytes, this.length);
    this.length += end - start;
  }

  written(): Uint8Array {
    return this.bytes.subarray(0, this.length);
  }
}

export class Reader {
  readonly bytes: Uint8Array;
  at = 0;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
  }

  get done(): boolean {
    return this.at >= this.bytes.length;
  }

  byte(): number {
    return this.bytes[this.skip(1)] ?? 0;
  }

  varint(): number {
    let value = 0;
    for (let shift = 0; shift < 28; shift += 7) {
      const byte = this.byte();
      value |= (byte & 127) << shift;
      if (byte < 128) return value;
    }
    throw malformed();
  }

  /** Moves on by `count` bytes and returns where they start. */
  skip(count: number): number {
    const start = this.at;
    this.at += count;
    if (this.at > this.bytes.length) throw malformed();
    return start;
  }

  take(count: number): Uint8Array {
    return this.bytes.subarray(this.skip(count), this.at);
  }
}

/** A jar has several short pieces per entry, and for those a loop beats making a subarray. */
export function copyBytes(from: Uint8Array, start: number, end: number, to: Uint8Array, at: number): void {
  if (end - start > 48) to.set(from.subarray(start, end), at);
  else for (let index = start; index < end; index++) to[at + index - start] = from[index] ?? 0;
}

export function joinSections({ carried, steps, sequences, shifts }: Sections): Uint8Array {
  const lengths = [carried, steps.length, sequences.length];
  const lengthsBytes = lengths.reduce((total, length) => total + varintBytes(length), 0);
  const tokens = new Writer(lengthsBytes + steps.length + sequences.length + shifts.length);
  for (const length of lengths) tokens.varint(length);
  for (const section of [steps, sequences, shifts]) tokens.copy(section, 0, section.length);
  return tokens.bytes;
}

export function splitSections(tokens: Uint8Array): Sections {
  const reader = new Reader(tokens);
  const carried = reader.varint();
  const stepsBytes = reader.varint();
  const sequencesBytes = reader.varint();
  const steps = reader.take(stepsBytes);
  const sequences = reader.take(sequencesBytes);
  return { carried, steps, sequences, shifts: tokens.subarray(reader.at) };
}
