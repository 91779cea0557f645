// A snapshot and the journal give the index back row for row, whatever moment it was rolled back to.

import { describe, expect, onTestFinished, test } from "vitest";
import { SCRUB_STATUS } from "../../../src/worker/api/maintenance/status.ts";
import { beginScrub } from "../../../src/worker/jobs/maintenance/scrub.ts";
import { recover } from "../../../src/worker/jobs/recovery/index.ts";
import { changeBucketSteps, createBucketSteps, deleteBucket } from "../../../src/worker/store/buckets.ts";
import { PAGE } from "../../../src/worker/store/maintenance/table-pages.ts";
import { abortUpload } from "../../../src/worker/store/uploads.ts";
import { changeVersion, versionQuery } from "../../../src/worker/store/versions.ts";
import * as client from "../../simulation/client.ts";
import { edited, KiB, noise } from "../../support/data.ts";
import { BUCKET, counting, type Deployment, memoryDeployment } from "../../support/memory/deployment.ts";
import {
  at,
  bookmark,
  damage,
  dump,
  expectExactRecovery,
  invocation,
  maintain,
  packAll,
  recoverFully,
  rolledBack,
  ship,
  snapshot,
  textOf,
  useQuietClock,
} from "../../support/memory/history.ts";
import { MemoryR2 } from "../../support/memory/r2.ts";
import { INSERT_VERSIONS } from "../../support/version-rows.ts";

const wait = useQuietClock();
const FIRST = noise(8 * KiB);
const SETTINGS = { VARVE_MIN_DELTA_BYTES: "1024", VARVE_GC_GRACE_SECONDS: "0" };

const start = (variables = {}) => memoryDeployment(new MemoryR2(), [], { ...SETTINGS, ...variables });

function put({ runtime }: Deployment, key: string, body: string | Uint8Array, bucket = BUCKET) {
  return client.put(runtime, { bucket, key }, Buffer.from(body));
}

function run({ runtime }: Deployment, ...statements: string[]) {
  return runtime.db.commit(statements.map((text) => ({ text, values: [] })));
}

async function newBucket({ runtime }: Deployment, name: string, versioned = false) {
  await runtime.db.commit(createBucketSteps(name, client.OWNERSHIP));
  const bucket = await client.bucketOf(runtime, name);
  if (versioned) await runtime.db.commit(changeBucketSteps(bucket, { versioning: "Enabled" }));
  return bucket;
}

const USER = "INSERT INTO users (id, name, created_at) VALUES ('u', 'ci', 1)";
const KEY = "INSERT INTO access_keys (id, user_id, sealed_secret, created_at) VALUES ('k', 'u', 'sealed', 1)";

/** Something of every kind. `pause` is called between any two of them. */
async function busyDay(deployment: Deployment, pause: () => Promise<unknown>) {
  const { runtime } = deployment;
  const kept = at("odd \"ü😀'", "versioned");
  let upload: Awaited<ReturnType<typeof client.beginUpload>>;
  const day = [
    () => newBucket(deployment, "versioned", true),
    () => run(deployment, USER, KEY, "INSERT INTO user_groups (name, created_at) VALUES ('Ops', 1)"),
    () => run(deployment, `INSERT INTO roles VALUES ('r', 'ci', 'first', '{"users":["ci"],"groups":[]}', 1)`),
    () => run(deployment, "UPDATE roles SET stamp = 'second'"),
    () => run(deployment, "INSERT INTO memberships VALUES ('u', 'Ops', 0)"),
    () => run(deployment, "INSERT OR REPLACE INTO memberships VALUES ('u', 'OPS', 1)"),
    () => put(deployment, "app-1", FIRST),
    () => put(deployment, "app-2", edited(FIRST, 2)),
    () => put(deployment, "twin", FIRST),
    () => packAll(deployment),
    () => put(deployment, "empty", ""),
    () => put(deployment, kept.key, "one", kept.bucket),
    () => put(deployment, kept.key, "two", kept.bucket),
    async () => client.remove(runtime, { ...kept, ...(await client.remove(runtime, kept)) }),
    async () =>
      client.link(runtime, at("copy"), (await client.find(runtime, at("app-2"))) ?? expect.fail(), "e"),
    async () => {
      const version = (await runtime.db.read(versionQuery(BUCKET, at("copy")))) ?? expect.fail();
      const change = { tags: [["a", "b"]] as [string, string][], ownership: { mode: "750" } };
      await changeVersion(runtime, await client.bucketOf(runtime, BUCKET), version, change);
    },
    async () => {
      upload = await client.beginUpload(runtime, at("parts"));
    },
    () => client.uploadPart(runtime, at("parts"), upload, 1, Buffer.from("replaced")),
    () => client.uploadPart(runtime, at("parts"), upload, 1, edited(FIRST, 3)),
    () => client.complete(runtime, at("parts"), upload, [edited(FIRST, 3)]),
    async () => {
      upload = await client.beginUpload(runtime, at("aborted"));
      await client.uploadPart(runtime, at("aborted"), upload, 1, Buffer.from("aborted"));
    },
    () => abortUpload(runtime, upload),
    async () =>
      client.uploadPart(runtime, at("open"), await client.beginUpload(runtime, at("open")), 1, FIRST),
    () => client.put(runtime, at("empty"), FIRST, { conditions: { ifNoneMatch: ["*"] } }).catch(() => null),
    () => put(deployment, "app-2", "overwritten"),
    () => client.remove(runtime, at("app-1")),
    () => client.remove(runtime, kept),
    async () => deleteBucket(runtime, await newBucket(deployment, "gone")),
    () => run(deployment, "DELETE FROM memberships", "UPDATE access_keys SET disabled = 1"),
    () => packAll(deployment),
  ];
  for (const act of day) {
    await act();
    await pause();
  }
}

