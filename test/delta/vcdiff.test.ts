import { expect, test } from "vitest";
import { decodeVcdiff } from "../../src/worker/delta/codecs/vcdiff.ts";
import { MAX_SOURCE_BYTES } from "../../src/worker/delta/format.ts";
import { noise } from "../support/data.ts";
import { forAnyDice } from "./tokens/archives.ts";
import { dice, same } from "./tokens/support.ts";
import { vcdiffSample } from "./vcdiff-sample.ts";

test("whatever xdelta3 writes gives its target back, if that fits the window", async () => {
  await forAnyDice((roll) => {
    const { pages, target, delta } = vcdiffSample(roll);
    expect(() => decodeVcdiff(delta, pages, target.length - 1)).toThrow(/longer than its window/);
    return same(decodeVcdiff(delta, pages, target.length), target);
  });
});

test("a source may be larger than the kernels' heap", () => {
  const pages = Array.from({ length: 8 }, (_, page) => noise(MAX_SOURCE_BYTES / 8, page));
  for (let seed = 0; seed < 10; seed++) {
    const { target, delta } = vcdiffSample(dice(seed), pages);
    expect(same(decodeVcdiff(delta, pages, target.length), target)).toBe(true);
  }
});
