import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { MiB } from "../support/data.ts";

const EVERYTHING = 1024 * MiB;
let memory: typeof import("../../src/worker/core/memory.ts");

beforeEach(async () => {
  vi.resetModules();
  memory = await import("../../src/worker/core/memory.ts");
  vi.useFakeTimers();
});
afterEach(() => vi.useRealTimers());

function ask(bytes: number) {
  const outcome = { state: "waiting", release: () => undefined };
  memory.reserveMemory(bytes).then(
    ({ release }) => Object.assign(outcome, { state: "granted", release }),
    ({ code }) => Object.assign(outcome, { state: code }),
  );
  return outcome;
}

test("claims wait their turn, and small ones do not pass a large one", async () => {
  const [holder, large, small] = [ask(MiB), ask(EVERYTHING), ask(MiB)];
  await vi.advanceTimersByTimeAsync(1000);
  expect([holder.state, large.state, small.state]).toEqual(["granted", "waiting", "waiting"]);
  holder.release();
  await vi.advanceTimersByTimeAsync(1000);
  expect([large.state, small.state]).toEqual(["granted", "waiting"]);
  large.release();
  await vi.advanceTimersByTimeAsync(1000);
  expect(small.state).toBe("granted");
});

test("a long wait ends in SlowDown, and an abandoned reservation expires", async () => {
  const [, early] = [ask(EVERYTHING), ask(MiB)];
  await vi.advanceTimersByTimeAsync(26_000);
  expect(early.state).toBe("SlowDown");
  const late = ask(MiB);
  await vi.advanceTimersByTimeAsync(5000);
  expect(late.state).toBe("granted");
});

test("the kernels' grown heap comes out of the budget, and a claim for all of it can still be granted", async () => {
  const { growHeap } = await import("../../src/worker/core/kernels.ts");
  const [holder, large] = [ask(40 * MiB), ask(EVERYTHING)];
  growHeap();
  growHeap();
  await vi.advanceTimersByTimeAsync(1000);
  holder.release();
  await vi.advanceTimersByTimeAsync(1000);
  expect(large.state).toBe("granted");
  large.release();
  const claims = [ask(41 * MiB), ask(MiB)];
  await vi.advanceTimersByTimeAsync(1000);
  expect(claims.map(({ state }) => state)).toEqual(["granted", "waiting"]);
});
