// Runs a range of seeds, and goes on past those that fail. A single seed also prints the Worker's log.
//
//   npx node test/simulation/seeds.ts FIRST [LAST]

import assert from "node:assert/strict";
import { bundleSimulation } from "./bundle.ts";

const REPORT_EVERY = 100;

const [first = 0, last = first] = process.argv.slice(2).map(Number);
assert(Number.isInteger(first) && first >= 1 && last >= first, "Give the first seed and the last, from 1 on");

const runSeed = await bundleSimulation();
const totals: Record<string, number> = {};
const failed: number[] = [];
for (let seed = first; seed <= last; seed++) {
  try {
    const { counts } = await runSeed(seed, { showLog: first === last });
    for (const [name, count] of Object.entries(counts)) totals[name] = (totals[name] ?? 0) + count;
  } catch (error) {
    failed.push(seed);
    console.log(`Seed ${seed} failed: ${(error as Error).stack}`);
  }
  if (seed % REPORT_EVERY !== 0 && seed !== last) continue;
  const { user, system } = process.cpuUsage();
  const each = ((user + system) / 1e6 / (seed - first + 1)).toFixed(2);
  console.log(`Seeds ${first} to ${seed}: ${each} s of CPU each, failed: ${failed.join(" ") || "none"}`);
}
console.log(totals);
process.exitCode = Number(failed.length > 0);