function shortPages() {
  const { rows } = PAGE;
  PAGE.rows = 2;
  onTestFinished(() => {
    PAGE.rows = rows;
  });
}

describe("the index comes back exactly", () => {
  test("from the journal alone, and from a rollback to any moment", async () => {
    const deployment = await start();
    const moments = [[], bookmark(deployment)];
    await busyDay(deployment, async () => {
      moments.push(bookmark(deployment));
      if (moments.length % 3 === 0) await ship(deployment);
    });
    for (const history of moments) await expectExactRecovery(deployment, history);
  });

  test("from a rollback into the shipping of a piece", async () => {
    const deployment = await start();
    await put(deployment, "deleted", "x");
    const from = bookmark(deployment).length;
    await ship(deployment);
    const upTo = bookmark(deployment).length;
    await client.remove(deployment.runtime, at("deleted"));
    for (let length = from; length <= upTo; length++) {
      await expectExactRecovery(deployment, bookmark(deployment).slice(0, length));
    }
  });

  test("after the journal has been pruned and garbage collected, encrypted, with short and empty listings", async () => {
    const deployment = await start({ VARVE_ENCRYPTION_KEY: "aa".repeat(32) });
    deployment.r2.shortListings = true;
    const moments = [[], bookmark(deployment)];
    let acts = 0;
    await busyDay(deployment, async () => {
      if (++acts % 6 !== 0) return;
      moments.push(bookmark(deployment));
      await maintain(deployment);
    });
    expect(deployment.r2.keys("journal/")).not.toContain("journal/000000000001");
    for (const history of moments) await expectExactRecovery(deployment, history);
  });

  test("from a snapshot whose every page saw another state", async () => {
    shortPages();
    const deployment = await start();
    const { wire, d1 } = deployment;
    const running = () =>
      JSON.stringify(d1.all("SELECT value -> 'running' FROM state WHERE name = 'snapshots'"));
    for (const key of "abcdefghijklmnopqrstuvwxyz") await put(deployment, key, key);
    // The snapshot gets one page further after each act.
    let resume = () => {};
    let paused = Promise.withResolvers<void>();
    let seen = running();
    const slow = { ...deployment, wire: { ...wire } };
    const pace: typeof wire.call = async (_, effect) => {
      if (running() !== seen) {
        seen = running();
        paused.resolve();
        await new Promise<void>((resolve) => {
          resume = resolve;
        });
      }
      return effect();
    };
    slow.wire.call = pace;
    const saving = snapshot({ ...slow, runtime: invocation(slow) });
    await busyDay(deployment, async () => {
      await Promise.race([paused.promise, saving]);
      paused = Promise.withResolvers();
      resume();
    });
    slow.wire.call = wire.call;
    resume();
    await saving;
    const recovered = await expectExactRecovery(deployment);
    expect(recovered.d1.all("SELECT 1 FROM state WHERE value ->> '$.snapshot.pages' > 20")).toHaveLength(1);
  });

  test("after a second loss, with or without a write in between", async () => {
    const deployment = await start();
    await busyDay(deployment, async () => {});
    const once = await expectExactRecovery(deployment);
    const twice = await expectExactRecovery(once);
    await put(twice, "later", "x");
    await expectExactRecovery(twice);
  });

  test("with a row of nearly 2 MB, and with a commit of several pieces", async () => {
    const deployment = await start();
    await put(deployment, "large", "x");
    await put(deployment, "copied", "y");
    const quotes = `json_object('parts', replace(hex(zeroblob(450000)), '00', '"'), 'more', hex(zeroblob(500000)))`;
    await run(
      deployment,
      `UPDATE versions SET attributes = ${quotes} WHERE key = 'large'`,
      `${counting(4100)} ${INSERT_VERSIONS} SELECT bucket_id, key || i, seq, 1, 1, content_id, size, etag, 0, NULL,
        ownership, tags, attributes FROM n, versions WHERE key = 'copied'`,
    );
    const bytes = "octet_length(row) + coalesce(octet_length(large), 0)";
    expect(deployment.d1.all(`SELECT 1 FROM changes WHERE ${bytes} BETWEEN 1.9e6 AND 2e6`)).toHaveLength(1);
    await expectExactRecovery(deployment);

    // Half a commit is not replayed.
    deployment.r2.objects.delete(deployment.r2.keys("journal/").at(-1) ?? "");
    const torn = await rolledBack(deployment);
    await recoverFully(torn);
    expect(torn.d1.all("SELECT key FROM versions WHERE key GLOB 'copied?*'")).toEqual([]);
  });
});

