import { afterEach, expect, test, vi } from "vitest";
import { audit } from "../../src/worker/access/index.ts";

afterEach(() => vi.useRealTimers());

/** How many writes reach the database when a thousand denials, each of another key, come from these addresses. */
function writesFor(addressOf: (index: number) => string) {
  const write = vi.fn();
  const runtime = { db: { write }, defer: () => {} };
  for (let index = 0; index < 1000; index++) {
    const event = { kind: "denial", action: "s3:GetObject", target: `b/${index}` } as const;
    audit({ runtime, clientIp: addressOf(index), requestId: "" }, null, event);
  }
  return write.mock.calls.length;
}

test("a flood costs few writes, and one address does not silence the others", () => {
  vi.useFakeTimers({ now: 0 });
  // 120 entries, and the count of the other 880 each time that it doubles.
  expect(writesFor(() => "192.0.2.1")).toBe(120 + 10);
  expect(writesFor((index) => `2001:db8:${index}::1`)).toBe(480 + 1);
  vi.setSystemTime(60_000);
  expect(writesFor(() => "192.0.2.1")).toBe(120 + 10);
});
