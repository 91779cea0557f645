// The rules that keep the newest releases, on an index in memory, where a test decides what happens between two calls.

import { expect, test } from "vitest";
import type { KeepRule } from "../../../src/contract/expiry.ts";
import { DAY, HOUR } from "../../../src/shared/time.ts";
import { expire } from "../../../src/worker/jobs/maintenance/expire.ts";
import { keepNewest } from "../../../src/worker/jobs/maintenance/keep/index.ts";
import { checkIndex } from "../../../src/worker/jobs/maintenance/trust.ts";
import { previewExpiry } from "../../../src/worker/jobs/preview/index.ts";
import { type BucketChange, changeBucketSteps } from "../../../src/worker/store/buckets.ts";
import { deleteObjects } from "../../../src/worker/store/delete.ts";
import { bucketOf, OWNERSHIP, put } from "../../simulation/client.ts";
import { edited, KiB, noise } from "../../support/data.ts";
import { MemoryD1 } from "../../support/memory/d1.ts";
import { BUCKET, connect, counting, memoryDeployment } from "../../support/memory/deployment.ts";
import {
  at,
  expectExactRecovery,
  maintain,
  packAll,
  recoverFully,
  ship,
  useQuietClock,
} from "../../support/memory/history.ts";
import { INSERT_VERSIONS } from "../../support/version-rows.ts";

const wait = useQuietClock();

async function store(rule: Partial<KeepRule> = {}, change: BucketChange = {}) {
  const deployment = await memoryDeployment();
  const { runtime, d1, bucket, wire } = deployment;
  const verdict = await checkIndex(runtime);
  if (!("trusted" in verdict)) throw new Error(verdict.halted);
  const self = {
    ...deployment,
    change: (next: BucketChange) => runtime.db.commit(changeBucketSteps(bucket, next)),
    keep: (...rules: Partial<KeepRule>[]) =>
      self.change({
        config: {
          keepNewest: rules.map((one) => ({ prefix: "n/", count: 2, by: "folder", min_age_days: 0, ...one })),
        },
      }),
    async write(...keys: string[]) {
      for (const key of keys) await put(runtime, at(key), Buffer.from(key.endsWith("/") ? "" : key));
    },
    /** `count` more objects, all written at once and now. `key` is SQL that may use their number `i`. */
    async plant(count: number, key: string) {
      await self.write("seed");
      d1.all(
        `${counting(count)} ${INSERT_VERSIONS} SELECT bucket_id, ${key}, seq, is_null, 1, content_id, size, etag,
          modified_at, NULL, ownership, tags, attributes FROM n, versions WHERE key = 'seed' AND is_latest`,
      );
      await self.remove("seed");
    },
    remove: (...keys: string[]) =>
      deleteObjects(
        runtime,
        bucket,
        keys.map((key) => ({ key })),
      ),
    openUpload: (key: string) =>
      d1.all(
        "INSERT INTO uploads VALUES (?, ?, ?, 0, ?)",
        key,
        bucket.id,
        key,
        JSON.stringify({ ownership: OWNERSHIP }),
      ),
    round: () => keepNewest(runtime, verdict.trusted),
    keys: () =>
      d1
        .all<{ key: string }>(
          "SELECT key FROM versions WHERE is_latest AND content_id IS NOT NULL ORDER BY key",
        )
        .map(({ key }) => key),
    /** How many objects each folder has. */
    folders: () =>
      Object.fromEntries(
        [...Map.groupBy(self.keys(), (key) => key.split("/")[1])].map(([name, keys]) => [name, keys.length]),
      ),
    async settled() {
      for (let calm = 0; calm < 2; ) calm = (await self.round()).backlog ? 0 : calm + 1;
      return self.keys();
    },
    usage: () =>
      d1.all<{ count: number; size: number }>(
        "SELECT object_count AS count, stored_size AS size FROM usage",
      )[0],
    preview: async () => previewExpiry(runtime.db, await bucketOf(runtime, BUCKET)),
    /** Runs `meanwhile` just before the round's `nth` call. */
    async roundWith(nth: number, meanwhile: () => unknown, round?: () => Promise<unknown>) {
      const { call } = wire;
      let calls = 0;
      wire.call = async (service, effect) => {
        if (++calls === nth) await meanwhile();
        return call(service, effect);
      };
      await (round ?? self.round)().finally(() => {
        wire.call = call;
      });
      expect(calls).toBeGreaterThanOrEqual(nth);
    },
  };
  await self.change(change);
  await self.keep(rule);
  return self;
}

