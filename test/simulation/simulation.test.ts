import { describe, expect, test } from "vitest";
import { runSeed } from "./run-seed.ts";

const FIRST_SEED = Number(process.env.SIMULATION_FIRST_SEED ?? 1);
const SEEDS = Number(process.env.SIMULATION_SEEDS ?? 24);

describe("under faults, nothing acknowledged is lost and nothing is left over", () => {
  const totals: Record<string, number> = {};

  test.each(Array.from({ length: SEEDS }, (_, index) => FIRST_SEED + index))("seed %i", async (seed) => {
    const { counts } = await runSeed(seed);
    for (const [name, count] of Object.entries(counts)) totals[name] = (totals[name] ?? 0) + count;
  });

  test("the runs met faults, made deltas and restored objects", () => {
    if (process.env.SIMULATION_SEEDS) console.log(totals);
    expect(Math.min(...Object.values(totals))).toBeGreaterThan(0);
  });
});

test("a seed decides every statement of its run", async () => {
  await runSeed(FIRST_SEED);
  const afterAnother = await runSeed(FIRST_SEED + 1);
  expect(await runSeed(FIRST_SEED + 1)).toEqual(afterAnother);
});
