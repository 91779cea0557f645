// Gives a decoder the reference pages of one window after another, by the plan of page-plan.ts. The
// runs that come next are opened while earlier windows are decoded, so that their waits overlap.

import { VarveError } from "../../shared/errors.ts";
import { free } from "../core/buffers.ts";
import { Pacer } from "../core/pacer.ts";
import { type EarlyRead, rechunk } from "../core/streams.ts";
import { damagedPack } from "./binary.ts";
import { type PageStep, planPages, type Run } from "./page-plan.ts";
import {
  type EarlySource,
  PAGE_BYTES,
  type PageCache,
  type PageName,
  pageCount,
  pageKey,
  pageRange,
  rawOf,
  viewOf,
} from "./pages.ts";

/** Runs are opened no more than this many windows before their first use. */
const LOOK_AHEAD_WINDOWS = 64;
/** More could not get a connection anyway. */
const LOOK_AHEAD_RUNS = 3;

interface PlannedWindow {
  names: readonly PageName[];
  /** The steps that have not been carried out yet. */
  steps: PageStep[];
}

interface OpenRun {
  read: EarlyRead;
  pages: AsyncGenerator<Uint8Array> | null;
  next: number;
}

export class PlannedPages {
  readonly #reference: EarlySource;
  readonly #cache: PageCache | null;
  /** The windows still to come. */
  #windows: PlannedWindow[] = [];
  /** The pages of the last window that was planned and has any. */
  #lastPlanned: readonly PageName[] = [];
  readonly #runs = new Map<Run, OpenRun>();
  readonly #pacer = new Pacer();
  #guess: Run | null = null;
  /** The current window's pages, of which the next one usually needs some. Null for one that lies in the cache. */
  readonly #held = new Map<string, Uint8Array | null>();

  constructor(reference: EarlySource, cache: PageCache | null) {
    this.#reference = reference;
    this.#cache = cache;
  }

