// A rebuilt zip has new times in all its headers, and one grown entry moves every later offset.
// Stating those fields relative to the previous header makes them the same in both versions.

import { ZIP_CENTRAL, ZIP_LOCAL, zipLayoutAt } from "./containers.ts";

const CENTRAL_COMPRESSED_SIZE = 20;
const CENTRAL_OFFSET = 42;

/** Serves one page. `plain` is its rebuilt or original bytes, where earlier headers are looked up. */
export class ZipMask {
  private readonly plain: DataView;
  private previous = -1;

  constructor(plain: DataView) {
    this.plain = plain;
  }

  /** Masks the copy, at `copyAt`, of the header at `at`. */
  hide(at: number, copy: DataView, copyAt: number): void {
    this.apply(at, copy, copyAt, -1);
  }

  /** Unmasks the header at `at` in place. */
  reveal(at: number): void {
    this.apply(at, this.plain, at, 1);
  }

  private apply(at: number, target: DataView, targetAt: number, sign: number): void {
    const { plain, previous } = this;
    this.previous = at;
    const layout = zipLayoutAt(plain, at);
    if (previous < 0 || zipLayoutAt(plain, previous) !== layout) return;
    const { fixedBytes, time, nameLength } = layout;
    target.setInt32(targetAt + time, target.getInt32(targetAt + time) ^ plain.getInt32(previous + time));

    // Extra fields of one length nearly always hold the same records: Unix or NTFS times.
    const previousName = plain.getUint16(previous + nameLength, true);
    const extraBytes = plain.getUint16(at + nameLength + 2, true);
    if (extraBytes === plain.getUint16(previous + nameLength + 2, true)) {
      const from = previous + fixedBytes + previousName;
      const to = targetAt + fixedBytes + plain.getUint16(at + nameLength, true);
      for (let index = 0; index < extraBytes; index++) {
        target.setUint8(to + index, target.getUint8(to + index) ^ plain.getUint8(from + index));
      }
    }

    if (layout !== ZIP_CENTRAL) return;
    const expected =
      plain.getInt32(previous + CENTRAL_OFFSET, true) +
      ZIP_LOCAL.fixedBytes +
      previousName +
      plain.getInt32(previous + CENTRAL_COMPRESSED_SIZE, true);
    const offset = targetAt + CENTRAL_OFFSET;
    target.setInt32(offset, target.getInt32(offset, true) + sign * expected, true);
  }
}
