import { vi } from "vitest";
import { DAY } from "../../src/core/time.ts";

// So that an object of two windows is already written in slices.
vi.mock("../../src/delta/slice-sizes.ts", () => ({ MAX_SEGMENT_WINDOWS: 1, WHOLE_SLICE_WINDOWS: 1 }));

/** Longer than any run. Version ids have room for 5,000 of these. */
const SLOT_MS = 8 * DAY;

let lastStart = 0;

/**
 * Each seed has a stretch of virtual time of its own. What a run leaves in the isolate has expired by the
 * next stretch, so only going back in time takes fresh modules, and no run depends on those before it.
 */
export async function runSeed(seed: number, rewrite?: (text: string) => string) {
  const start = Date.UTC(2030, 0, 1) + (seed % 5000) * SLOT_MS;
  if (start <= lastStart) vi.resetModules();
  lastStart = start;
  return (await import("./simulate.ts")).simulate(seed, start, rewrite);
}
