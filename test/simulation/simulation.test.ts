import { beforeAll, describe, expect, test } from "vitest";
import type { Bias } from "./bias.ts";
import { bundleSimulation } from "./bundle.ts";

const SEEDS = Array.from({ length: 16 }, (_, index) => index + 1);
const MAX_SEEDS = 250;

const BULKY: Bias = { isBulky: true, favourites: ["put"], damagesBlob: false };
const LOCKS: Bias = { usesLocks: true, loss: "rollback", unsuspecting: true };
const HOLE: Bias = { loss: "hole", damagesBlob: false };

/** For what few seeds meet by themselves. */
const BIAS_TOWARDS: Record<string, Bias> = {
  unansweredButCommitted: { fault: "crash after", faultRate: 0.06 },
  damagedRecords: { damagesRecord: true, loss: "total", variables: { VARVE_GC_GRACE_SECONDS: "0" } },
  holes: HOLE,
  salvaged: HOLE,
  lateLockChanges: LOCKS,
  keptByLock: LOCKS,
  slicedDelta: BULKY,
};

let runSeed: Awaited<ReturnType<typeof bundleSimulation>>;
beforeAll(async () => {
  runSeed = await bundleSimulation();
});

describe("under faults and losses of D1, clients see exactly what they were told, and nothing is left over", () => {
  const totals: Record<string, number> = {};
  const unmet = () => Object.keys(totals).filter((name) => totals[name] === 0);

  async function runAndCount(seed: number, bias?: Bias) {
    const { counts } = await runSeed(seed, { bias });
    for (const [name, count] of Object.entries(counts)) totals[name] = (totals[name] ?? 0) + count;
    expect(counts.recoveries).toBeGreaterThan(0);
  }

  test.each(SEEDS)("seed %i", (seed) => runAndCount(seed));

  test("further seeds meet every kind of trouble, and recover every stored form", async () => {
    let seed = SEEDS.length;
    do await runAndCount(++seed, BIAS_TOWARDS[unmet()[0] ?? ""]);
    while (unmet().length > 0 && seed < MAX_SEEDS);
    expect(unmet()).toEqual([]);
  });
});

test("a seed decides its run, whatever ran before", async () => {
  await runSeed(1);
  const afterAnother = await runSeed(2);
  expect(await runSeed(2)).toEqual(afterAnother);
});
