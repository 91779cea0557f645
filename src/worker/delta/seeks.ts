// Each jump within the reference costs a download an R2 call or two, and a request has a limited number.
// So the encoder rations jumps, which binds only for contents of several hundred MiB.

import { pageCount } from "./pages.ts";

const SEEKS_PER_CONTENT = 12_000;

export class SeekBudget {
  readonly #perWindow: number;
  #credit: number;
  #previous: readonly number[] = [];
  /** The last page of the run that a reader is streaming. */
  #runEnd = Number.NEGATIVE_INFINITY;

  constructor(contentSize: number) {
    this.#perWindow = SEEKS_PER_CONTENT / pageCount(contentSize);
    this.#credit = 1 + this.#perWindow;
  }

  #cost(pages: readonly number[]): number {
    const isAtHand = (page: number): boolean =>
      this.#previous.includes(page) || (page > this.#runEnd && page <= this.#runEnd + 2);
    return pages.filter((page) => !isAtHand(page) && !pages.includes(page - 1)).length;
  }

  /** As many of a window's pages as can be paid for. They are given most useful first. */
  affordable(pages: readonly number[]): number[] {
    const taken: number[] = [];
    for (const page of pages) if (this.#cost([...taken, page]) <= this.#credit) taken.push(page);
    return taken;
  }

  /** Closes a window. Its pages are given in ascending order. */
  spend(pages: readonly number[]): void {
    this.#credit += this.#perWindow - this.#cost(pages);
    if (pages.length === 0) return;
    const continued = pages.filter((page) => page >= this.#runEnd && page <= this.#runEnd + 2);
    this.#runEnd = Math.max(...(continued.length > 0 ? continued : pages));
    this.#previous = pages;
  }
}