/** A small rule's calls: find it, begin, read, save the ranking, read, and this one. */
const THE_COMMIT = 6;

test("a folder is as new as its newest write, and loose objects and empty folders are no releases", async () => {
  const s = await store();
  await s.write(
    "n/",
    "n/loose",
    "n-old/a/1",
    "n/z/1",
    "n/c/",
    "n/c/1",
    "n/c/d/2",
    "n/é/1",
    "n/b/1",
    "n/z/2",
    "n/empty/",
  );
  expect(await s.settled()).toEqual(["n-old/a/1", "n/", "n/b/1", "n/empty/", "n/loose", "n/z/1", "n/z/2"]);
  expect(s.d1.all("SELECT DISTINCT cause FROM changes WHERE name = 'versions' AND op = 'delete'")).toEqual([
    { cause: "expiry" },
  ]);
  expect(s.d1.all("SELECT actor, target, detail ->> 'objects' AS objects FROM audit")).toEqual([
    { actor: "(maintenance)", target: "bucket/n/", objects: 4 },
  ]);
});

test("by object, each key at any depth is a release, and of a tie the later commit stays", async () => {
  const s = await store({ by: "object" });
  await s.write("n/deep/old", "n/marker/");
  await s.plant(4, "'n/' || (5 - i)");
  expect(await s.settled()).toEqual(["n/1", "n/2", "n/marker/"]);
});

test("what is too young goes once it is old enough, and nothing is read until then", async () => {
  const s = await store({ count: 1, min_age_days: 1 });
  await s.write("n/a/1", "n/b/1");
  wait(HOUR);
  await s.write("n/a/2", "n/c/1");
  expect(await s.settled()).toHaveLength(4);
  await s.write("elsewhere");
  const { calls } = s.runtime.db;
  expect((await s.round()).counts.examined_objects).toBe(0);
  expect(s.runtime.db.calls).toBe(calls + 1);
  wait(DAY - HOUR);
  expect(await s.settled()).toEqual(["elsewhere", "n/a/1", "n/a/2", "n/c/1"]);
  wait(HOUR);
  expect(await s.settled()).toEqual(["elsewhere", "n/c/1"]);
});

test("a folder with an open upload neither goes nor pushes another out", async () => {
  const s = await store({ count: 1 });
  await s.write("n/a/1", "n/b/1", "n/c/1");
  for (const key of ["n/a/big", "n/c/big"]) s.openUpload(key);
  expect(await s.settled()).toHaveLength(3);
  s.d1.all("DELETE FROM uploads");
  expect(await s.settled()).toEqual(["n/c/1"]);
});

type Store = Awaited<ReturnType<typeof store>>;

test.each<[string, (s: Store) => unknown, string[]]>([
  ["nothing", () => null, ["n/b/1", "n/c/1"]],
  ["a new object in the oldest", (s) => s.write("n/a/2"), ["n/a/1", "n/a/2", "n/c/1"]],
  ["an overwrite in the oldest", (s) => s.write("n/a/1"), ["n/a/1", "n/c/1"]],
  ["an upload into the oldest", (s) => s.openUpload("n/a/2"), ["n/a/1", "n/b/1", "n/c/1"]],
  ["the deletion of a kept one", (s) => s.remove("n/c/1"), ["n/a/1", "n/b/1"]],
  ["a higher count", (s) => s.keep({ count: 3 }), ["n/a/1", "n/b/1", "n/c/1"]],
  ["the rule's removal", (s) => s.keep(), ["n/a/1", "n/b/1", "n/c/1"]],
  ["another round", (s) => s.round(), ["n/b/1", "n/c/1"]],
])("between the ranking and the commit comes %s", async (_, meanwhile, left) => {
  const s = await store();
  await s.write("n/a/1", "n/b/1", "n/c/1");
  await s.roundWith(THE_COMMIT, () => meanwhile(s));
  expect(s.keys()).toEqual(left);
  expect(await s.settled()).toEqual(left);
});

test("a ranking by a rule that was since removed and made anew is not used", async () => {
  const s = await store({ by: "object" });
  await s.write("n/a/1", "n/b/1", "n/b/2");
  await s.roundWith(2, async () => {
    await s.keep();
    await s.keep({ by: "folder" });
  });
  expect(await s.settled()).toHaveLength(3);
});

