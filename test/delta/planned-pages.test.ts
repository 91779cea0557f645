import * as fc from "fast-check";
import { expect, test } from "vitest";
import type { ByteRange } from "../../src/worker/core/streams.ts";
import { PAGE_BYTES, type PageCache, type PageName, pageKey } from "../../src/worker/delta/pages.ts";
import { PlannedPages } from "../../src/worker/delta/planned-pages.ts";
import { INITIAL_STATE } from "../../src/worker/delta/tokens/index.ts";

const PAGES = 24;
/** Each page is filled with its own number. Without deflate in it, it is the same in both views. */
const REFERENCE = Buffer.concat(Array.from({ length: PAGES }, (_, page) => Buffer.alloc(PAGE_BYTES, page)));

const raw = (...numbers: number[]) => numbers.map((number) => ({ number, entry: null }));

function watchedReference() {
  const reads: { first: number; count: number; started: boolean; closed: boolean }[] = [];
  function open({ offset, length }: ByteRange) {
    const read = { first: offset / PAGE_BYTES, count: length / PAGE_BYTES, started: false, closed: false };
    reads.push(read);
    return {
      start: () => void Object.assign(read, { started: true }),
      close: async () => void Object.assign(read, { closed: true }),
      async *chunks() {
        for (let at = offset; at < offset + length; at += PAGE_BYTES)
          yield REFERENCE.subarray(at, at + PAGE_BYTES);
      },
    };
  }
  return { size: REFERENCE.length, open, reads };
}

function cacheOf(capacity: number) {
  const pages = new Map<string, Uint8Array>();
  const cache: PageCache = {
    capacity,
    has: (name) => pages.has(pageKey(name)),
    get: (name) => pages.get(pageKey(name))?.slice() ?? null,
    peek: (name) => pages.get(pageKey(name)) ?? null,
    put: (name, page, wanted) => void (wanted && pages.set(pageKey(name), new Uint8Array(page))),
  };
  return { cache, pages };
}

async function expectPages(pages: PlannedPages, windows: PageName[][]) {
  for (const names of windows) {
    const got = await pages.withNext((lent) => lent.map((page) => [page.length, page[0], page.at(-1)]));
    expect(got).toEqual(names.map(({ number }) => [PAGE_BYTES, number, number]));
  }
}

async function readsFor(windows: PageName[][], cache: PageCache | null = null, guess?: [number, number]) {
  const reference = watchedReference();
  const pages = new PlannedPages(reference, cache);
  if (guess) pages.guess(...guess);
  await pages.expect(windows);
  await expectPages(pages, windows);
  return reference.reads.map(({ first, count }) => [first, count]);
}

test("pages in order are one read, across small gaps and a change of view", async () => {
  const tokens = [1, 2].map((number) => ({ number, entry: INITIAL_STATE }));
  expect(await readsFor([raw(0, 1), tokens, raw(2, 3), [], raw(6), raw(6, 7)])).toEqual([[0, 8]]);
});

test("windows that need no page do not break a read", async () => {
  const windows = [raw(0, 1), [], raw(1, 2), [], [], raw(2, 3)];
  expect(await readsFor(windows)).toEqual([[0, 4]]);
});

test("two stretches that are drawn on in turns are one read each", async () => {
  expect(await readsFor([raw(0, 12), raw(1, 13), raw(2), raw(14, 3)])).toEqual([
    [0, 4],
    [12, 3],
  ]);
});

test("a page that is needed again is read once if the cache can keep it", async () => {
  const windows = [raw(0), raw(10), raw(0), raw(10), raw(0)];
  expect(await readsFor(windows, cacheOf(2).cache)).toHaveLength(2);
  expect(await readsFor(windows)).toHaveLength(5);
});

test("a cached page is used before anything else can overwrite it", async () => {
  const { cache, pages: cached } = cacheOf(8);
  for (const name of raw(1, 2)) cache.put(name, Buffer.alloc(PAGE_BYTES, name.number), true);
  function peek(name: PageName) {
    const page = cache.peek(name);
    queueMicrotask(() => cached.delete(pageKey(name)) && page?.fill(255));
    return page;
  }
  const pages = new PlannedPages(watchedReference(), { ...cache, peek });
  const windows = [raw(1, 2), raw(2, 3)];
  await pages.expect(windows);
  await expectPages(pages, windows);
});

test("a right guess is the only read, and a wrong one does no harm", async () => {
  expect(await readsFor([raw(1), raw(2, 3)], null, [0, 8])).toEqual([[0, 8]]);
  expect(await readsFor([raw(20)], null, [0, 8])).toEqual([
    [0, 8],
    [20, 1],
  ]);
});

test("the coming runs are started before any page is taken", async () => {
  const reference = watchedReference();
  await new PlannedPages(reference, null).expect([raw(20), raw(10), raw(0)]);
  expect(reference.reads).toMatchObject([20, 10, 0].map((first) => ({ first, started: true })));
});

test("a page that is not there is damage", async () => {
  const pages = new PlannedPages(watchedReference(), null);
  await expect(pages.expect([raw(PAGES)])).rejects.toMatchObject({ code: "DataDamaged" });
});

test("any windows get their pages and leave nothing open, whenever the cache is emptied", async () => {
  const window = fc
    .tuple(fc.array(fc.nat(PAGES - 1), { maxLength: 4 }), fc.boolean())
    .map(([numbers, isRaw]) => numbers.map((number) => ({ number, entry: isRaw ? null : INITIAL_STATE })));
  const segment = fc.array(window, { minLength: 1, maxLength: 8 });
  const property = fc.asyncProperty(
    fc.tuple(segment, segment),
    fc.record({ guess: fc.nat(PAGES), capacity: fc.nat(8), emptiedAt: fc.nat(16), early: fc.nat(8) }),
    async ([first, second], { guess, capacity, emptiedAt, early }) => {
      const reference = watchedReference();
      const { cache, pages: cached } = cacheOf(capacity);
      const pages = new PlannedPages(reference, cache);
      pages.guess(guess, 6);
      await pages.expect(first);
      for (const [index, names] of [...first, ...second].entries()) {
        if (index === Math.min(early, first.length)) await pages.expect(second);
        if (index === emptiedAt) {
          for (const page of cached.values()) page.fill(255);
          cached.clear();
        }
        await expectPages(pages, [names]);
      }
      await pages.close();
      expect(reference.reads.filter(({ closed }) => !closed)).toEqual([]);
    },
  );
  await fc.assert(property, { numRuns: 100 });
});
