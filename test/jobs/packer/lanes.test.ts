// Who runs when, on a deployment in memory whose queue the test delivers itself.

import { describe, expect, onTestFinished, test, vi } from "vitest";
import type { JobMessage } from "../../../src/worker/core/runtime.ts";
import { CONNECTIONS } from "../../../src/worker/jobs/packer/budget.ts";
import { runPackJob, schedulePacking } from "../../../src/worker/jobs/packer/index.ts";
import { claimJob, MAX_PARALLEL_JOBS } from "../../../src/worker/store/pack-queue/lanes.ts";
import { put } from "../../simulation/client.ts";
import { edited, KiB, noise } from "../../support/data.ts";
import { BUCKET, counting, memoryDeployment } from "../../support/memory/deployment.ts";

async function deployment() {
  const { runtime, d1, wire } = await memoryDeployment();
  const messages: string[] = [];
  vi.spyOn(runtime.queue, "sendBatch").mockImplementation(async (batch) => {
    messages.push(...[...batch].map(({ body }) => body.contentId));
  });
  const count = (rest: string) => d1.all<{ n: number }>(`SELECT count(*) AS n FROM ${rest}`)[0].n;

  /** Wakes the packer once, delivers each further message at once, and gives the most jobs that ran together. */
  async function drain() {
    const running: Promise<void>[] = [];
    let most = 0;
    wire.call = async (_, effect) => {
      await new Promise(setImmediate);
      const result = effect();
      most = Math.max(most, count("jobs WHERE lease IS NOT NULL"));
      return result;
    };
    vi.spyOn(runtime.queue, "send").mockImplementation(async ({ contentId }) => {
      running.push(runPackJob({ ...runtime }, contentId));
    });
    await runPackJob(runtime, d1.all<{ id: string }>("SELECT content_id AS id FROM jobs")[0].id);
    for (const invocation of running) await invocation;
    expect(count("jobs")).toBe(0);
    return most;
  }
  const upload = (key: string, body: Uint8Array) => put(runtime, { bucket: BUCKET, key }, body);
  const addJobs = (jobs: number, key: string) =>
    d1.all(`${counting(jobs)} INSERT INTO jobs (content_id, bucket_id, key, max_ratio, created_at)
      SELECT ${key}, 1, ${key}, 0.5, 0 FROM n`);
  return { runtime, d1, wire, messages, count, drain, upload, addJobs };
}

test("unrelated files of one lane run concurrently in one invocation", async () => {
  const { upload, drain, count } = await deployment();
  for (let photo = 0; photo < 70; photo++) await upload(`IMG_${photo}.jpg`, noise(64 * KiB, photo));
  expect(await drain()).toBe(CONNECTIONS);
  expect(count("contents WHERE status = 'nothing-similar'")).toBe(70);
});

test("a backlog does not fill a queue with one consumer ahead of other lanes", async () => {
  const { runtime, upload, count } = await deployment();
  const queue: string[] = [];
  vi.spyOn(runtime.queue, "send").mockImplementation(async ({ contentId }) => void queue.push(contentId));
  for (let photo = 0; photo < 200; photo++) await upload(`IMG_${photo}.jpg`, noise(64 * KiB, photo));
  await upload("app-1", noise(64 * KiB, "app"));
  expect(queue).toHaveLength(MAX_PARALLEL_JOBS + 1);

  while (count("jobs WHERE key = 'app-1'") > 0) await runPackJob(runtime, queue.shift());
  expect(count("jobs")).toBeGreaterThan(0);
  for (let id = queue.shift(); id; id = queue.shift()) await runPackJob(runtime, id);
  expect(count("jobs")).toBe(0);
});

describe("on a queue that delivers one message at a time", () => {
  /** Every call to D1 takes a second, so that an invocation leaves its lane after a few jobs. */
  async function backlog(files: number) {
    const made = await deployment();
    const { runtime, wire, upload } = made;
    const queue: JobMessage[] = [];
    vi.spyOn(runtime.queue, "send").mockImplementation(async (message) => void queue.push(message));
    vi.spyOn(runtime.queue, "sendBatch").mockImplementation(async (batch) => {
      queue.push(...[...batch].map(({ body }) => body));
    });
    for (let file = 0; file < files; file++) await upload(`IMG_${file}.jpg`, noise(64 * KiB, file));
    vi.useFakeTimers({ toFake: ["Date"] });
    onTestFinished(() => void vi.useRealTimers());
    wire.call = async (_, effect) => {
      vi.setSystemTime(Date.now() + 1000);
      return effect();
    };

    /** Delivers the messages that are waiting now, and tells how many of them got a job done. */
    async function deliver() {
      let turns = 0;
      for (const message of queue.splice(0)) {
        const before = made.count("jobs");
        if (message.job === "pack") await runPackJob(runtime, message.contentId, message.lane);
        if (made.count("jobs") < before) turns++;
      }
      return turns;
    }
    async function jobsLeftOver() {
      while (queue.length > 0) await deliver();
      return made.count("jobs");
    }
    return { ...made, deliver, jobsLeftOver };
  }

  test("a lane drains although the files that its messages name are overwritten", async () => {
    const { upload, jobsLeftOver } = await backlog(2 * MAX_PARALLEL_JOBS + 2);
    for (let file = 0; file < MAX_PARALLEL_JOBS; file++)
      await upload(`IMG_${file}.jpg`, noise(64 * KiB, 100 + file));
    expect(await jobsLeftOver()).toBe(0);
  });

  test("or its next file, between two invocations", async () => {
    const { d1, upload, count, deliver, jobsLeftOver } = await backlog(80);
    await deliver();
    await deliver();
    expect(count("jobs")).toBeGreaterThan(MAX_PARALLEL_JOBS);
    const [{ key }] = d1.all<{ key: string }>("SELECT key FROM jobs ORDER BY rowid");
    await upload(key, noise(64 * KiB, "again"));
    expect(await jobsLeftOver()).toBe(0);
  });

  test("or a claim fails", async () => {
    const { wire, count, deliver, jobsLeftOver } = await backlog(3);
    wire.call = async (_, effect) => {
      if (count("jobs") === 3) return effect();
      wire.call = async (_, later) => later();
      throw new Error("D1_ERROR: D1 DB is overloaded.");
    };
    await expect(deliver()).rejects.toThrow(/unavailable/);
    expect(await jobsLeftOver()).toBe(0);
  });

  test.each(["unrelated files", "duplicates"])(
    "a backlog of %s keeps one turn, however often woken",
    async (kind) => {
      const { runtime, upload, deliver, jobsLeftOver } = await backlog(80);
      if (kind === "duplicates") {
        await jobsLeftOver();
        for (let file = 0; file < 80; file++) await upload(`copy-${file}.jpg`, noise(64 * KiB, file));
      }
      await deliver();
      await deliver();
      for (let round = 0; round < 3; round++) await schedulePacking(runtime);
      await deliver();
      expect([await deliver(), await deliver()]).toEqual([1, 1]);
      expect(await jobsLeftOver()).toBe(0);
    },
  );
});

