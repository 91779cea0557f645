// The packer's entry points. docs/packing.md describes what it does.

export { runPackJob } from "./run.ts";
export { type PackingRound, relearnLikeness, repackDependents, schedulePacking } from "./schedule.ts";
