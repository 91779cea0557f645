// Reading and writing the numbers and byte strings that the stored formats are made of.

import { VarveError } from "../../shared/errors.ts";

export function damagedPack(fault: string, cause?: unknown): VarveError {
  return new VarveError(
    "DataDamaged",
    `Stored data is damaged: a delta ${fault}. Uploading the same bytes again repairs it.`,
    { cause },
  );
}

export class ByteWriter {
  #buffer = new Uint8Array(256);
  length = 0;

  #reserve(count: number): void {
    if (this.length + count <= this.#buffer.length) return;
    const larger = new Uint8Array(Math.max(2 * this.#buffer.length, this.length + count));
    larger.set(this.#buffer);
    this.#buffer = larger;
  }

  byte(value: number): void {
    this.#reserve(1);
    this.#buffer[this.length++] = value;
  }

  bytes(values: Uint8Array): void {
    this.#reserve(values.length);
    this.#buffer.set(values, this.length);
    this.length += values.length;
  }

  uint32(value: number): void {
    for (let shift = 24; shift >= 0; shift -= 8) this.byte(value >>> shift);
  }

  /** As in VCDIFF: seven bits a byte, most significant first, the top bit set on all but the last. */
  varint(value: number, more = 0): void {
    if (value >= 128) this.varint(Math.floor(value / 128), 128);
    this.byte((value % 128) | more);
  }

  signed(value: number): void {
    this.varint(value < 0 ? -2 * value - 1 : 2 * value);
  }

  /** A varint length, then the bytes. */
  sized(values: Uint8Array): void {
    this.varint(values.length);
    this.bytes(values);
  }

  finish(): Uint8Array {
    return this.#buffer.subarray(0, this.length);
  }
}

export class ByteReader {
  readonly #buffer: Uint8Array;
  position = 0;

  constructor(buffer: Uint8Array) {
    this.#buffer = buffer;
  }

  get done(): boolean {
    return this.position >= this.#buffer.length;
  }

  byte(): number {
    const value = this.#buffer[this.position++];
    if (value === undefined) throw damagedPack("ends early");
    return value;
  }

  bytes(count: number): Uint8Array {
    if (count > this.#buffer.length - this.position) throw damagedPack("ends early");
    this.position += count;
    return this.#buffer.subarray(this.position - count, this.position);
  }

  uint32(): number {
    return ((this.byte() << 24) | (this.byte() << 16) | (this.byte() << 8) | this.byte()) >>> 0;
  }

  varint(): number {
    for (let value = 0; ; ) {
      const byte = this.byte();
      value = value * 128 + (byte & 127);
      if (byte < 128) return value;
    }
  }

  signed(): number {
    const value = this.varint();
    return value % 2 === 0 ? value / 2 : -(value + 1) / 2;
  }

  sized(): Uint8Array {
    return this.bytes(this.varint());
  }
}
