import { afterEach, expect, test, vi } from "vitest";
import { type Outcome, RequestCounter } from "../../src/worker/store/request-counts.ts";
import { memoryDeployment } from "../support/memory/deployment.ts";

const PUT: Outcome = { operation: "PutObject", status: 200, code: null, receivedBytes: 10, sentBytes: 0 };

afterEach(() => void vi.useRealTimers());

async function deployment() {
  const found = await memoryDeployment();
  vi.useFakeTimers();
  const scrape = async (isolate = new RequestCounter()) =>
    Object.fromEntries(
      (await isolate.totals(found.runtime)).map(({ measure, detail, total }) => [
        `${measure} ${detail}`.trim(),
        total,
      ]),
    );
  return { ...found, scrape };
}

test("isolates add their counts up, each with one write for any number of requests", async () => {
  const { runtime, d1, scrape } = await deployment();
  const writes = d1.history.length;
  for (const isolate of [new RequestCounter(), new RequestCounter()]) {
    for (let number = 0; number < 500; number++) isolate.count(PUT, runtime);
    isolate.count({ ...PUT, status: 403, code: "AccessDenied", receivedBytes: 0 }, runtime);
  }
  expect(await scrape()).toEqual({});
  await vi.advanceTimersByTimeAsync(60_000);
  expect(await scrape()).toEqual({
    "requests 2xx": 1000,
    "requests 4xx": 2,
    "errors AccessDenied": 2,
    received: 10_000,
  });
  expect(d1.history.length).toBe(writes + 2);
});

test.each(["lands", "does not land"])("a write that fails and %s is counted once", async (fate) => {
  const { runtime, wire, scrape } = await deployment();
  const [isolate, { call }] = [new RequestCounter(), wire];
  wire.call = async (_, effect) => {
    if (fate === "lands") effect();
    throw new Error("D1 is overloaded.");
  };
  const burst = async () => {
    for (let number = 0; number < 10; number++) isolate.count(PUT, runtime);
    await vi.advanceTimersByTimeAsync(20_000);
  };
  await burst();
  wire.call = call;
  await burst();
  expect(await scrape()).toEqual({ "requests 2xx": 20, received: 200 });
});

test("sparse requests share a write, a scrape brings the rest, and a server error does not wait", async () => {
  const { runtime, d1, scrape } = await deployment();
  const [isolate, writes] = [new RequestCounter(), d1.history.length];
  for (let number = 0; number < 25; number++) {
    isolate.count(PUT, runtime);
    await vi.advanceTimersByTimeAsync(60_000);
  }
  expect(d1.history.length).toBe(writes + 2);
  expect(await scrape(isolate)).toMatchObject({ "requests 2xx": 25 });
  isolate.count({ ...PUT, status: 503, code: "SlowDown" }, runtime);
  await vi.advanceTimersByTimeAsync(20_000);
  expect(await scrape()).toMatchObject({ "errors SlowDown": 1 });
});
