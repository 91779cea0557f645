// Exactness alone would be met by leaving everything raw. These hold the view to its purpose.

import { constants, deflateRawSync, gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { joinSections, splitSections } from "../../../src/worker/delta/tokens/format.ts";
import { alignTokens, detokenize, maxTokenBytes } from "../../../src/worker/delta/tokens/index.ts";
import { noise } from "../../support/data.ts";
import { damaged, forAnyDice, gzipMember, zip } from "./archives.ts";
import { type Item, oddDeflate, randomItems } from "./odd-deflate.ts";
import { dice, refusedOrSized, roundTrip, rows, same, tokensOf } from "./support.ts";

function onlyTokens(bytes: Uint8Array): Uint8Array {
  return tokensOf(roundTrip(bytes))[0] ?? expect.fail("The page has no tokens.");
}

/** The share of the target's stretches of 32 bytes that the source lacks, and a delta would pay for. */
function novelty(target: Uint8Array, source: Uint8Array): number {
  const text = Buffer.from(source).toString("latin1");
  const known = new Set(Array.from(text, (_, at) => text.slice(at, at + 32)));
  const stretches = Buffer.from(target).toString("latin1").match(/.{32}/gs) ?? [];
  return stretches.filter((stretch) => !known.has(stretch)).length / stretches.length;
}

describe("the same content gives the same tokens", () => {
  const text = rows(8000, 1).join("");

  test("under other Huffman codes and block boundaries", () => {
    const fixed = gzipSync(text, { strategy: constants.Z_FIXED });
    expect(novelty(fixed, gzipSync(text))).toBeGreaterThan(0.95);
    expect(novelty(onlyTokens(fixed), onlyTokens(gzipSync(text)))).toBeLessThan(0.01);
  });

  test("in another container, cut into other pages", () => {
    const pages = roundTrip(zip([{ name: "dump.sql", data: deflateRawSync(text) }]), 30_000);
    expect(novelty(Buffer.concat(tokensOf(pages)), onlyTokens(gzipSync(text)))).toBeLessThan(0.01);
  });

  test("in a zip that was rebuilt later, with one entry grown", () => {
    const build = (time: number, first: string) =>
      zip(
        [first, ...rows(500, 2)].map((line, index) => ({
          name: `${index}.sql`,
          data: deflateRawSync(line),
          time,
          extra: noise(8, time),
        })),
      );
    const [before, after] = [build(1000, "short"), build(2000, "a little longer")];
    expect(novelty(after, before)).toBeGreaterThan(0.4);
    expect(novelty(onlyTokens(after), onlyTokens(before))).toBeLessThan(0.01);
  });
});

describe("alignment", () => {
  const lines = rows(8000, 3);
  const reference = onlyTokens(gzipSync(lines.join("")));

  test("cancels most of what scattered insertions and deletions do to distances", () => {
    const edit = (line: string, index: number) => (index % 800 === 0 ? "" : `-- note ${index}\n${line}`);
    const bytes = gzipSync(
      lines.map((line, index) => (index % 400 === 0 ? edit(line, index) : line)).join(""),
    );
    const tokens = onlyTokens(bytes);
    const aligned = alignTokens(tokens, [reference]) ?? tokens;
    expect(novelty(tokens, reference)).toBeGreaterThan(0.5);
    expect(novelty(aligned, reference)).toBeLessThan(0.12);
    expect(same(detokenize(aligned, bytes.length), bytes)).toBe(true);
  });

  test("has nothing to offer for equal or unrelated pages", () => {
    expect(alignTokens(reference, [reference])).toBeNull();
    expect(
      alignTokens(onlyTokens(gzipMember(oddDeflate(randomItems(dice(1), 2000), dice(2), true))), [reference]),
    ).toBeNull();
    expect(alignTokens(reference, [])).toBeNull();
  });

  test("stays exact and bounded whatever was inserted, dropped, repeated or moved", async () => {
    let alignedPages = 0;
    await forAnyDice((roll) => {
      const before = randomItems(roll, 1500);
      const after: Item[] = [...before];
      for (let edits = roll(30); edits > 0; edits--) {
        const from = roll(before.length);
        after.splice(
          roll(after.length),
          roll(1 << roll(8)),
          ...before.slice(from, from + roll(1 << roll(8))),
        );
      }
      const paged = (items: Item[]) =>
        roundTrip(gzipMember(oddDeflate(items, roll, false)), 500 + roll(4000));
      const references = tokensOf(paged(before));
      for (const { raw, tokens } of paged(after)) {
        const aligned = tokens && alignTokens(tokens, references);
        if (!aligned) continue;
        alignedPages++;
        expect(aligned.length).toBeLessThanOrEqual(maxTokenBytes(raw.length));
        expect(same(detokenize(aligned, raw.length), raw)).toBe(true);
      }
    });
    expect(alignedPages).toBeGreaterThan(30);
  });

  test("damaged shifts are refused or give a page of the right size", async () => {
    const bytes = gzipSync(lines.filter((_, index) => index % 50 > 0 && index < 1000).join(""));
    const sections = splitSections(alignTokens(onlyTokens(bytes), [reference]) ?? expect.fail("No shifts."));
    await forAnyDice((roll) => {
      const tokens = joinSections({ ...sections, shifts: damaged(sections.shifts, roll) });
      return refusedOrSized(tokens, bytes.length);
    });
  });
});
