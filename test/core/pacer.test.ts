import { expect, test } from "vitest";
import { Pacer } from "../../src/worker/core/pacer.ts";
import { KiB } from "../support/data.ts";

/** How many pages were worked on before a timer that was due at the start got its turn. */
async function pagesBeforeOthers(pages: number) {
  const pacer = new Pacer();
  let done = 0;
  const seen = new Promise<number>((resolve) => setTimeout(() => resolve(done), 0));
  for (; done < pages; done++) await pacer.before("tokens", 256 * KiB);
  return seen;
}

test("short work is not interrupted", async () => {
  expect(await pagesBeforeOthers(4)).toBe(4);
});

test("long work lets others run after a few pages, though it never waits for anything", async () => {
  expect(await pagesBeforeOthers(100)).toBeLessThan(16);
});
