// The local queue delivers one message at a time. These run in the simulation's world, where jobs overlap.

import { expect, onTestFinished, test, vi } from "vitest";
import { migrate } from "../../../src/worker/core/migrations.ts";
import { chunksOf } from "../../../src/worker/core/streams.ts";
import { extendDigest } from "../../../src/worker/delta/digest.ts";
import { schedulePacking } from "../../../src/worker/jobs/packer/index.ts";
import { createBucketSteps } from "../../../src/worker/store/buckets.ts";
import { forgetAll, recall, remember } from "../../../src/worker/store/unpack/memory-cache.ts";
import * as client from "../../simulation/client.ts";
import { Dice } from "../../simulation/dice.ts";
import { Scheduler } from "../../simulation/scheduler.ts";
import { World } from "../../simulation/world.ts";
import { edited, KiB, noise, sha256 } from "../../support/data.ts";
import { MemoryD1 } from "../../support/memory/d1.ts";
import { MemoryR2 } from "../../support/memory/r2.ts";
import { installWorkerdStreams } from "../../support/memory/streams.ts";

const { STRETCH } = vi.hoisted(() => ({ STRETCH: 256 * 1024 }));
vi.mock("../../../src/worker/delta/digest.ts", async (original) => ({
  ...(await original()),
  DIGEST_STRETCH_BYTES: STRETCH,
}));

const BUCKET = "releases";
const APP = noise(80 * KiB);
let worlds = 0;

async function newWorld(variables: Record<string, string> = {}) {
  const dice = new Dice(++worlds);
  // The isolate's state outlives a world, so each begins after the last has ended.
  const scheduler = new Scheduler(Date.UTC(2030, worlds));
  const world = new World({ dice, scheduler, variables, d1: new MemoryD1(), r2: new MemoryR2() });
  onTestFinished(scheduler.install(dice));
  installWorkerdStreams();
  vi.stubGlobal("console", { ...console, log() {}, error() {} });
  const settle = <T>(work: Parameters<typeof world.run<T>>[0]) => scheduler.finish(world.run(work));
  await settle(async (runtime) => {
    await migrate(runtime.db);
    await runtime.db.commit(createBucketSteps(BUCKET, client.OWNERSHIP));
  });
  const send = (key: string, bytes: Uint8Array) =>
    world.run((runtime) => client.put(runtime, { bucket: BUCKET, key }, bytes));
  return {
    world,
    settle,
    send,
    add: (key: string, bytes: Uint8Array) => scheduler.finish(send(key, bytes)),
    read: async (key: string) =>
      sha256((await settle((runtime) => client.get(runtime, { bucket: BUCKET, key }))) ?? ""),
    contents: () =>
      world.d1.all<{ status: string; damage: null; sha256: string }>("SELECT * FROM contents ORDER BY id"),
  };
}

test.each([1, 2, 3, 4])("ten overlapping jobs in as many lanes agree on one reference (%i)", async () => {
  const { world, send, contents } = await newWorld();
  await world.scheduler.finish(
    Promise.all([..."klmnopqrst"].map((name) => send(`${name}/app`, edited(APP, name)))),
  );
  expect(contents().filter(({ status }) => status === "packed")).toHaveLength(9);
  expect(world.surprises).toEqual([]);
});

test("the oldest of a series becomes its reference, in whatever order the messages come", async () => {
  const { world, send, contents } = await newWorld();
  const inOrder = async () => {
    for (let build = 0; build < 10; build++) await send(`v${build}/app`, edited(APP, build));
  };
  await world.scheduler.finish(inOrder());
  expect(contents().map(({ status }) => status)).toEqual(["nothing-similar", ...Array(9).fill("packed")]);
});

test("a twin and a reference whose key is missing are neither used nor taken for damaged", async () => {
  const { world, add, read, contents } = await newWorld({ VARVE_ENCRYPTION_KEY: "aa".repeat(32) });
  await add("app-1", APP);
  world.variables.VARVE_ENCRYPTION_KEY = "bb".repeat(32);
  await add("app-2", APP);
  await add("app-3", edited(APP, 3));
  expect(contents()).toMatchObject([{ damage: null }, { status: "nothing-similar" }, { status: "packed" }]);
  expect(await read("app-3")).toBe(sha256(edited(APP, 3)));
});

test("a job waits for its own content's key, however long that takes", async () => {
  const { world, settle, send, contents } = await newWorld({ VARVE_ENCRYPTION_KEY: "aa".repeat(32) });
  await world.scheduler.finish(send("app", APP).then(() => (world.variables.VARVE_ENCRYPTION_KEY = "")));
  const round = async () => {
    await world.scheduler.finish(world.scheduler.sleep(600_000));
    await settle(schedulePacking);
  };
  for (let rounds = 0; rounds < 12; rounds++) await round();
  expect(contents()).toMatchObject([{ status: "pending", damage: null }]);
  world.variables.VARVE_ENCRYPTION_KEY = "aa".repeat(32);
  await round();
  expect(contents()).toMatchObject([{ status: "nothing-similar" }]);
});

test("contents of several stretches get a chained digest, and are merged by it", async () => {
  const { settle, read, contents } = await newWorld();
  const bytes = noise(2 * STRETCH + 1000);
  for (const key of ["first", "second"]) {
    await settle(async (runtime) => {
      const place = { bucket: BUCKET, key };
      const upload = await client.beginUpload(runtime, place);
      await client.uploadPart(runtime, place, upload, 1, bytes);
      await client.complete(runtime, place, upload, [bytes]);
    });
  }
  let digest: string | null = null;
  for (const at of [0, STRETCH, 2 * STRETCH])
    digest = await extendDigest(digest, chunksOf(bytes.subarray(at, at + STRETCH)));
  expect(contents()).toMatchObject([{ sha256: digest, version_count: 2 }]);
  expect(await read("second")).toBe(sha256(bytes));
});

test("a bad page in the isolate's memory is fetched again, and nothing is marked as damaged", async () => {
  const { world, add, read, contents } = await newWorld();
  await add("app-1", APP);
  await add("app-2", edited(APP, 2));
  const [{ id }] = world.d1.all<{ id: string }>("SELECT id FROM contents WHERE dependent_count > 0");
  forgetAll();
  remember(`${id} 0 raw`, noise(APP.length, "wrong"));
  expect(await read("app-2")).toBe(sha256(edited(APP, 2)));
  expect(recall(`${id} 0 raw`)).toBeNull();
  expect(contents()).toMatchObject([{ damage: null }, { damage: null }]);
});
