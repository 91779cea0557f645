// A simulation that cannot fail proves nothing, and neither does one that fails for another reason.

import { expect, test } from "vitest";
import { BUGS } from "./bugs.ts";
import { bundleSimulation } from "./bundle.ts";

const MAX_SEEDS = 150;

test.each(BUGS)("the check of $caughtBy fails when $name", async ({ edits, bias, caughtBy }) => {
  const runSeed = await bundleSimulation(edits);
  const failedChecks: unknown[] = [];
  for (let seed = 1; seed <= MAX_SEEDS && !failedChecks.includes(caughtBy); seed++)
    await runSeed(seed, { bias }).catch((error) => failedChecks.push(error.check));
  expect(failedChecks).toContain(caughtBy);
});