describe("writes that were acknowledged after a rollback are kept", () => {
  test("beside and on top of those that the rollback undid", async () => {
    const deployment = await start();
    await newBucket(deployment, "versioned", true);
    await run(deployment, USER, KEY);
    for (const key of ["overwritten", "deleted", "source"]) await put(deployment, key, `old ${key}`);
    const doomed = await newBucket(deployment, "doomed");
    await ship(deployment);
    const moment = bookmark(deployment);
    await newBucket(deployment, "first");
    for (const bucket of ["first", "versioned"]) await put(deployment, "file", "undone", bucket);
    for (const key of ["overwritten", "deleted"]) await put(deployment, key, "undone");
    await client.remove(deployment.runtime, at("source"));
    await deleteBucket(deployment.runtime, doomed);
    await run(deployment, "DELETE FROM access_keys");
    await ship(deployment);

    const forked = await rolledBack(deployment, moment);
    const { runtime } = forked;
    await newBucket(forked, "second");
    for (const bucket of ["second", "versioned", "doomed"]) await put(forked, "file", "later", bucket);
    await put(forked, "overwritten", "later");
    await client.remove(runtime, at("deleted"));
    await client.link(runtime, at("copy"), (await client.find(runtime, at("source"))) ?? expect.fail(), "e");
    await run(forked, "UPDATE access_keys SET last_used_at = 5", "UPDATE users SET rules = '[1]'");
    await expect(ship(forked)).rejects.toThrow(/behind R2/);
    await expect(put(forked, "refused", "")).rejects.toMatchObject({ status: 503 });

    expect(await recoverFully(forked)).toEqual([]);
    const places = ["first/file", "second/file", "versioned/file", "doomed/file"].concat(
      ["overwritten", "deleted", "source", "copy", "file"].map((key) => `${BUCKET}/${key}`),
    );
    const read = (place: string) => textOf(forked, place.split("/")[1] ?? "", place.split("/")[0]);
    expect(await Promise.all(places.map(read))).toEqual([
      ...["undone", "later", "later", "later"],
      ...["later", null, null, "old source", null],
    ]);
    expect(dump(forked)).toMatchObject({ access_keys: [], users: [{ rules: "[1]" }] });
    expect(forked.d1.all("SELECT is_latest FROM versions WHERE NOT is_null ORDER BY seq")).toEqual([
      { is_latest: 0 },
      { is_latest: 1 },
    ]);
    await expectExactRecovery(forked);
  });

  test("although they were packed against a reference that has been collected", async () => {
    const deployment = await start();
    await put(deployment, "app-1", FIRST);
    await packAll(deployment);
    await ship(deployment);
    const moment = bookmark(deployment);
    const [reference = ""] = deployment.r2.keys("blobs/");
    await client.remove(deployment.runtime, at("app-1"));
    await snapshot(deployment);

    const forked = await rolledBack(deployment, moment);
    await put(forked, "app-2", edited(FIRST, 2));
    await packAll(forked);
    expect(dump(forked).usage).toMatchObject([{ delta_objects: 1 }]);
    forked.r2.objects.delete(reference);
    expect(await recoverFully(forked)).toEqual([]);
    expect(await client.get(forked.runtime, at("app-2"))).toEqual(new Uint8Array(edited(FIRST, 2)));
  });

  test("without changing a namesake's settings, or deleting a bucket that has objects after all", async () => {
    const deployment = await start();
    const emptied = await newBucket(deployment, "emptied");
    await ship(deployment);
    const moment = bookmark(deployment);
    await newBucket(deployment, "namesake");
    for (const bucket of ["emptied", "namesake"]) await put(deployment, "undone", "undone", bucket);
    await ship(deployment);

    const forked = await rolledBack(deployment, moment);
    await deleteBucket(forked.runtime, await newBucket(forked, "fleeting"));
    await newBucket(forked, "namesake", true);
    await put(forked, "later", "later", "namesake");
    await deleteBucket(forked.runtime, emptied);
    expect(await recoverFully(forked)).toMatchObject([{ detail: expect.stringContaining("made again") }]);
    expect(dump(forked).buckets).toEqual(dump(deployment).buckets);
    expect(await textOf(forked, "undone", "emptied")).toBe("undone");
    expect([await textOf(forked, "undone", "namesake"), await textOf(forked, "later", "namesake")]).toEqual([
      "undone",
      "later",
    ]);
  });

  test("without giving a deleted bucket's uploads to the next one of its name", async () => {
    const deployment = await start();
    await client.beginUpload(deployment.runtime, at("open"));
    await ship(deployment);
    const moment = bookmark(deployment);
    await newBucket(deployment, "undone");
    await ship(deployment);

    const forked = await rolledBack(deployment, moment);
    await deleteBucket(forked.runtime, deployment.bucket);
    await newBucket(forked, BUCKET);
    await recoverFully(forked);
    expect(dump(forked).uploads).toEqual([]);
  });

  test("but for an upload that both sides completed, with other parts", async () => {
    const deployment = await start();
    const upload = await client.beginUpload(deployment.runtime, at("file"));
    const finish = async ({ runtime }: Deployment, text: string) => {
      await client.uploadPart(runtime, at("file"), upload, 1, Buffer.from(text));
      await client.complete(runtime, at("file"), upload, [Buffer.from(text)]);
    };
    await ship(deployment);
    const moment = bookmark(deployment);
    await finish(deployment, "first");
    await ship(deployment);
    const forked = await rolledBack(deployment, moment);
    await finish(forked, "other");
    expect(await recoverFully(forked)).toMatchObject([{ kind: "not-restored", key: "file" }]);
    expect(dump(forked)).toEqual(dump(deployment));
    expect(await textOf(forked, "file")).toBe("first");
  });

  test("and a name that both sides gave to a user is reported, without holding up the rest", async () => {
    const deployment = await start();
    await ship(deployment);
    const moment = bookmark(deployment);
    await run(deployment, USER);
    await ship(deployment);
    const forked = await rolledBack(deployment, moment);
    await run(
      forked,
      USER.replace("'u'", "'v'"),
      KEY.replace("'u'", "'v'"),
      USER.replace("'u', 'ci'", "'w', 'other'"),
    );
    expect(await recoverFully(forked)).toMatchObject([
      { kind: "not-restored", detail: expect.stringMatching(/^ci in users/) },
    ]);
    expect(dump(forked)).toMatchObject({ users: [{ id: "u" }, { id: "w" }], access_keys: [] });
  });
});

