import { describe, expect, test, vi } from "vitest";

const FIRST_SEED = Number(process.env.SIMULATION_FIRST_SEED ?? 1);
const SEEDS = Number(process.env.SIMULATION_SEEDS ?? 24);

/** With modules of its own, as in a new isolate, so that no run depends on those before it. */
async function simulate(seed: number, rewrite?: (text: string) => string) {
  vi.resetModules();
  return (await import("./simulate.ts")).simulate(seed, rewrite);
}

describe("under faults, nothing acknowledged is lost and nothing is left over", () => {
  const totals: Record<string, number> = {};

  test.each(Array.from({ length: SEEDS }, (_, index) => FIRST_SEED + index))("seed %i", async (seed) => {
    const { counts } = await simulate(seed);
    for (const [name, count] of Object.entries(counts)) totals[name] = (totals[name] ?? 0) + count;
  });

  test("the runs met faults, made deltas and restored objects", () => {
    if (process.env.SIMULATION_SEEDS) console.log(totals);
    expect(Math.min(...Object.values(totals))).toBeGreaterThan(0);
  });
});

test("a seed decides every statement of its run", async () => {
  expect(await simulate(FIRST_SEED)).toEqual(await simulate(FIRST_SEED));
});
