// Sequences of events in which a recovery once lost data, or never ended.

import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { DAY, MINUTE } from "../../../src/shared/time.ts";
import { encryptionStatusQuery } from "../../../src/worker/api/maintenance/status.ts";
import { recover } from "../../../src/worker/jobs/recovery/index.ts";
import { writeBytes } from "../../../src/worker/store/blobs/write.ts";
import { changeBucketSteps } from "../../../src/worker/store/buckets.ts";
import { checkStanding } from "../../../src/worker/store/journal/diagnosis.ts";
import * as client from "../../simulation/client.ts";
import { edited, KiB, noise, sha256 } from "../../support/data.ts";
import { MemoryD1 } from "../../support/memory/d1.ts";
import {
  BUCKET,
  connect,
  counting,
  type Deployment,
  memoryDeployment,
} from "../../support/memory/deployment.ts";
import {
  at,
  bookmark,
  dump,
  expectExactRecovery,
  interrupt,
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

const wait = useQuietClock();
const FIRST = noise(8 * KiB);
const SECOND = edited(FIRST, 2);
const PIECES = [SECOND.subarray(0, 4 * KiB), SECOND.subarray(4 * KiB)];
const SETTINGS = { VARVE_MIN_DELTA_BYTES: "1024", VARVE_GC_GRACE_SECONDS: "0" };
const [OLD_KEY, NEW_KEY] = ["aa".repeat(32), "bb".repeat(32)];

const start = (variables = {}) => memoryDeployment(new MemoryR2(), [], { ...SETTINGS, ...variables });

function put({ runtime }: Deployment, key: string, body: string | Uint8Array) {
  return client.put(runtime, at(key), Buffer.from(body));
}

async function digestOf({ runtime }: Deployment, key: string, bucket = BUCKET) {
  return sha256((await client.get(runtime, { bucket, key })) ?? "");
}

function isAtPhase({ d1 }: Deployment, phase: string) {
  return d1.all("SELECT 1 FROM state WHERE name = 'recovery' AND value ->> 'phase' = ?", phase).length > 0;
}

/** Lets every grace period pass. */
async function settle(deployment: Deployment) {
  for (const _ of [1, 2]) {
    wait(MINUTE);
    expect((await maintain(deployment)).halted).toBeNull();
  }
}

/** A reference, and an upload of a like object that has all its parts. */
async function uploaded(deployment: Deployment) {
  const { runtime } = deployment;
  await put(deployment, "app-1", FIRST);
  await packAll(deployment);
  const upload = await client.beginUpload(runtime, at("app-2"));
  for (const [index, piece] of PIECES.entries())
    await client.uploadPart(runtime, at("app-2"), upload, index + 1, piece);
  return { upload, complete: () => client.complete(runtime, at("app-2"), upload, PIECES) };
}

/** The blobs alone, as the first release leaves them before its first snapshot. */
async function withoutArchive(deployment: Deployment) {
  wait(MINUTE);
  const blobs = [...deployment.r2.objects].filter(([key]) => key.startsWith("blobs/"));
  return connect(new MemoryR2(blobs), new MemoryD1(), deployment.variables);
}

test("bytes that are uploaded again during a recovery are refused, and do not hold it up", async () => {
  const deployment = await start();
  await put(deployment, "app-1", FIRST);
  await snapshot(deployment);
  await put(deployment, "app-2", SECOND);
  await packAll(deployment);
  await put(deployment, "app-2", "overwritten");
  await ship(deployment);

  for (const lost of [await rolledBack(deployment), await withoutArchive(deployment)]) {
    const attempt = interrupt(
      lost,
      () => isAtPhase(lost, "salvage-deltas"),
      () => expect(put(lost, "again", SECOND)).rejects.toMatchObject({ status: 503 }),
    );
    await recoverFully(lost);
    expect(attempt).toHaveBeenCalled();
    expect(await textOf(lost, "app-2")).toBe("overwritten");
    await put(lost, "again", SECOND);
    await packAll(lost);
    await recoverFully(lost, { force: true, salvage: true });
    expect(await digestOf(lost, "again")).toBe(sha256(SECOND));
  }
});

test("an object that cannot be salvaged is reported, and the others are", async () => {
  const deployment = await start();
  for (const key of ["refused", "other"]) await put(deployment, key, key);
  const lost = await withoutArchive(deployment);
  lost.d1.all(
    "CREATE TRIGGER t BEFORE INSERT ON versions WHEN NEW.key = 'refused' BEGIN SELECT RAISE(ABORT, 'no'); END",
  );
  expect(await recoverFully(lost)).toMatchObject([
    { kind: "not-restored", key: "refused" },
    { kind: "salvaged", key: "other" },
    { kind: "unexplained", key: "refused" },
  ]);
});

test.each(["replay", "load", "survey", "save"])(
  "a rollback into a recovery's %s loses no later write",
  async (phase) => {
    const deployment = await start();
    await put(deployment, "early", "early");
    await ship(deployment);
    const recovered = await rolledBack(deployment);
    let moment = bookmark(recovered);
    const note = async () => {
      moment = bookmark(recovered);
    };
    const noted = interrupt(recovered, () => isAtPhase(recovered, phase), note);
    await recoverFully(recovered);
    expect(noted).toHaveBeenCalled();
    await put(recovered, "later", "later");

    const again = await expectExactRecovery(recovered, moment);
    await settle(again);
    expect([await textOf(again, "early"), await textOf(again, "later")]).toEqual(["early", "later"]);
  },
);

describe("a second deployment on the same R2 bucket", () => {
  async function rivals(masterKey: string) {
    const first = await start({ VARVE_MASTER_KEY: OLD_KEY });
    await put(first, "file", "first");
    await settle(first);
    const second = await connect(first.r2, new MemoryD1(), { ...SETTINGS, VARVE_MASTER_KEY: masterKey });
    const before = first.r2.keys("");
    expect((await maintain(second)).halted).toMatch(/^Another index .* owns the R2 bucket/);
    expect(first.r2.keys("")).toEqual(before);
    return { first, second };
  }

  test("is halted and cannot recover, while the first goes on", async () => {
    const { first, second } = await rivals(NEW_KEY);
    await expect(recover(second.runtime)).rejects.toThrow(/another VARVE_MASTER_KEY/);
    await put(first, "later", "later");
    await settle(first);
    expect(await textOf(first, "file")).toBe("first");
  });

  test("with the same secrets takes over every object, and halts the first", async () => {
    const { first, second } = await rivals(OLD_KEY);
    await recoverFully(second);
    await settle(second);
    expect(await textOf(second, "file")).toBe("first");
    expect((await maintain(first)).halted).toMatch(/^Another index/);
    await expect(recover(first.runtime)).rejects.toThrow(/history of its own/);
  });
});

test("a rollback across a key rotation gets the forms in the new key, with the old one dropped", async () => {
  const old = await start({ VARVE_ENCRYPTION_KEY: OLD_KEY });
  await put(old, "file", "text");
  await settle(old);
  const moment = bookmark(old);
  const lasting = { VARVE_GC_GRACE_SECONDS: "86400", VARVE_ENCRYPTION_KEY: NEW_KEY };
  const rotated = await connect(old.r2, old.d1, { ...lasting, VARVE_OLD_ENCRYPTION_KEYS: OLD_KEY });
  const mayDrop = async () =>
    (await rotated.runtime.db.read(encryptionStatusQuery(rotated.runtime.settings))).keys[1]?.may_drop;
  expect(await mayDrop()).toBe(false);
  await maintain(rotated);
  expect([await mayDrop(), rotated.r2.keys("blobs/").length]).toEqual([true, 2]);

  const recovered = await expectExactRecovery({ ...rotated, variables: lasting }, moment);
  await maintain(recovered);
  wait(2 * DAY);
  await settle(recovered);
  expect([await textOf(recovered, "file"), recovered.r2.keys("blobs/").length]).toEqual(["text", 1]);
});

test("a late part of the same size that was refused never becomes the object", async () => {
  const deployment = await start();
  const { upload, complete } = await uploaded(deployment);
  await complete();
  await packAll(deployment);
  await expect(
    client.uploadPart(deployment.runtime, at("app-2"), upload, 2, noise(PIECES[1].length, "late")),
  ).rejects.toMatchObject({ code: "NoSuchUpload" });

  await expectExactRecovery(deployment);
  const lost = await withoutArchive(deployment);
  await recoverFully(lost);
  expect(await digestOf(lost, "app-2")).toBe(sha256(SECOND));
});

test("nor does a stray part of the same size stand in for a lost one", async () => {
  const deployment = await start();
  const { runtime, r2 } = deployment;
  const upload = await client.beginUpload(runtime, at("file"));
  const { blobs } = await client.uploadPart(runtime, at("file"), upload, 1, FIRST);
  await client.complete(runtime, at("file"), upload, [FIRST]);
  const descriptor = { kind: "part" as const, ...at("file"), number: 1 };
  await writeBytes(runtime, `blobs/${upload.id}/`, descriptor, noise(FIRST.length, "stray"));
  r2.objects.delete(`blobs/${upload.id}/${blobs[0]?.id}`);
  expect(await recoverFully(deployment, { force: true })).toMatchObject([
    { kind: "unexplained" },
    { kind: "lost" },
  ]);
});

describe("no object vanishes", () => {
  test("that is empty", async () => {
    const deployment = await start();
    await snapshot(deployment);
    await put(deployment, "empty", "");
    expect(await textOf(await expectExactRecovery(deployment), "empty")).toBe("");
  });

  test("that was completed and merged while the snapshot ran", async () => {
    const deployment = await start();
    await put(deployment, "twin", SECOND);
    const { complete } = await uploaded(deployment);
    const isPastVersions = () =>
      deployment.d1.all("SELECT 1 FROM state WHERE value ->> '$.running.tables[0]' = 'uploads'").length > 0;
    const merged = interrupt(deployment, isPastVersions, () => complete().then(() => packAll(deployment)));
    await snapshot(deployment);
    expect(merged).toHaveBeenCalled();
    expect(deployment.d1.all("SELECT 1 FROM contents WHERE version_count = 2")).toHaveLength(1);
    expect(await digestOf(await expectExactRecovery(deployment), "app-2")).toBe(sha256(SECOND));
  });

  test("in a rollback to just before its Complete", async () => {
    const deployment = await start();
    const { complete } = await uploaded(deployment);
    await snapshot(deployment);
    const moment = bookmark(deployment);
    await complete();
    expect(await digestOf(await expectExactRecovery(deployment, moment), "app-2")).toBe(sha256(SECOND));
  });

  test("under a delete marker that a rollback revives", async () => {
    const deployment = await start();
    const { runtime, bucket } = deployment;
    await runtime.db.commit(changeBucketSteps(bucket, { versioning: "Enabled" }));
    await put(deployment, "file", "text");
    const marker = await client.remove(runtime, at("file"));
    const moment = bookmark(deployment);
    await client.remove(runtime, { ...at("file"), ...marker });
    await snapshot(deployment);
    expect(await textOf(await expectExactRecovery(deployment, moment), "file")).toBe("text");
  });
});

test("force just after a recovery leaves a sound index as it is, and revives no key", async () => {
  const deployment = await start();
  deployment.d1.all("INSERT INTO users (id, name, created_at) VALUES ('u', 'ci', 1)");
  deployment.d1.all(
    "INSERT INTO access_keys (id, user_id, sealed_secret, created_at) VALUES ('k', 'u', 's', 1)",
  );
  await snapshot(deployment);
  const recovered = await expectExactRecovery(deployment);
  recovered.d1.all("DELETE FROM access_keys");
  await put(recovered, "unshipped", "text");
  const before = dump(recovered);
  expect(await recoverFully(recovered, { force: true })).toEqual([]);
  expect(dump(recovered)).toEqual(before);
  await expectExactRecovery(recovered);
});

test("a wrong, empty bucket halts the index until it is mended, and costs no snapshot", async () => {
  const deployment = await start();
  await put(deployment, "file", "text");
  await maintain(deployment);
  const saved = deployment.r2.keys("snapshots/");
  wait(2 * DAY);

  const misbound = await connect(new MemoryR2(), deployment.d1, SETTINGS);
  expect((await maintain(misbound)).halted).toMatch(/^The R2 bucket is empty/);
  await expect(recover(misbound.runtime)).rejects.toThrow(/Bind the right bucket/);
  expect(misbound.r2.keys("")).toEqual([]);

  expect((await maintain(deployment)).halted).toBeNull();
  expect(deployment.r2.keys("snapshots/")).toEqual(expect.arrayContaining(saved));
  await expectExactRecovery(deployment);
});

test("an index whose archive was deleted goes on with force, and keeps what it has", async () => {
  const deployment = await start();
  await put(deployment, "file", "text");
  await maintain(deployment);
  const before = dump(deployment);
  for (const key of deployment.r2.keys("").filter((one) => !one.startsWith("blobs/")))
    deployment.r2.objects.delete(key);
  expect((await maintain(deployment)).halted).toMatch(/has no journal/);
  expect(await recoverFully(deployment, { force: true })).toEqual([]);
  expect(dump(deployment)).toEqual(before);
  await expectExactRecovery(deployment);
});

test("without its journal, a recovery says that it cannot know what came after the snapshot", async () => {
  const deployment = await start();
  await put(deployment, "deleted", "text");
  await snapshot(deployment);
  await client.remove(deployment.runtime, at("deleted"));
  for (const key of deployment.r2.keys("journal/")) deployment.r2.objects.delete(key);
  const recovered = await rolledBack(deployment);
  expect(await recoverFully(recovered)).toMatchObject([
    { kind: "not-restored", detail: expect.stringContaining("The journal is missing") },
  ]);
  await expectExactRecovery(recovered);
});

test("a batch of a recovery that lands twice does its work once", async () => {
  const deployment = await start();
  deployment.d1.all(`${counting(501)} INSERT INTO users (id, name, created_at) SELECT i, i, 1 FROM n`);
  await ship(deployment);
  const recovered = await rolledBack(deployment);
  recovered.wire.call = async (_, effect) => {
    effect();
    return effect();
  };
  expect(await recoverFully(recovered)).toEqual([]);
  expect(dump(recovered)).toEqual(dump(deployment));
});

describe("a store of the first release", () => {
  const folder = path.join(import.meta.dirname, "../../fixtures/v1/plain");
  const read = (name: string) => readFileSync(path.join(folder, name));
  const golden: { key: string; sha256: string }[] = JSON.parse(read("objects.json").toString());

  function releasedR2() {
    const files = readdirSync(path.join(folder, "r2"), { recursive: true, withFileTypes: true }).filter(
      (entry) => entry.isFile(),
    );
    const keys = files.map(({ parentPath, name }) =>
      path.relative(path.join(folder, "r2"), path.join(parentPath, name)),
    );
    const uploadedAt = new Date(Date.now());
    return new MemoryR2(
      keys.map((key) => [key, { bytes: new Uint8Array(read(`r2/${key}`)), uploaded: uploadedAt }]),
    );
  }

  function releasedIndex(...more: string[]) {
    const texts = [...read("index.sql").toString().split(";\n\n").filter(Boolean), ...more];
    return new MemoryD1([{ at: 0, statements: texts.map((text) => ({ text, values: [] })) }]);
  }

  async function expectGolden(deployment: Deployment) {
    for (const { key, sha256: digest } of golden)
      expect(await digestOf(deployment, key, "golden"), key).toBe(digest);
  }

  /** Blobs in the bucket `golden` that no index knows. */
  async function laterWrites(r2: MemoryR2, ...writes: [key: string, body: string][]) {
    const { runtime } = await connect(r2, releasedIndex());
    for (const [key, body] of writes) await client.put(runtime, at(key, "golden"), Buffer.from(body));
  }

  test("is upgraded in place, and recovers before and after its next snapshot", async () => {
    const upgraded = await connect(releasedR2(), releasedIndex(), SETTINGS);
    await ship(upgraded);
    await client.put(upgraded.runtime, at("empty", "golden"), new Uint8Array());
    await expectExactRecovery(upgraded);
    await settle(upgraded);
    await expectGolden(await expectExactRecovery(upgraded));
    expect(upgraded.r2.keys("witnesses/")).toEqual([]);
  });

  test("with the wrong bucket at its upgrade is halted", async () => {
    const { runtime } = await connect(new MemoryR2(), releasedIndex());
    expect((await checkStanding(runtime)).halted).toMatch(/none of the index's oldest data/);
  });

  test("without its index is restored from its snapshot, and later writes are salvaged", async () => {
    const r2 = releasedR2();
    await laterWrites(r2, ["parts", "not saved"], ["twice", "first"], ["twice", "second"]);
    const lost = await connect(r2, new MemoryD1());
    expect((await maintain(lost)).halted).toContain("witness");
    const findings = await recoverFully(lost);
    const texts = await Promise.all(findings.map(({ key }) => textOf(lost, key ?? "", "golden")));
    expect(findings.map(({ key }, index) => [key?.replace(/-\w+$/, ""), texts[index]])).toEqual([
      ["parts.recovered", "not saved"],
      ["twice.recovered", "first"],
      ["twice", "second"],
    ]);
    await expectGolden(lost);
    await expectExactRecovery(lost);
  });

  test("rolled back to after its snapshot keeps what its index knows", async () => {
    const r2 = releasedR2();
    await laterWrites(r2, ["later", "later"]);
    const index = releasedIndex(
      "DELETE FROM witnesses",
      "DELETE FROM users",
      'UPDATE versions SET tags = \'[["a","b"]]\'',
    );
    const recovered = await connect(r2, index);
    expect(await recoverFully(recovered)).toMatchObject([{ kind: "salvaged", key: "later" }]);
    await expectGolden(recovered);
    expect(dump(recovered).users).toEqual([]);
    expect(index.all("SELECT 1 FROM versions WHERE tags <> '[]'")).toHaveLength(golden.length);
  });

  test("whose recovery was half done finishes it, and keeps what was written meanwhile", async () => {
    const half = {
      phase: "restore",
      beganAt: 1,
      cursor: "0 0 0",
      snapshot: { id: "1", beganAt: 1 },
      snapshotVersions: 0,
    };
    const index = releasedIndex(
      ...["DELETE FROM witnesses", "DELETE FROM state", "DELETE FROM versions WHERE key <> 'parts'"],
      ...[
        "UPDATE buckets SET name = 'newcomer'",
        "UPDATE versions SET content_id = NULL, modified_at = 9e12",
      ],
      ...["DELETE FROM contents", "DELETE FROM garbage"],
      `INSERT INTO state VALUES ('recovery', '${JSON.stringify(half)}'), ('halt', '"A recovery is under way."')`,
    );
    const resumed = await connect(releasedR2(), index);
    expect((await maintain(resumed)).halted).toBe("A recovery is under way.");
    expect(await recoverFully(resumed)).toEqual([]);
    await expectGolden(resumed);
    expect(
      index.all("SELECT key FROM versions JOIN buckets ON id = bucket_id WHERE name = 'newcomer'"),
    ).toEqual([{ key: "parts" }]);
  });

  test("without a snapshot is rebuilt from its blobs, whatever parts an upload left out", async () => {
    const deployment = await start();
    const { upload, complete } = await uploaded(deployment);
    await client.uploadPart(deployment.runtime, at("app-2"), upload, 3, noise(KiB, "left out"));
    await complete();
    await packAll(deployment);
    const lost = await withoutArchive(deployment);
    expect((await maintain(lost)).halted).toContain("older than the index");
    expect(await recoverFully(lost)).toMatchObject([{ key: "app-1" }, { key: "app-2" }]);
    expect(await digestOf(lost, "app-2")).toBe(sha256(SECOND));
  });
});
