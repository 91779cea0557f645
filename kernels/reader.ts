import { refuse } from "./heap";
import { readVarint, skipVarint } from "./varint";

/** A section of the input, which refuses to be read past its end. */
@unmanaged
export class Reader {
  at: usize = 0;
  end: usize = 0;

  open(start: usize, length: usize): void {
    this.at = start;
    this.end = start + length;
  }

  /** Moves on by `length` bytes and returns where they start. */
  skip(length: usize): usize {
    if (length > this.end - this.at) refuse();
    this.at += length;
    return this.at - length;
  }

  byte(): u32 {
    return load<u8>(this.skip(1));
  }

  varint(): u32 {
    return readVarint(this.skip(skipVarint(this.at) - this.at));
  }
}
