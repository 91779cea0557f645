import { expect } from "vitest";
import { noise } from "../support/data.ts";
import { xdelta } from "./support.ts";
import type { Dice } from "./tokens/support.ts";

function smallPages(roll: Dice) {
  return Array.from({ length: 1 + roll(4) }, (_, page) => noise(roll(2 ** roll(14)), page));
}

/** A target of copies, runs, repeats and new bytes, and xdelta3's delta for it. */
export function vcdiffSample(roll: Dice, pages = smallPages(roll)) {
  const source = Buffer.concat(pages);
  const piece = () => {
    const [kind, length, from] = [roll(4), 1 + roll(2 ** roll(12)), roll(source.length + 1)];
    if (kind === 0) return noise(length >> 2, 9 + roll(99));
    if (kind === 1) return Buffer.alloc(length, noise(1 + roll(2 ** roll(8)), 9 + roll(99)));
    return source.subarray(from, from + length);
  };
  const target = Buffer.concat([...Array.from({ length: roll(60) }, piece), Buffer.alloc(200)]);
  return { pages, target, delta: xdelta.encode(target, pages) ?? expect.fail("No delta.") };
}
