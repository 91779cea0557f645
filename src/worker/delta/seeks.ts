// Each jump within the reference costs a download an R2 call or two, and a request may make only so many. So the
// encoder has a budget of jumps, spread evenly over the windows. Only contents of several hundred MiB reach it.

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

  /** Those of a window's pages that the budget allows. Pass the most useful first. */
  affordable(pages: readonly number[]): number[] {
    const taken: number[] = [];
    for (const page of pages) if (this.#cost([...taken, page]) <= this.#credit) taken.push(page);
    return taken;
  }

  /** Charges for a window's pages, given in ascending order, and adds the next window's credit. */
  spend(pages: readonly number[]): void {
    this.#credit += this.#perWindow - this.#cost(pages);
    if (pages.length === 0) return;
    const continued = pages.filter((page) => page >= this.#runEnd && page <= this.#runEnd + 2);
    this.#runEnd = Math.max(...(continued.length > 0 ? continued : pages));
    this.#previous = pages;
  }
}
