// Jobs as the first release left them in its rows, which name no stage. Each is taken some way by today's code,
// and its progress is then replaced by the fields that the release would have saved there.

import { expect, test, vi } from "vitest";
import { chunksOf } from "../../../src/worker/core/streams.ts";
import { extendDigest } from "../../../src/worker/delta/digest.ts";
import { runPackJob, schedulePacking } from "../../../src/worker/jobs/packer/index.ts";
import * as client from "../../simulation/client.ts";
import { edited, hexText, KiB, noise, sha256 } from "../../support/data.ts";
import { BUCKET, memoryDeployment } from "../../support/memory/deployment.ts";

const { STRETCH } = vi.hoisted(() => ({ STRETCH: 512 * 1024 }));
vi.mock("../../../src/worker/delta/digest.ts", async (original) => ({
  ...(await original()),
  DIGEST_STRETCH_BYTES: STRETCH,
}));
vi.mock("../../../src/worker/delta/slice-sizes.ts", () => ({
  MAX_SEGMENT_WINDOWS: 1,
  WHOLE_SLICE_WINDOWS: 1,
}));

const FIRST = noise(300 * KiB);
const SECOND = edited(FIRST, 2);

async function deployment() {
  const { runtime, d1, wire } = await memoryDeployment();
  const place = (key: string) => ({ bucket: BUCKET, key });
  const contentOf = async (key: string) => (await client.find(runtime, place(key))).content;
  const job = () =>
    d1.all<{ id: string; progress: string }>("SELECT content_id AS id, progress FROM jobs")[0];
  const finish = async () => {
    d1.all("UPDATE jobs SET due_at = 0");
    for (let left = 5; job() && left > 0; left--) await runPackJob(runtime, job().id);
    expect(job()).toBeUndefined();
  };
  return {
    runtime,
    d1,
    contentOf,
    finish,
    send: (key: string, bytes: Buffer) => client.put(runtime, place(key), bytes),
    add: (key: string, bytes: Buffer) => client.put(runtime, place(key), bytes).then(finish),
    async sendInParts(key: string, bytes: Buffer) {
      const upload = await client.beginUpload(runtime, place(key));
      await client.uploadPart(runtime, place(key), upload, 1, bytes);
      await client.complete(runtime, place(key), upload, [bytes]);
    },
    /** Takes the job's lease away once it has saved this stage, with so many blobs written. */
    async runUntil(name: string, blobCount = 0) {
      const { call } = wire;
      wire.call = async (_, effect) => {
        const result = effect();
        const stage = JSON.parse(job()?.progress ?? "{}");
        if (stage.name === name && (stage.written?.blobCount ?? 0) === blobCount)
          d1.all("UPDATE jobs SET lease = NULL");
        return result;
      };
      await runPackJob(runtime, job().id);
      wire.call = call;
      const { survey, limit, written } = JSON.parse(job().progress);
      const [{ blobs }] = d1.all<{ blobs: string }>("SELECT blobs FROM jobs");
      return {
        sketch: survey?.sketch,
        limit,
        written: blobCount > 0 ? written : undefined,
        blobs: JSON.parse(blobs),
      };
    },
    leave: (progress: object) => d1.all("UPDATE jobs SET progress = ?", JSON.stringify(progress)),
    async expectStored(key: string, bytes: Buffer, facts: object) {
      expect(sha256(await client.get(runtime, place(key)))).toBe(sha256(bytes));
      expect(await contentOf(key)).toMatchObject(facts);
      expect(d1.all("SELECT id FROM contents WHERE pin_count > 0")).toEqual([]);
    },
  };
}

test.each(["its own digest", "its twin", "itself, to replace its twin"])(
  "a job that had read one stretch of %s goes on with the next",
  async (what) => {
    const store = await deployment();
    const bytes = noise(STRETCH + KiB);
    const digest = await extendDigest(null, chunksOf(bytes.subarray(0, STRETCH)));
    await store.sendInParts("old", bytes).then(store.finish);
    const old = await store.contentOf("old");
    await store.sendInParts("new", bytes);
    const own = await store.contentOf("new");
    if (what !== "its own digest") store.d1.all("UPDATE contents SET sha256 = ?", old.sha256);
    const read = what === "its twin" ? old : own;
    store.leave({ reading: { contentId: read.id, offset: STRETCH, digest } });
    const get = vi.spyOn(store.runtime.r2, "get");
    await store.finish();
    expect(get.mock.calls[0]).toMatchObject([
      expect.stringContaining(read.id),
      { range: { length: KiB + 4 } },
    ]);
    const kept = what === "itself, to replace its twin" ? own : old;
    await store.expectStored("new", bytes, { id: kept.id, sha256: old.sha256, versionCount: 2 });
  },
);

