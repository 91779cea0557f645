import { expect, onTestFinished, test, vi } from "vitest";
import { health } from "../../src/worker/api/health.ts";
import { environmentFor, run } from "../cli/support.ts";
import { startProxy } from "../client/proxy.ts";
import { memoryDeployment } from "../support/memory/deployment.ts";
import { useServer } from "../support/server.ts";

const server = useServer();

test("the status gives the size that D1 reports, and health has nothing to warn of", async () => {
  const { index } = await server.api("GET", "/admin/upkeep");
  expect(index).toMatchObject({ limit_bytes: 10e9, warning: null });
  expect(index.bytes).toBeGreaterThan(100_000);
  expect(await (await fetch(`${server.url}/_/health`)).json()).toEqual({ status: "ok" });
});

test("health warns past 80% of 10 GB, and when D1 does not answer", async () => {
  const { runtime, d1, wire } = await memoryDeployment();
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers());
  const warningsLater = async (bytes: number) => {
    d1.bytes = bytes;
    vi.advanceTimersByTime(61_000);
    return (await health(runtime)).warnings?.map(({ code }) => code);
  };
  expect(await warningsLater(8e9)).toBeUndefined();
  expect(await warningsLater(8e9 + 1)).toEqual(["IndexNearlyFull"]);

  wire.call = () => Promise.reject(new Error("D1 DB is overloaded."));
  expect(await warningsLater(0)).toEqual(["IndexUnreachable"]);
});

test("varve admin status shows how full the index is, and its warning", async () => {
  const status = await server.api("GET", "/admin/upkeep");
  const index = { ...status.index, bytes: 8.5e9, warning: "Nearly full." };
  const body = Buffer.from(JSON.stringify({ ...status, index }));
  const endpoint = await startProxy(server.url, () => ({ status: 200, headers: {}, body }));
  const { out } = await run(["admin", "status"], { environment: environmentFor(endpoint) });
  expect(out).toMatch(/^Index: +7.9 GiB, 85% of what D1 holds\nWarning: +Nearly full.$/m);
});
