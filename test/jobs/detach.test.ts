import { expect, onTestFinished, test, vi } from "vitest";
import { runDetached } from "../../src/worker/jobs/detach.ts";

const answering = (fetch: () => Promise<Response>) => ({ exports: { default: () => ({ fetch }) } });

test.each([
  ["has no exports", {}],
  ["gets no props", answering(async () => new Response("", { status: 404 }))],
  ["cannot call itself", answering(() => Promise.reject(new Error("refused")))],
])("a Worker that %s runs the job in the queue, and says so", async (_, context) => {
  const logged = vi.spyOn(console, "error").mockImplementation(() => undefined);
  onTestFinished(() => logged.mockRestore());
  expect(await runDetached(context as never, { job: "feed", targetId: "t" })).toBe(false);
  expect(JSON.stringify(logged.mock.calls)).toContain("detach a job");
});
