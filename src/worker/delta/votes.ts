// Looks a window's anchors up in a reference's index. Each place that an anchor has there is one vote.
// A window has a thousand anchors or more, so votes are kept as columns of numbers. An object for each would be alive
// whenever V8 collects, and V8 answers that by growing its heap by tens of megabytes.

import { discard } from "../core/buffers.ts";
import { anchorsOf } from "./fingerprints.ts";
import type { View } from "./pages.ts";
import { MAX_PLACES_PER_PRINT, type ReferenceIndex } from "./reference-index.ts";

/** A vote's row in the columns. */
export type Vote = number;

export class Votes {
  /** How many anchors took part, whether they have a place or not. */
  readonly anchors: number;
  /** In the order of the window. The votes of one anchor follow each other. */
  readonly all: readonly Vote[];
  readonly #windowOffsets: number[] = [];
  readonly #pages: number[] = [];
  readonly #pageOffsets: number[] = [];

  constructor(index: ReferenceIndex, window: Uint8Array, view: View) {
    const { prints, offsets } = anchorsOf(window, index.spacingBits);
    const seen = new Set<number>();
    const recurring = new Set<number>();
    const addPlace = (page: number, pageOffset: number): void => {
      this.#pages.push(page);
      this.#pageOffsets.push(pageOffset);
    };
    for (let anchor = 0; anchor < prints.length; anchor++) {
      const print = prints[anchor] ?? 0;
      if (seen.has(print)) continue;
      seen.add(print);
      index.find(print, view, addPlace);
      const offset = offsets[anchor] ?? 0;
      if (this.#pages.length - this.#windowOffsets.length >= MAX_PLACES_PER_PRINT) recurring.add(offset);
      while (this.#windowOffsets.length < this.#pages.length) this.#windowOffsets.push(offset);
    }
    discard(prints, offsets);
    // The index keeps only the first few places of a fingerprint, so votes for bytes that recur often mislead.
    // They count only when the window has little else.
    const ignored = recurring.size < seen.size / 2 ? recurring : new Set<number>();
    this.anchors = seen.size - ignored.size;
    this.all = this.#pages.map((_, vote) => vote).filter((vote) => !ignored.has(this.windowOffset(vote)));
  }

  /** Where the vote's anchor is in the window. No two anchors have the same. */
  windowOffset(vote: Vote): number {
    return this.#windowOffsets[vote] ?? 0;
  }

  page(vote: Vote): number {
    return this.#pages[vote] ?? 0;
  }

  /** Rounded down to 16 bytes. */
  pageOffset(vote: Vote): number {
    return this.#pageOffsets[vote] ?? 0;
  }

  /** Drops from `open` every vote of the anchors that have one for `page`. */
  withoutAnchorsIn(page: number, open: readonly Vote[]): Vote[] {
    const served = open.filter((vote) => this.page(vote) === page).map((vote) => this.windowOffset(vote));
    let next = 0;
    return open.filter((vote) => {
      const offset = this.windowOffset(vote);
      while ((served[next] ?? offset) < offset) next++;
      return served[next] !== offset;
    });
  }
}