test("a series runs one at a time, and its first becomes the reference", async () => {
  const { upload, drain, d1 } = await deployment();
  for (let build = 0; build < 8; build++) await upload(`app-${build}`, edited(noise(80 * KiB), build));
  expect(await drain()).toBe(1);
  const whole = d1.all("SELECT key FROM versions JOIN contents ON id = content_id WHERE status <> 'packed'");
  expect(whole).toEqual([{ key: "app-0" }]);
});

test("a series that follows unrelated files in their lane still gets one reference", async () => {
  const { upload, drain, count } = await deployment();
  for (let file = 0; file < 30; file++) await upload(`file-${file}`, noise(64 * KiB, file));
  for (let file = 30; file < 50; file++)
    await upload(`file-${file}`, edited(noise(80 * KiB, "series"), file));
  await drain();
  expect([count("contents WHERE status = 'packed'"), count("contents WHERE dependent_count > 0")]).toEqual([
    19, 1,
  ]);
});

test("an unrelated file takes three calls to D1", async () => {
  const { runtime, upload, drain } = await deployment();
  await upload("IMG_1.jpg", noise(64 * KiB));
  const before = runtime.db.calls;
  await drain();
  // The fourth finds the lane empty.
  expect(runtime.db.calls - before).toBe(4);
});

test("a job whose invocation is spent is paused, loses no attempt, and is woken again", async () => {
  const { runtime, d1, wire, upload, count } = await deployment();
  const queue: string[] = [];
  vi.spyOn(runtime.queue, "send").mockImplementation(async ({ contentId }) => void queue.push(contentId));
  await upload("app-1", noise(64 * KiB));
  const { call } = wire;
  wire.call = async (_, effect) => {
    runtime.db.calls += 1000;
    return effect();
  };
  await runPackJob(runtime, queue.shift());
  expect(d1.all("SELECT lease, attempts FROM jobs")).toEqual([{ lease: null, attempts: 0 }]);
  expect(count("contents WHERE status = 'pending' AND status_detail IS NULL")).toBe(1);

  wire.call = call;
  await runPackJob(runtime, queue.shift());
  expect(count("contents WHERE status = 'nothing-similar'")).toBe(1);
});

test("a claim that is sent twice takes one job", async () => {
  const { runtime, d1, wire, upload, count } = await deployment();
  for (const photo of [1, 2]) await upload(`IMG_${photo}.jpg`, noise(64 * KiB, photo));
  d1.all("UPDATE jobs SET is_free = 1");
  wire.call = async (_, effect) => [effect(), effect()][1];
  expect(await claimJob(runtime, { bucketId: 1, lane: "/IMG_.jpg" })).not.toBeNull();
  expect(count("jobs WHERE lease IS NOT NULL")).toBe(1);
});

test("the first round wakes a series that lies behind 20,000 jobs of another lane", async () => {
  const { runtime, messages, addJobs } = await deployment();
  addJobs(20_000, "'IMG_' || i || '.jpg'");
  addJobs(2, "'app-' || i");
  expect(await schedulePacking(runtime)).toMatchObject({ jobsWoken: 2, backlog: false });
  expect(messages).toEqual(["IMG_1.jpg", "app-1"]);
});

test("many lanes are a backlog until each has been woken once", async () => {
  const { runtime, messages, addJobs } = await deployment();
  addJobs(250, "char(97 + i / 26, 97 + i % 26)");
  const backlogs = [];
  for (let round = 0; round < 3; round++) backlogs.push((await schedulePacking(runtime)).backlog);
  expect(backlogs).toEqual([true, true, false]);
  expect([messages.length, new Set(messages).size]).toEqual([250, 250]);
});

test("orphaned references are a backlog until each has been looked at", async () => {
  const { runtime, d1, count } = await deployment();
  d1.all(`${counting(150)} INSERT INTO orphans SELECT i FROM n`);
  expect([(await schedulePacking(runtime)).backlog, (await schedulePacking(runtime)).backlog]).toEqual([
    true,
    false,
  ]);
  expect(count("orphans")).toBe(0);
});