test.each([
  ["had only found no twin", () => ({ hasNoTwin: true })],
  ["had only a sketch", (sketch: string) => ({ sketch })],
  ["was about to choose", (sketch: string) => ({ sketch, hasNoTwin: true })],
])("a job that %s becomes a delta", async (_, progress) => {
  const store = await deployment();
  await store.add("app-1", FIRST);
  await store.send("app-2", SECOND);
  const { sketch } = await store.runUntil("encoding");
  store.d1.all("UPDATE jobs SET reference_id = NULL");
  store.leave(progress(sketch));
  await store.finish();
  await store.expectStored("app-2", SECOND, { status: "packed" });
});

test("a job that had given up on a reference does not try it again, and keeps its verdict", async () => {
  const store = await deployment();
  await store.add("app-1", FIRST);
  await store.send("app-2", SECOND);
  const { sketch } = await store.runUntil("encoding");
  store.d1.all("UPDATE jobs SET reference_id = NULL");
  store.leave({
    sketch,
    hasNoTwin: true,
    tried: [(await store.contentOf("app-1")).id],
    verdict: "poor-ratio",
  });
  await store.finish();
  await store.expectStored("app-2", SECOND, { status: "poor-ratio" });
});

test.each([0, 1])("a job that had written %i segments keeps them", async (count) => {
  const store = await deployment();
  await store.add("app-1", FIRST);
  await store.send("app-2", SECOND);
  const { blobs, ...learnt } = await store.runUntil("encoding", count);
  store.leave({ ...learnt, hasNoTwin: true });
  await store.finish();
  await store.expectStored("app-2", SECOND, { status: "packed", blobs: [blobs[0] ?? {}, {}] });
});

async function orphaned(first: Buffer) {
  const store = await deployment();
  await store.add("app-1", first);
  await store.add("app-2", edited(first, 2));
  await client.remove(store.runtime, { bucket: BUCKET, key: "app-1" });
  await schedulePacking(store.runtime);
  return store;
}

test("a delta that was found to be a good heir is made whole", async () => {
  const store = await orphaned(FIRST);
  // An assessment would now say no.
  store.d1.all("UPDATE contents SET version_count = 1");
  store.leave({ unpacks: true });
  await store.finish();
  await store.expectStored("app-2", SECOND, { status: "new-reference", referenceId: null });
});

test.each([
  ["repack", 0],
  ["assess", 1],
  ["repack", 1],
])("a job of kind %s that had written %i whole slices goes on uncompressed", async (kind, count) => {
  const store = await orphaned(FIRST);
  const { blobs, sketch, written } = await store.runUntil("unpacking", 1);
  if (count === 0) store.d1.all("UPDATE jobs SET blobs = '[]'");
  store.d1.all("UPDATE jobs SET kind = ?", kind);
  store.leave({ sketch, unpacks: true, written: count > 0 ? written : undefined });
  await store.finish();
  const slices = [count > 0 ? blobs[0] : {}, { length: SECOND.length - 256 * KiB }];
  await store.expectStored("app-2", SECOND, { referenceId: null, blobs: slices });
});

test("a job that only had to publish its sketch does so, and rewrites nothing", async () => {
  const store = await deployment();
  const text = hexText(100 * KiB);
  await store.send("log", text);
  store.d1.all("UPDATE contents SET status = 'poor-ratio'");
  store.d1.all("UPDATE jobs SET kind = 'profile'");
  store.leave({ sketch: "its sketch" });
  await store.finish();
  expect(store.d1.all("SELECT sketch FROM profiles")).toEqual([{ sketch: "its sketch" }]);
  await store.expectStored("log", text, { status: "poor-ratio", blobs: [{ length: text.length }] });
});