describe("with damage in the archive", () => {
  async function twoSnapshots() {
    const deployment = await start({ VARVE_GC_GRACE_SECONDS: "86400" });
    for (const key of ["first", "second"]) {
      await put(deployment, key, key);
      await snapshot(deployment);
    }
    await put(deployment, "first", "overwritten");
    await ship(deployment);
    const pages = deployment.r2.keys("snapshots/").filter((key) => key.includes("/2/"));
    return { deployment, pages, piece: deployment.r2.keys("journal/").at(-1) };
  }

  test("the older snapshot stands in for the newer", async () => {
    const { deployment, pages } = await twoSnapshots();
    damage(deployment, pages[1]);
    await expectExactRecovery(deployment);
  });

  test("a rolled-back index stands in for what it has seen", async () => {
    const { deployment, piece } = await twoSnapshots();
    const moment = bookmark(deployment);
    await client.remove(deployment.runtime, at("second"));
    damage(deployment, piece);
    await expectExactRecovery(deployment, moment);
  });

  test("a piece that nothing stands in for is reported, and its objects take no real key", async () => {
    const { deployment, piece } = await twoSnapshots();
    await put(deployment, "third", "third");
    await ship(deployment);
    damage(deployment, piece);
    const recovered = await rolledBack(deployment);
    const [unread, salvaged, ...others] = await recoverFully(recovered);
    expect([unread?.kind, salvaged?.kind, others]).toEqual(["not-restored", "salvaged", []]);
    expect(salvaged?.key).toMatch(/^first\.recovered-/);
    const keys = ["first", salvaged?.key ?? "", "third"];
    expect(await Promise.all(keys.map((key) => textOf(recovered, key)))).toEqual([
      "first",
      "overwritten",
      "third",
    ]);
  });

  test.each(["pages", "piece"] as const)(
    "the scrub finds it in %s, and new snapshots replace them",
    async (kind) => {
      const { deployment, ...records } = await twoSnapshots();
      const damaged = [records[kind]].flat();
      for (const key of damaged) damage(deployment, key);
      await beginScrub(deployment.runtime);
      await maintain(deployment);
      expect((await deployment.runtime.db.read(SCRUB_STATUS)).last?.damaged_records).toBe(damaged.length);
      await maintain(deployment);
      expect(deployment.r2.keys("").filter((key) => damaged.includes(key))).toEqual([]);
      await expectExactRecovery(deployment);
    },
  );

  test("a missing blob is reported as lost, unless an earlier form of it is still there", async () => {
    const deployment = await start();
    await put(deployment, "lost", "x");
    await put(deployment, "app-1", FIRST);
    await put(deployment, "app-2", edited(FIRST, 2));
    await packAll(deployment);
    await ship(deployment);
    for (const key of ["lost", "app-2"]) {
      const { id, blobs } = (await client.find(deployment.runtime, at(key)))?.content ?? expect.fail();
      deployment.r2.objects.delete(`blobs/${id}/${blobs[0]?.id}`);
    }
    const recovered = await rolledBack(deployment);
    expect(await recoverFully(recovered)).toMatchObject([{ kind: "lost", key: "lost" }]);
    expect(await client.get(recovered.runtime, at("app-2"))).toEqual(new Uint8Array(edited(FIRST, 2)));
  });
});

