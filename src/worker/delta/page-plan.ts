// Plans a download's reads of the reference. A segment's table names every page that its windows need. This turns
// those names into a few long reads, called runs, and says where each page is to come from. It reads nothing itself:
// planned-pages.ts carries out the plan.

import { type PageName, pageKey, rawOf } from "./pages.ts";

/** Reading and dropping this many pages is cheaper than a new call. */
export const MAX_SKIP_PAGES = 3;
/** How many runs may be open at once, when windows alternate between them. Each holds a connection. */
const MAX_INTERLEAVED_RUNS = 3;

/** Consecutive pages that are read with one call. */
export interface Run {
  first: number;
  /** The page after the last one that is used. */
  end: number;
  /** Set for a read that is under way already, and so cannot grow past this page. */
  limit?: number;
}

export interface PageStep {
  name: PageName;
  /** `held`: the page, or its raw bytes, is still in memory from the last window that had pages. */
  from: Run | "held" | "cache";
  /** Whether a later window expects to find it in the cache. */
  isReused: boolean;
  /** Whether the next window needs the raw bytes that this page in the token view is made from. */
  keepsRaw: boolean;
}

export interface PlanStart {
  /** The pages of the last window before these that had any. */
  previous: readonly PageName[];
  /** A run that was opened on a guess, before the table was known. */
  guess: Run | null;
  isCached(name: PageName): boolean;
  /** How many pages the cache takes before it drops the oldest. */
  cacheCapacity: number;
}

class RunChooser {
  /** Most recently used first. */
  #open: Run[];

  constructor(guess: Run | null) {
    this.#open = guess ? [guess] : [];
  }

  runFor(page: number): Run {
    const reaches = ({ end, limit = Number.POSITIVE_INFINITY }: Run): boolean =>
      page >= end && page <= end + MAX_SKIP_PAGES && page < limit;
    const run = this.#open.find(reaches) ?? { first: page, end: page };
    run.end = page + 1;
    this.#open = [run, ...this.#open.filter((other) => other !== run)].slice(0, MAX_INTERLEAVED_RUNS);
    return run;
  }
}

/** For each window, one step for each of its pages, in the order of their numbers. */
export function planPages(windows: readonly (readonly PageName[])[], start: PlanStart): PageStep[][] {
  const runs = new RunChooser(start.guess);
  /** The step that last read each page, and how many had been read before it. */
  const reads = new Map<string, { step: PageStep; place: number }>();
  let readCount = 0;
  let held = new Set(start.previous.map(pageKey));

  function sourceOf(step: PageStep): PageStep["from"] {
    const key = pageKey(step.name);
    if (held.has(key)) return "held";
    const earlier = reads.get(key);
    if (earlier && readCount - earlier.place <= start.cacheCapacity) {
      earlier.step.isReused = true;
      return "cache";
    }
    if (!earlier && start.isCached(step.name)) return "cache";
    reads.set(key, { step, place: readCount++ });
    return held.has(pageKey(rawOf(step.name))) ? "held" : runs.runFor(step.name.number);
  }

  return windows.map((names, window) => {
    if (names.length === 0) return [];
    const next = new Set(windows.find((later, index) => index > window && later.length > 0)?.map(pageKey));
    const distinct = [...new Map(names.map((name) => [pageKey(name), name])).values()];
    const steps = distinct
      .sort((a, b) => a.number - b.number)
      .map((name) => {
        const step: PageStep = { name, from: "held", isReused: false, keepsRaw: false };
        step.from = sourceOf(step);
        step.keepsRaw =
          name.entry !== null && typeof step.from === "object" && next.has(pageKey(rawOf(name)));
        return step;
      });
    held = new Set(
      steps.flatMap(({ name, keepsRaw }) => (keepsRaw ? [name, rawOf(name)] : [name])).map(pageKey),
    );
    return steps;
  });
}
