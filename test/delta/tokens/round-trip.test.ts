import { constants, deflateRawSync, gzipSync, inflateRawSync } from "node:zlib";
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { hasCode } from "../../../src/shared/errors.ts";
import { detokenize, INITIAL_STATE, tokenize } from "../../../src/worker/delta/tokens/index.ts";
import { KiB, MiB, noise } from "../../support/data.ts";
import { damaged, forAnyDice, gzipMember, oddArchive, zip } from "./archives.ts";
import { expand, type Item, oddDeflate, randomItems } from "./odd-deflate.ts";
import { dice, inflated, refusedOrSized, roundTrip, rows, same, tokensOf } from "./support.ts";

const text = Buffer.from(rows(3000, 1).join(""));

describe("valid streams", () => {
  test("the odd encoder writes what zlib reads", async () => {
    await forAnyDice((roll) => {
      const items = randomItems(roll, roll(1000));
      return same(inflateRawSync(oddDeflate(items, roll, true)), expand(items));
    });
  });

  test("any codes, blocks, padding and containers are seen through, wherever pages end", async () => {
    await forAnyDice((roll, pageBytes) => {
      const { bytes, content } = oddArchive(roll, 800);
      return same(inflated(roundTrip(bytes, pageBytes)), content);
    });
  });

  test.each([13, 14, 15])(
    "the widest matches come back after any run, in codes of %i bits or more",
    (bits) => {
      const roll = dice(bits);
      const window: Item[] = [0, ...new Array(128).fill({ length: 258, distance: 1 })];
      // These lengths have 5 extra bits, and these distances 13.
      const sequences = Array.from({ length: 1500 }, () => [
        ...Array.from({ length: roll(10) }, () => roll(256)),
        { length: 131 + roll(127), distance: 16_385 + roll(16_384) },
      ]);
      const items = [...window, ...sequences.flat()];
      const pages = roundTrip(gzipMember(oddDeflate(items, roll, false, bits), 0, 0));
      expect(same(inflated(pages), expand(items))).toBe(true);
    },
  );

  test("pages of one byte cut every header and symbol at every place", () => {
    for (let seed = 0; seed < 6; seed++) {
      const { bytes, content } = oddArchive(dice(seed), 200);
      expect(same(inflated(roundTrip(bytes, 1)), content)).toBe(true);
    }
  });

  test.each([
    { level: 0 },
    { level: 1 },
    { level: 9, memLevel: 9 },
    { memLevel: 1 },
    { strategy: constants.Z_FIXED },
    { strategy: constants.Z_RLE },
    { strategy: constants.Z_HUFFMAN_ONLY },
  ])("zlib's output with %o is seen through", (options) => {
    const content = Buffer.concat([text, noise(70 * KiB), text]);
    expect(same(inflated(roundTrip(gzipSync(content, options), 16 * KiB)), content)).toBe(true);
  });

  test("gzip fields that span many pages are passed with a tiny state", () => {
    const pages = roundTrip(gzipMember(deflateRawSync("after the fields"), 31, 65_535), 4 * KiB);
    expect(inflated(pages).toString()).toBe("after the fields");
    expect(Math.max(...pages.map(({ entry }) => entry.length))).toBeLessThanOrEqual(4);
  });

  test("a page needs only its own bytes and entry state, in any order", () => {
    const pages = roundTrip(gzipSync(text), 4 * KiB);
    for (const { raw, entry, tokens } of pages.toReversed()) {
      expect(tokenize(Buffer.from(raw), Buffer.from(entry)).tokens).toEqual(tokens);
    }
  });
});

describe("what cannot be seen through", () => {
  test("bytes without an archive have no tokens and no state", () => {
    expect(tokenize(noise(256 * KiB), INITIAL_STATE)).toEqual({ tokens: null, exit: INITIAL_STATE });
  });

  test.each([
    ["an encrypted", { flags: 1 }],
    ["a deflate64", { method: 9 }],
  ])("%s entry stays as it is, and the next is seen through", (_, fields) => {
    const archive = zip([
      { name: "first", data: deflateRawSync("hidden"), ...fields },
      { name: "second", data: deflateRawSync("visible") },
    ]);
    expect(inflated(roundTrip(archive)).toString()).toBe("visible");
  });

  test("the scan resumes after a stream that is corrupt", () => {
    const broken = gzipMember(Buffer.of(0b111));
    expect(inflated(roundTrip(Buffer.concat([broken, gzipSync("next")]))).toString()).toBe("next");
  });

  test("a bomb's pages stay raw, and what follows it is seen through", () => {
    const pages = roundTrip(gzipSync(Buffer.concat([Buffer.alloc(32 * MiB), text])), 8 * KiB);
    expect(pages.slice(0, 3).map(({ tokens }) => tokens)).toEqual([null, null, null]);
    expect(pages.slice(5).map(({ tokens }) => tokens)).not.toContain(null);
  });

  test("damaged and truncated archives come back exactly", async () => {
    await forAnyDice((roll, pageBytes) => {
      roundTrip(damaged(oddArchive(roll, 500).bytes, roll), pageBytes);
    });
  });

  test("noise after any header, or in the middle of any stream, comes back exactly", async () => {
    await forAnyDice((roll, pageBytes) => {
      const { bytes } = oddArchive(roll, 300);
      const pieces = [
        bytes.subarray(0, roll(bytes.length + 1)),
        noise(900, roll(1e9)),
        gzipMember(noise(900, roll(1e9))),
      ];
      roundTrip(Buffer.concat(pieces), pageBytes);
    });
  });
});

describe("damaged input to the reader", () => {
  const pages = roundTrip(zip([{ name: "a", data: deflateRawSync(text.subarray(0, 9000)) }]), KiB);

  test("tokens for a page of another size are refused", () => {
    const [tokens = Buffer.alloc(0)] = tokensOf(pages);
    for (const size of [0, KiB - 1, KiB + 1]) expect(() => detokenize(tokens, size)).toThrow(/malformed/);
  });

  test("damaged tokens are refused or give a page of the right size", async () => {
    await forAnyDice((roll) =>
      pages.every(({ raw, tokens }) => refusedOrSized(damaged(tokens ?? raw, roll), raw.length)),
    );
  });

  test("a damaged entry state is refused or still gives the page back", async () => {
    await fc.assert(
      fc.property(fc.uint8Array({ maxLength: 400 }), fc.constantFrom(...pages), (entry, { raw }) => {
        try {
          const { tokens } = tokenize(raw, entry);
          return tokens === null || same(detokenize(tokens, raw.length), raw);
        } catch (error) {
          return hasCode(error, "DataDamaged");
        }
      }),
    );
  });
});