test("a round that finishes an earlier one's pass also answers what was written since", async () => {
  const s = await store();
  await s.write("n/a/1", "n/b/1", "n/c/1");
  await expect(s.roundWith(THE_COMMIT, () => Promise.reject(new Error("Killed.")))).rejects.toThrow();
  await s.write("n/d/1");
  await s.round();
  expect(s.keys()).toEqual(["n/c/1", "n/d/1"]);
});

test("what a longer prefix reaches into is left to its rule", async () => {
  const s = await store();
  await s.keep({ count: 1 }, { prefix: "n/pr/" }, { prefix: "n/db/dump-", by: "object", count: 1 });
  await s.write("n/pr/1/x", "n/pr/2/x", "n/db/dump-1", "n/db/dump-2", "n/a/1", "n/b/1", "n/pr/3/x");
  await s.round();
  expect(s.keys()).toEqual(["n/b/1", "n/db/dump-2", "n/pr/2/x", "n/pr/3/x"]);
});

const TAGGED = JSON.stringify([["kind", 'é "temp"']]);

test.each<[string, (s: Store) => unknown, string[]]>([
  ["nothing", () => null, []],
  ["the rule's removal", (s) => s.change({ config: { lifecycle: null } }), ["a", "b"]],
  ["an overwrite", (s) => s.write("a"), ["a"]],
  ["the removal of a tag", (s) => s.d1.all("UPDATE versions SET tags = '[]' WHERE key = 'a'"), ["a"]],
])("between a lifecycle rule's judgement and its commit comes %s", async (_, meanwhile, left) => {
  const rules = [{ id: "temp", enabled: true, tags: JSON.parse(TAGGED), expiration: { days: 1 } }];
  const s = await store({}, { config: { lifecycle: { rules } } });
  await s.write("a", "b");
  s.d1.all("UPDATE versions SET tags = ?", TAGGED);
  wait(2 * DAY);
  // Before the commit come the cursors, two calls about uploads, the bucket and its page.
  await s.roundWith(
    6,
    () => {
      expect(s.keys()).toHaveLength(2);
      return meanwhile(s);
    },
    () => expire(s.runtime),
  );
  expect(s.keys()).toEqual(left);
});

test("a halted index loses nothing", async () => {
  const s = await store();
  await s.write("n/a/1", "n/b/1", "n/c/1");
  await s.roundWith(THE_COMMIT, () => s.d1.all(`INSERT OR REPLACE INTO state VALUES ('halt', '"Lost."')`));
  expect(s.keys()).toHaveLength(3);
});

test("a folder that gains an object just after its page was ranked still counts once", async () => {
  const s = await store();
  await s.write("n/c/1", "n/b/1");
  await s.plant(5000, "'n/a/' || i");
  await s.roundWith(5, () => s.write("n/a/z"));
  await s.settled();
  expect(s.folders()).toEqual({ a: 5001, b: 1 });
});

async function halfDeleted() {
  const s = await store();
  await s.write("n/b/older");
  await s.plant(3500, "'n/a/' || i");
  await s.write("n/c/1", "n/d/1");
  expect(await s.preview()).toMatchObject({
    deleted: { count: 3501 },
    keep_newest: [{ going: 2, releases: 4 }],
  });
  expect((await s.round()).backlog).toBe(true);
  expect(s.folders()).toEqual({ a: 500, b: 1, c: 1, d: 1 });
  return s;
}

test("a half-deleted folder takes no whole one's place when a client deletes a kept one", async () => {
  const s = await halfDeleted();
  await s.remove("n/d/1");
  await s.settled();
  expect(s.folders()).toEqual({ a: 500, b: 1, c: 1 });
  await s.write("n/e/1");
  expect(await s.settled()).toEqual(["n/c/1", "n/e/1"]);
});

test("a half-deleted folder is still known after a recovery", async () => {
  const s = await halfDeleted();
  await s.remove("n/d/1");
  const { runtime, d1 } = await expectExactRecovery(s);
  const verdict = await checkIndex(runtime);
  const round = "trusted" in verdict && (await keepNewest(runtime, verdict.trusted));
  expect(round.counts).toEqual({ examined_objects: 1004, deleted_objects: 0 });
  expect(d1.all("SELECT folder FROM keep_remnants")).toEqual([{ folder: "n/a/" }]);
});