test("a write that was never shipped is reported and kept, and is salvaged beside its key on request", async () => {
  const deployment = await start();
  await ship(deployment);
  await put(deployment, "unshipped", "last words");
  const recovered = await rolledBack(deployment);
  expect(await recoverFully(recovered)).toMatchObject([{ kind: "unexplained", key: "unshipped" }]);
  wait(60_000);
  for (const _ of [1, 2]) await maintain(recovered);
  expect(dump(recovered).versions).toEqual([]);
  const [finding] = await recoverFully(recovered, { force: true, salvage: true });
  expect(finding?.key).toMatch(/^unshipped\.recovered-/);
  expect(await textOf(recovered, finding?.key ?? "")).toBe("last words");
});

test("a recovery may be cut short at any batch, before or after it lands", async () => {
  const deployment = await start();
  await busyDay(deployment, async () => {});
  await snapshot(deployment);
  await put(deployment, "later", "x");
  await ship(deployment);
  const recovered = await rolledBack(deployment);
  const phase = () =>
    recovered.d1.all("SELECT 1 FROM state WHERE name = 'recovery' AND value ->> 'phase' = 'done'");
  let attempts = 0;
  for (; phase().length === 0; attempts++) {
    let calls = 0;
    recovered.wire.call = async (_, effect) => {
      if (++calls <= 6 + (attempts % 23)) return effect();
      if (attempts % 2 === 0) effect();
      throw new Error("D1_ERROR: D1 DB is overloaded.");
    };
    await recover(invocation(recovered)).catch((error) => expect(error.status).toBe(503));
    expect(attempts).toBeLessThan(500);
  }
  expect(attempts).toBeGreaterThan(15);
  expect(dump(recovered)).toEqual(dump(deployment));
});
