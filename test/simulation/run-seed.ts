import { vi } from "vitest";

/** With modules of its own, as in a new isolate, so that no run depends on those before it. */
export async function runSeed(seed: number, rewrite?: (text: string) => string) {
  vi.resetModules();
  return (await import("./simulate.ts")).simulate(seed, rewrite);
}
