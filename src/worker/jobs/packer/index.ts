// The packer's entry points. Start at run.ts. docs/packing.md describes what it does for users.

export { runPackJob } from "./run.ts";
export { type PackingRound, relearnLikeness, repackDependents, schedulePacking } from "./schedule.ts";
