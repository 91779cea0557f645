import { copyShort } from "../heap";
import { writeVarint } from "../varint";

/**
 * A buffer that a section of tokens is written to. A page whose tokens do not fit has none, but must still be parsed
 * to its end to get its exit state. So a full section sets `hasOverflowed` and starts again at its front.
 */
@unmanaged
class Section {
  start: usize = 0;
  end: usize = 0;
  at: usize = 0;
  hasOverflowed: bool = false;

  open(start: usize, capacity: usize): void {
    this.start = start;
    this.end = start + capacity;
    this.at = start;
    this.hasOverflowed = false;
  }

  get length(): usize {
    return this.at - this.start;
  }

  /** Call before writing `length` bytes, which must be no more than the capacity. */
  makeRoom(length: usize): void {
    if (this.at + length <= this.end) return;
    this.hasOverflowed = true;
    this.at = this.start;
  }

  byte(value: u32): void {
    this.makeRoom(1);
    store<u8>(this.at++, value);
  }

  varint(value: usize): void {
    this.makeRoom(1);
    this.at = writeVarint(this.at, <u32>value);
  }

  /** Returns where the copy starts. */
  copy(from: usize, length: usize): usize {
    this.makeRoom(length);
    copyShort(this.at, from, length);
    this.at += length;
    return this.at - length;
  }
}

export const steps = changetype<Section>(memory.data(offsetof<Section>(), 16));
export const sequences = changetype<Section>(memory.data(offsetof<Section>(), 16));