test("a half-deleted folder that a client has emptied can hold a release again", async () => {
  const s = await halfDeleted();
  await s.remove(...s.keys().filter((key) => key.startsWith("n/a/")));
  await s.settled();
  await s.write("n/a/1");
  expect(await s.settled()).toEqual(["n/a/1", "n/d/1"]);
});

test("a write into a half-deleted folder stops its deletion", async () => {
  const s = await halfDeleted();
  await s.write("n/a/0");
  await s.settled();
  expect(s.folders()).toEqual({ a: 501, c: 1, d: 1 });
});

test("a large folder whose last key is its newest write stays whole", async () => {
  const s = await store({ count: 1 });
  await s.plant(6000, "'n/a/' || i");
  await s.write("n/b/1", "n/a/z");
  await s.settled();
  expect(s.folders()).toEqual({ a: 6001 });
});

test("a round's work is bounded, a huge rule leaves room for a small one, and the preview says that it stopped", async () => {
  const s = await store();
  await s.keep({ prefix: "huge/" }, { count: 1 });
  await s.plant(70_000, "'huge/' || i || '/file'");
  await s.write("n/a/1", "n/b/1");
  const { complete, deleted } = await s.preview();
  expect([complete, deleted.count > 45_000, deleted.count < 69_998]).toEqual([false, true, true]);
  const first = await s.round();
  expect(first).toMatchObject({ backlog: true, counts: { deleted_objects: 1 } });
  expect(first.counts.examined_objects).toBeLessThan(66_000);
  expect((await s.round()).counts.deleted_objects).toBe(3000);
});

test.each(["Enabled", "Suspended"] as const)(
  "with versioning %s it deletes as a client would",
  async (versioning) => {
    const s = await store({ count: 1 });
    await s.write("n/a/null-below");
    await s.change({ versioning: "Enabled" });
    await s.write("n/a/null-below", "n/a/versioned", "n/b/1", "n/gone/1");
    await s.remove("n/gone/1");
    await s.change({ versioning });
    const { deleted, hidden, freed_size } = await s.preview();
    const before = s.usage();
    expect(await s.settled()).toEqual(["n/b/1"]);
    expect([deleted.count, hidden.count]).toEqual([versioning === "Enabled" ? 0 : 1, 2]);
    expect(s.usage()).toEqual({ count: before.count - deleted.count, size: before.size - freed_size });
  },
);

test("the preview frees what the counters and R2 lose, through references and shared bytes", async () => {
  const s = await store();
  const first = noise(100 * KiB, "reference");
  for (const [key, bytes] of [
    first,
    edited(first, 1),
    edited(first, 2),
    edited(first, 2),
    edited(first, 3),
  ].entries()) {
    await put(s.runtime, at(`n/${key}`), bytes);
    await packAll(s);
  }
  const bytesInR2 = async () => {
    for (let day = 0; day < 4; day++) {
      wait(DAY + HOUR);
      await maintain(s);
    }
    const blobs = [...s.r2.objects].filter(([key]) => key.startsWith("blobs/"));
    return blobs.reduce((total, [, { bytes }]) => total + bytes.length, 0);
  };
  const expectTruth = async () => {
    await s.keep();
    const held = await bytesInR2();
    await s.keep({ by: "object", count: 2 });
    const [before, promised] = [s.usage(), await s.preview()];
    await s.settled();
    expect(s.usage()).toEqual({
      count: before.count - promised.deleted.count,
      size: before.size - promised.freed_size,
    });
    expect(await bytesInR2()).toBe(held - promised.freed_size);
    return promised;
  };
  const onlyOneDelta = await expectTruth();
  expect(onlyOneDelta.freed_size).toBeLessThan(10 * KiB);
  expect(onlyOneDelta.still_needed_size).toBeGreaterThan(100 * KiB);
  await s.write("n/unlike-1", "n/unlike-2");
  expect((await expectTruth()).freed_size).toBeGreaterThan(100 * KiB);
});

test("the rules survive a recovery, and run again", async () => {
  const s = await store();
  await s.write("n/c/1", "n/b/1", "n/a/1");
  await ship(s);
  const lost = await connect(s.r2, new MemoryD1());
  await recoverFully(lost);
  const verdict = await checkIndex(lost.runtime);
  if ("trusted" in verdict) await keepNewest(lost.runtime, verdict.trusted);
  expect(lost.d1.all("SELECT key FROM versions ORDER BY key")).toEqual([{ key: "n/a/1" }, { key: "n/b/1" }]);
});
