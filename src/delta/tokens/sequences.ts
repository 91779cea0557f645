// Steps through a sequences section, match by match, keeping count of the inflated bytes.

import { matchLength } from "./alphabets.ts";
import { LONG_MATCH, LONG_RUN, MATCH_MASK, NO_MATCH, Reader, RUN_SHIFT } from "./format.ts";

export class MatchCursor {
  /** Where the match's sequence starts in the section. */
  start = 0;
  /** Where its two bytes of distance lie. */
  distanceAt = -2;
  /** How many inflated bytes the section stands for before the match. */
  position = 0;
  length = 0;
  private readonly reader: Reader;

  constructor(sequences: Uint8Array) {
    this.reader = new Reader(sequences);
  }

  /** False after the last match; `position` is then the whole section's. */
  next(): boolean {
    const { reader } = this;
    const { bytes } = reader;
    let at = this.distanceAt + 2;
    this.position += this.length;
    while (at < bytes.length) {
      this.start = at;
      const tag = bytes[at++] ?? 0;
      let run = tag >> RUN_SHIFT;
      if (run === LONG_RUN) {
        reader.at = at;
        run += reader.varint();
        at = reader.at;
      }
      at += run;
      this.position += run;
      const index = tag & MATCH_MASK;
      if (index === NO_MATCH) continue;
      this.length = index === LONG_MATCH ? matchLength(index + (bytes[at++] ?? 0)) : index + 3;
      this.distanceAt = at;
      return true;
    }
    return false;
  }
}
