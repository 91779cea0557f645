// The wrappers are only worth their cost if they refuse.

import { expect, onTestFinished, test, vi } from "vitest";
import type { Env } from "../../../src/worker/core/runtime.ts";
import { memoryKv } from "../memory/caches.ts";
import { MemoryD1 } from "../memory/d1.ts";
import { MemoryR2 } from "../memory/r2.ts";
import type { Wire } from "../memory/wire.ts";
import { useServer } from "../server.ts";
import { strictEnv } from "./bindings.ts";
import { usageOf } from "./control.ts";
import { Invocation, invoke } from "./invocation.ts";

const wire: Wire = { call: async (_, effect) => effect(), glitch: () => false };

function times(count: number, call: () => Promise<unknown>) {
  return Array.from({ length: count }).reduce((done: Promise<unknown>) => done.then(call), Promise.resolve());
}

function select({ DB }: Env, ...values: unknown[]) {
  return DB.batch([DB.prepare(`SELECT ${values.map(() => "length(?)").join(" + ")}`).bind(...values)]);
}

function run(use: (env: Env) => Promise<unknown>) {
  const r2 = new MemoryR2([["blob", { bytes: new Uint8Array(9), uploaded: new Date() }]]);
  const bindings: object = {
    DB: new MemoryD1().binding(wire),
    BLOBS: r2.binding(wire),
    KV: memoryKv(wire),
    JOBS: {},
  };
  const env = strictEnv(bindings as Env, { tick() {}, shift: (time) => time });
  return invoke(new Invocation(), async () => use(env));
}

const LIMITS: [name: string, limit: number, use: (env: Env, amount: number) => Promise<unknown>][] = [
  ["D1 calls", 1000, (env, count) => times(count, () => select(env, 1))],
  ["KV calls", 1000, ({ KV }, count) => times(count, () => KV.get("key", "arrayBuffer"))],
  ["parameters", 100, (env, count) => select(env, ...Array(count).fill(1))],
  ["bytes in a value", 2_000_000, (env, bytes) => select(env, "x".repeat(bytes))],
  ["bytes in a row", 2_000_000, ({ DB }, bytes) => DB.batch([DB.prepare("SELECT zeroblob(?)").bind(bytes)])],
  [
    "calls at once",
    6,
    ({ BLOBS }, count) => Promise.all(Array.from({ length: count }, () => BLOBS.head("blob"))),
  ],
  ["unread bodies", 6, ({ BLOBS }, count) => times(count, () => BLOBS.get("blob"))],
  ["writes to an R2 key", 1, ({ BLOBS }, count) => times(count, () => BLOBS.put("key", "value"))],
  ["keys in a delete", 1000, ({ BLOBS }, count) => BLOBS.delete(Array(count).fill("key"))],
  ["bytes in a KV key", 512, ({ KV }, bytes) => KV.put("k".repeat(bytes), "value")],
];

test.each(LIMITS)("%s are allowed up to %i, and one more is refused and logged", async (_, limit, use) => {
  const logged = vi.spyOn(console, "error").mockReturnValue();
  // As in production, where the clock stands still.
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers().restoreAllMocks());
  await run((env) => use(env, limit));
  await expect(run((env) => use(env, limit + 1))).rejects.toThrow("PLATFORM LIMIT");
  expect(logged).toHaveBeenCalledExactlyOnceWith(expect.stringContaining("PLATFORM LIMIT"));
});

const server = useServer();

test("inside the Worker they count a request's calls and rows", async () => {
  const bucket = await server.newBucket();
  await server.put(bucket, "key", "value");
  const response = await server.fetch(`/${bucket}/key`);
  await response.text();
  const usage = await usageOf(server, response.headers.get("x-amz-request-id"));
  expect(usage).toMatchObject({ sequentialD1Calls: 1, calls: { r2: 1 } });
  expect(usage.rowsRead).toBeGreaterThan(0);
});
