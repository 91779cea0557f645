import { beforeAll, describe, expect, test } from "vitest";
import { bundleSimulation } from "./bundle.ts";

const SEEDS = Array.from({ length: 24 }, (_, index) => index + 1);
const MAX_SEEDS = 250;

let runSeed: Awaited<ReturnType<typeof bundleSimulation>>;
beforeAll(async () => {
  runSeed = await bundleSimulation();
});

describe("under faults and losses of D1, clients see exactly what they were told, and nothing is left over", () => {
  const totals: Record<string, number> = {};
  const unmet = () => Object.keys(totals).filter((name) => totals[name] === 0);

  async function runAndCount(seed: number) {
    const { counts } = await runSeed(seed);
    for (const [name, count] of Object.entries(counts)) totals[name] = (totals[name] ?? 0) + count;
    expect(counts.recoveries).toBeGreaterThan(0);
  }

  test.each(SEEDS)("seed %i", runAndCount);

  test("further seeds meet every kind of trouble, and recover every stored form", async () => {
    let seed = SEEDS.length;
    do await runAndCount(++seed);
    while (unmet().length > 0 && seed < MAX_SEEDS);
    expect(unmet()).toEqual([]);
  });
});

test("a seed decides its run, whatever ran before", async () => {
  await runSeed(1);
  const afterAnother = await runSeed(2);
  expect(await runSeed(2)).toEqual(afterAnother);
});
