// Fetches reference pages for the encoder, which cannot plan ahead as a download does (planned-pages.ts). Once pages
// are asked for in order it reads ahead, in runs that grow for as long as the order holds.

import { free } from "../core/buffers.ts";
import { damagedPack } from "./binary.ts";
import { MAX_SKIP_PAGES } from "./page-plan.ts";
import {
  type ByteSource,
  type PageCache,
  type PageLoader,
  type PageName,
  pageCount,
  pageKey,
  rawOf,
  readPages,
  viewOf,
} from "./pages.ts";

const READ_AHEAD = { first: 16, growth: 4, max: 1024 };
/** A window that spans the edge of moved data copies from two places. Each open run holds a connection. */
const MAX_OPEN_RUNS = 2;
const REMEMBERED_FETCHES = 8;

interface Run {
  pages: AsyncGenerator<Uint8Array>;
  next: number;
  end: number;
  length: number;
}

function follows(page: number, next: number): boolean {
  return page >= next && page <= next + MAX_SKIP_PAGES;
}

export class PageReader {
  readonly #reference: ByteSource;
  readonly #cache: PageCache | null;
  readonly #maxAhead: number;
  /** Most recently used first. */
  #runs: Run[] = [];
  #fetched: number[] = [];
  /** The last window's pages, of which the next one usually needs some. */
  #held = new Map<string, Uint8Array>();

  /** `windows` is how many the caller will ask for, so that a short range reads no further than it must. */
  constructor(reference: ByteSource, windows: number, cache: PageCache | null = null) {
    this.#reference = reference;
    this.#cache = cache;
    this.#maxAhead = windows <= 2 ? 1 : Math.min(READ_AHEAD.max, windows + 1);
  }

  readonly load: PageLoader = async (names) => {
    if (names.length === 0) return [];
    const wanted = new Set(names.flatMap((name) => [pageKey(name), pageKey(rawOf(name))]));
    this.#drop((key) => !wanted.has(key));
    const pages: Uint8Array[] = [];
    for (const name of names) {
      const page = this.#held.get(pageKey(name)) ?? (await this.#obtain(name));
      this.#held.set(pageKey(name), page);
      pages.push(page);
    }
    return pages;
  };

  async close(): Promise<void> {
    this.#drop(() => true);
    for (const run of this.#runs.splice(0)) await run.pages.return(undefined);
  }

  #drop(isUnwanted: (key: string) => boolean): void {
    for (const [key, page] of this.#held) {
      if (!isUnwanted(key)) continue;
      this.#held.delete(key);
      free(page);
    }
  }

  async #obtain(name: PageName): Promise<Uint8Array> {
    const { number } = name;
    if (number < 0 || number >= pageCount(this.#reference.size))
      throw damagedPack("names a page that is not there");
    const run = this.#runs.find(({ next }) => follows(number, next));
    const inOrder = this.#maxAhead > 1 && this.#fetched.some((page) => follows(number, page + 1));
    const isolated = !run && !inOrder;
    // A page that was jumped to may well be wanted again. The very first one is only where reading starts.
    const isJump = isolated && this.#fetched.length > 0;
    const cached = this.#cache?.get(name);
    if (isolated) this.#fetched = [number, ...this.#fetched.slice(0, REMEMBERED_FETCHES - 1)];
    if (cached) return cached;
    const held = this.#held.get(pageKey(rawOf(name)));
    const raw = held ?? (await this.#fetch(number, run, isolated));
    const page = viewOf(raw, name);
    if (page !== raw && !held) free(raw);
    this.#cache?.put(name, page, isJump);
    return page;
  }

  async #fetch(number: number, earlier: Run | undefined, isolated: boolean): Promise<Uint8Array> {
    if (isolated) return this.#take(this.#open(number, 1), number);
    this.#runs = this.#runs.filter((run) => run !== earlier);
    let run = earlier;
    if (!run || number >= run.end) {
      await run?.pages.return(undefined);
      for (const stale of this.#runs.splice(MAX_OPEN_RUNS - 1)) await stale.pages.return(undefined);
      run = this.#open(number, run ? run.length * READ_AHEAD.growth : READ_AHEAD.first);
    }
    this.#runs.unshift(run);
    return this.#take(run, number);
  }

  #open(first: number, wanted: number): Run {
    const length = Math.min(wanted, this.#maxAhead, pageCount(this.#reference.size) - first);
    return { pages: readPages(this.#reference, first, length), next: first, end: first + length, length };
  }

  async #take(run: Run, number: number): Promise<Uint8Array> {
    for (;;) {
      const { done, value } = await run.pages.next();
      if (done) throw damagedPack("has a reference that ends early");
      if (run.next++ < number) {
        free(value);
        continue;
      }
      if (run.next === run.end) await run.pages.return(undefined);
      return value;
    }
  }
}
