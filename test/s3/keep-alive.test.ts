import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { HEARTBEAT_MS, keepingAlive, type XmlAnswer } from "../../src/worker/s3/keep-alive.ts";
import { XML_DECLARATION } from "../../src/worker/s3/xml/write.ts";

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] }));
afterEach(() => void vi.useRealTimers());

function slowCopy(announced: Record<string, string> | null = { announced: "3" }) {
  const { promise, resolve, reject } = Promise.withResolvers<XmlAnswer>();
  return {
    resolve,
    reject,
    answer: keepingAlive(
      { answer: promise, earlyHeaders: () => announced },
      { early: "1" },
      (error) => `<Error>${error}</Error>`,
    ),
  };
}

describe("a long copy", () => {
  it("answers as usual when it ends in time", async () => {
    const done = slowCopy();
    done.resolve({ root: "<Done/>", headers: { late: "2" } });
    expect(Object.fromEntries((await done.answer).headers)).toMatchObject({ early: "1", late: "2" });
    const failed = slowCopy();
    failed.reject(new Error("refused"));
    await expect(failed.answer).rejects.toThrow("refused");
  });

  it("waits for a commit that has begun, so that its headers are not lost", async () => {
    const copy = slowCopy(null);
    await vi.advanceTimersByTimeAsync(2 * HEARTBEAT_MS);
    copy.resolve({ root: "<Done/>", headers: { late: "2" } });
    expect((await copy.answer).headers.get("late")).toBe("2");
  });

  it.each([
    [
      "its result",
      (copy: ReturnType<typeof slowCopy>) => copy.resolve({ root: "<Done/>", headers: {} }),
      "<Done/>",
    ],
    ["its failure", (copy: ReturnType<typeof slowCopy>) => copy.reject("lost"), "<Error>lost</Error>"],
  ])("sends a space on every beat, and then %s", async (_, finish, ending) => {
    const copy = slowCopy();
    await vi.advanceTimersByTimeAsync(HEARTBEAT_MS);
    const response = await copy.answer;
    expect([response.status, response.headers.get("cache-control")]).toEqual([200, "no-transform"]);
    const text = response.text();
    await vi.advanceTimersByTimeAsync(3.5 * HEARTBEAT_MS);
    finish(copy);
    expect(await text).toBe(`${XML_DECLARATION}   ${ending}`);
  });
});
