// Whatever the packer takes for zstd must come back bit for bit.

import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { readBody } from "../../../src/worker/delta/zstd/body.ts";
import { decodeZstd } from "../../../src/worker/delta/zstd/decode.ts";
import { noise } from "../../support/data.ts";
import { damaged, forAnyDice } from "../tokens/archives.ts";
import { same } from "../tokens/support.ts";
import { anyCompressor, blocksOf, encodeWhole, lines, mixedText, oddFrame, textOf, zstd } from "./support.ts";

function fixture(name: string) {
  return readFileSync(new URL(`fixtures/${name}`, import.meta.url));
}

/** Gives the two something in common, without which the codec declines. */
const COMMON = noise(200, "common");

function roundTrip(bytes: Uint8Array, referenceBytes: Uint8Array): Uint8Array {
  const [raw, reference] = [Buffer.concat([COMMON, bytes]), Buffer.concat([COMMON, referenceBytes])];
  const body = encodeWhole(raw, reference) ?? expect.fail("The codec declined.");
  if (!same(decodeZstd(body, [reference], raw.length), raw)) expect.fail("The window changed.");
  return body;
}

test.each([-5, 1, 3, 10, 19])("the tokens of level %i are the text's", (level) => {
  const text = lines(2500).join("");
  expect(textOf(zstd(text, level)).toString()).toBe(text);
});

test("any text comes back from any compressor, whatever it is predicted from", async () => {
  await forAnyDice((roll) => {
    const [text, compress] = [mixedText(roll), anyCompressor(roll)];
    const other = roll(4) ? damaged(text, roll) : mixedText(roll);
    roundTrip(compress(text), (roll(4) ? compress : anyCompressor(roll))(other));
    return undefined;
  });
});

test("so does a text with more mispredicted matches than one batch of symbols holds", () => {
  const text = lines(5000).join("");
  const { code } = readBody(roundTrip(zstd(text, 6), zstd(text, 1)));
  expect(code.length).toBeGreaterThan(40_000);
});

test("so does a stored body with two batches, which the golden pack is too short for", () => {
  const raw = Buffer.concat([COMMON, oddFrame(6000, [0, 5, 0], 5, 0)]);
  expect(same(decodeZstd(fixture("batches.body"), [COMMON], raw.length), raw)).toBe(true);
});

test("so does any damaged stream, from a damaged one", async () => {
  await forAnyDice((roll) => {
    const bytes = anyCompressor(roll)(mixedText(roll));
    for (let harms = 0; harms < 4; harms++)
      roundTrip(damaged(bytes, roll), roll(2) ? bytes : damaged(bytes, roll));
    return undefined;
  });
});

test("so does a block with any one bit flipped", () => {
  const bytes = zstd(lines(14).join(""), 19);
  const reference = Buffer.from(bytes);
  expect(blocksOf(bytes)).toMatchObject([{ defines: { length: 4 } }]);
  for (let bit = 0; bit < 8 * bytes.length; bit += bit < 1200 ? 1 : 5) {
    bytes[bit >> 3] ^= 1 << (bit & 7);
    roundTrip(bytes, reference);
    bytes[bit >> 3] ^= 1 << (bit & 7);
  }
});

test.each<[string, Parameters<typeof oddFrame>, boolean]>([
  ["more sequences than two bytes can count", [40_000, [0, 9, 0], 9, 0], true],
  ["the highest offset code that tokens have", [30, [1, 29, 1], 29, 30], true],
  ["a higher one", [30, [1, 30, 1], 30, 30], false],
  ["repeat codes alone", [900, [0, 1, 41], 5, 0], true],
  ["fewer literals than its runs", [99, [2, 9, 0], 9, 197], false],
  ["bits left over", [99, [2, 9, 0], 10, 198], false],
  ["more text than a block may have", [99, [0, 9, 50], 23, 0], false],
])("so does a block with %s", (_, shape, isSeenThrough) => {
  const bytes = oddFrame(...shape);
  const { matchCount } = readBody(roundTrip(bytes, bytes));
  expect(matchCount).toBe(isSeenThrough ? shape[0] : 0);
});

test("frames with a dictionary come back, as tokens where they have tables of their own", () => {
  // Two frames from `zstd -D`, of which the first is so short that it uses the dictionary's tables.
  const bytes = fixture("dictionary.zst");
  const [block, ...others] = blocksOf(bytes);
  expect(others).toEqual([]);
  expect(readBody(roundTrip(bytes, bytes)).matchCount).toBe(block.matches);
});