  /** Opens a run before any table is known. A wrong guess costs one call, and a right one saves its wait. */
  guess(first: number, count: number): void {
    const limit = Math.min(first + count, pageCount(this.#reference.size));
    if (first >= limit) return;
    this.#guess = { first, end: first, limit };
    this.#open(this.#guess).read.start();
  }

  /** Announces the pages of further windows. */
  async expect(windows: readonly (readonly PageName[])[]): Promise<void> {
    const pages = pageCount(this.#reference.size);
    if (windows.some((names) => names.some(({ number }) => number < 0 || number >= pages))) {
      throw damagedPack("names a page that is not there");
    }
    const guess = this.#guess;
    this.#plan(windows, this.#cache);
    if (guess && guess.end === guess.first) await this.#closeRun(guess);
    this.#startComingRuns();
  }

  /**
   * Lends the next window's pages, in the order announced. They are lent and not returned because they may lie in the
   * shared cache, where another request can overwrite them at any `await`.
   */
  async withNext<T>(use: (pages: Uint8Array[]) => T): Promise<T> {
    for (;;) {
      const [window] = this.#windows;
      if (!window) throw damagedPack("has more windows than its table");
      const pages = (await this.#load(window)) ? window.names.map((name) => this.#heldPage(name)) : [null];
      if (pages.every((page) => page !== null)) {
        this.#windows.shift();
        return use(pages);
      }
      await this.#planWithoutCache();
    }
  }

  async close(): Promise<void> {
    this.#windows = [];
    this.#holdOnly([]);
    await this.#closeRuns();
  }

  #plan(windows: readonly (readonly PageName[])[], cache: PageCache | null): void {
    const plan = planPages(windows, {
      previous: this.#lastPlanned,
      guess: this.#guess,
      isCached: (name) => cache?.has(name) ?? false,
      cacheCapacity: cache?.capacity ?? 0,
    });
    this.#windows.push(...windows.map((names, index) => ({ names, steps: plan[index] ?? [] })));
    this.#lastPlanned = windows.findLast((names) => names.length > 0) ?? this.#lastPlanned;
    this.#guess = null;
  }

  /**
   * Other requests have evicted a page that the plan counted on, and may do so again. So the rest is planned anew.
   */
  async #planWithoutCache(): Promise<void> {
    await this.#closeRuns();
    this.#holdOnly([]);
    this.#lastPlanned = [];
    this.#plan(
      this.#windows.splice(0).map(({ names }) => names),
      null,
    );
  }

  /** False if a page is no longer in the cache. */
  async #load({ names, steps }: PlannedWindow): Promise<boolean> {
    // Held pages are kept across a window that needs none. The encoder's `SeekBudget` counts on that.
    if (names.length === 0) return true;
    this.#holdOnly([...names, ...steps.filter(({ from }) => from === "held").map(({ name }) => rawOf(name))]);
    for (let step = steps[0]; step; step = steps[0]) {
      this.#startComingRuns();
      if (!(await this.#hold(step))) return false;
      steps.shift();
    }
    return true;
  }

  async #hold({ name, from, isReused, keepsRaw }: PageStep): Promise<boolean> {
    if (from === "cache") this.#held.set(pageKey(name), null);
    if (typeof from === "string" && this.#held.has(pageKey(name))) return true;
    if (name.entry !== null) await this.#pacer.before("tokens", PAGE_BYTES);
    const raw = typeof from === "string" ? this.#heldPage(rawOf(name)) : await this.#take(from, name.number);
    if (!raw) return false;
    const page = viewOf(raw, name);
    this.#cache?.put(name, page, isReused);
    this.#held.set(pageKey(name), page);
    if (keepsRaw) this.#held.set(pageKey(rawOf(name)), raw);
    else if (page !== raw && from !== "held") free(raw);
    return true;
  }

  /** Null if it lay in the cache, and has been pushed out. */
  #heldPage(name: PageName): Uint8Array | null {
    const page = this.#held.get(pageKey(name));
    if (page === undefined)
      throw new VarveError("InternalError", `The reference page ${pageKey(name)} is not at hand.`);
    return page ?? this.#cache?.peek(name) ?? null;
  }

  #holdOnly(names: readonly PageName[]): void {
    const wanted = new Set(names.map(pageKey));
    for (const [key, page] of this.#held) {
      if (wanted.has(key)) continue;
      this.#held.delete(key);
      if (page) free(page);
    }
  }

  #startComingRuns(): void {
    const coming = new Set<Run>();
    for (const { steps } of this.#windows.slice(0, LOOK_AHEAD_WINDOWS)) {
      for (const { from } of steps) {
        if (typeof from === "string" || this.#runs.get(from)?.pages) continue;
        this.#open(from).read.start();
        if (coming.add(from).size > LOOK_AHEAD_RUNS) return;
      }
    }
  }

  #open(run: Run): OpenRun {
    const { first, end, limit = end } = run;
    const open = this.#runs.get(run) ?? {
      read: this.#reference.open(pageRange(this.#reference.size, first, limit - first)),
      pages: null,
      next: first,
    };
    this.#runs.set(run, open);
    return open;
  }

  async #take(run: Run, number: number): Promise<Uint8Array> {
    const open = this.#open(run);
    open.pages ??= rechunk(open.read.chunks(), PAGE_BYTES);
    for (;;) {
      const { done, value } = await open.pages.next();
      if (done) throw damagedPack("has a reference that ends early");
      if (open.next++ < number) {
        free(value);
        continue;
      }
      if (open.next === run.end) await this.#closeRun(run);
      return value;
    }
  }

  async #closeRun(run: Run): Promise<void> {
    const open = this.#runs.get(run);
    this.#runs.delete(run);
    await open?.pages?.return(undefined);
    await open?.read.close();
  }

  async #closeRuns(): Promise<void> {
    await Promise.all([...this.#runs.keys()].map((run) => this.#closeRun(run)));
  }
}
