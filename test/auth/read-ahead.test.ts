import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { hashAhead } from "../../src/worker/auth/read-ahead.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const outcome = (length: number | null, hash: () => Promise<string>) =>
  hashAhead({ length, hash }).catch((error) => error.code);
const arrives = async () => "hash";
const stalls = () => new Promise<string>(() => {});

it("holds few large bodies at once, and none for long", async () => {
  const stalled = [2 ** 20, 2 ** 20, null, null].map((length) => outcome(length, stalls));
  expect([await outcome(2 ** 20, arrives), await outcome(1000, arrives)]).toEqual(["SlowDown", "hash"]);
  await vi.advanceTimersByTimeAsync(30_000);
  expect(await Promise.all(stalled)).toEqual(Array(4).fill("IncompleteBody"));
  for (let turn = 0; turn < 5; turn++) expect(await outcome(2 ** 20, arrives)).toBe("hash");
});

it("takes back the places of requests that were cancelled", async () => {
  for (let turn = 0; turn < 4; turn++) void outcome(null, stalls);
  vi.clearAllTimers();
  await vi.advanceTimersByTimeAsync(31_000);
  expect(await outcome(null, arrives)).toBe("hash");
});
