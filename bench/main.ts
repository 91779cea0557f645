// `npm run bench [-- section ...]`. docs/benchmarks.md describes the method and holds the results.

import { availableParallelism, cpus } from "node:os";
import { costs } from "./sections/costs.ts";
import { distance } from "./sections/distance.ts";
import { large } from "./sections/large.ts";
import { layers } from "./sections/layers.ts";
import { load } from "./sections/load.ts";
import { backlog, packing } from "./sections/packing.ts";
import { replication } from "./sections/replication.ts";
import { generated, savings, versioning } from "./sections/savings.ts";
import { huge, scale } from "./sections/scale.ts";
import { speed } from "./sections/speed.ts";
import { missedTargets } from "./support/report.ts";

const SECTIONS = new Map(
  Object.entries({
    savings,
    generated,
    versioning,
    layers,
    distance,
    speed,
    packing,
    backlog,
    large,
    load,
    huge,
    scale,
    costs,
    replication,
  }),
);

const chosen = process.argv.length > 2 ? process.argv.slice(2) : [...SECTIONS.keys()];
const unknown = chosen.find((name) => !SECTIONS.has(name));
if (unknown !== undefined) {
  console.error(`There is no section "${unknown}". Choose from: ${[...SECTIONS.keys()].join(", ")}.`);
  process.exit(2);
}

console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.version}`);
for (const name of chosen) await SECTIONS.get(name)?.();

console.log(
  missedTargets.length === 0 ? "\nNo target was missed." : `\nMissed:\n- ${missedTargets.join("\n- ")}`,
);
if (missedTargets.length > 0) process.exitCode = 1;
