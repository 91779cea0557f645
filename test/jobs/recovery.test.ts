import {
  CreateBucketCommand,
  CreateMultipartUploadCommand,
  HeadObjectCommand,
  ListObjectVersionsCommand,
  PutBucketVersioningCommand,
  UploadPartCommand,
} from "@aws-sdk/client-s3";
import { expect, test } from "vitest";
import type { RecoveryStatus } from "../../src/contract/upkeep.ts";
import { MINUTE } from "../../src/core/time.ts";
import { edited, KiB, noise } from "../support/data.ts";
import type { TestServer } from "../support/server.ts";
import { advanceClock, usageOf } from "../support/strict/control.ts";
import {
  blobsOf,
  DurableServer,
  expectObjects,
  flipping,
  NO_GRACE,
  putReleases,
  r2Keys,
  recover,
  remove,
  settle,
  tamper,
} from "../support/upkeep.ts";

const STRANGER = `blobs/${"0a".repeat(14)}/${"0b".repeat(8)}`;

async function versionsIn(server: TestServer, Bucket: string) {
  const { Versions, DeleteMarkers } = await server.s3.send(new ListObjectVersionsCommand({ Bucket }));
  return { Versions, DeleteMarkers };
}

function keysOf({ findings }: RecoveryStatus, kind: string) {
  return findings.filter((finding) => finding.kind === kind).map(({ key }) => key ?? "");
}

/** Everything in R2 is old enough to be swept, and still maintenance touches none of it. */
async function expectHalt(server: TestServer, evidence: string) {
  const stock = async () => [...(await r2Keys(server)), ...(await r2Keys(server, "snapshots/"))];
  const before = await stock();
  await advanceClock(server, MINUTE);
  for (const _ of [1, 2]) expect((await server.maintain()).halted).toContain(evidence);
  expect((await server.call("POST", "/admin/snapshot")).status).toBe(409);
  expect(await stock()).toEqual(before);
  expect(server.logs.join()).toContain("maintenance halted");
}

test("with D1 lost, objects, versions, settings and users come back as they were", async () => {
  const server = await DurableServer.open(NO_GRACE);
  const [Bucket, versioned] = [await server.newBucket(), await server.newBucket()];
  const objects = await putReleases(server, Bucket, 3);
  await remove(server, Bucket, "app-1");
  objects.delete("app-1");
  await server.put(Bucket, "described", "text", { ContentType: "text/plain", Metadata: { origin: "test" } });
  await server.s3.send(
    new PutBucketVersioningCommand({ Bucket: versioned, VersioningConfiguration: { Status: "Enabled" } }),
  );
  for (const body of ["one", "two"]) await server.put(versioned, "file", body);
  await remove(server, versioned, "file");
  const user = await server.createUser("ci", [
    { effect: "Allow", actions: ["read"], resources: [`${Bucket}/*`] },
  ]);
  const state = async () => ({
    versions: [await versionsIn(server, Bucket), await versionsIn(server, versioned)],
    stats: await server.stats(),
    described: (await server.s3.send(new HeadObjectCommand({ Bucket, Key: "described" }))).Metadata,
  });
  const before = await state();
  expect((await server.call("POST", "/admin/recovery")).body.error.code).toBe("InvalidRequest");
  expect((await server.api("POST", "/admin/snapshot")).latest.versions).toBe(6);

  await server.loseIndex();
  await expectHalt(server, "witness");
  expect(await recover(server)).toMatchObject({ halted: null, snapshot_versions: 6, findings: [] });
  expect(await state()).toEqual(before);
  expect(await (await server.fetch(`/${Bucket}/described`, {}, user)).text()).toBe("text");
  expect((await settle(server)).halted).toBeNull();
  await expectObjects(server, Bucket, objects);

  await server.put(Bucket, "app-4", edited(objects.get("app-3") ?? noise(0), "later"));
  await server.packed(Bucket);
  expect((await server.api("GET", `/object?bucket=${Bucket}&key=app-4`)).storage.form).toBe("delta");
});

test("what was written after the snapshot is salvaged, and what was written after the loss is kept", async () => {
  const server = await DurableServer.open();
  const bucket = await server.newBucket();
  for (const key of ["replaced before", "replaced after"]) await server.put(bucket, key, `saved ${key}`);
  await server.api("POST", "/admin/snapshot");
  const releases = await putReleases(server, bucket, 2);
  await server.put(bucket, "replaced before", "not saved");
  for (const body of ["first", "second"]) await server.put(bucket, "twice", body, { Metadata: { body } });
  const place = { Bucket: bucket, Key: "unfinished" };
  const { UploadId } = await server.s3.send(new CreateMultipartUploadCommand(place));
  await server.s3.send(new UploadPartCommand({ ...place, UploadId, PartNumber: 1, Body: "a part" }));
  await (await server.r2()).put(STRANGER, "no blob at all");

  await server.loseIndex(NO_GRACE);
  for (const name of ["takes-the-first-id", bucket]) {
    await server.s3.send(new CreateBucketCommand({ Bucket: name }));
    await server.put(name, "replaced after", "newer");
  }
  const report = await recover(server);
  const beside = (key: string) =>
    keysOf(report, "salvaged").find((found) => found.startsWith(`${key}.recovered-`)) ?? "";
  await expectObjects(server, "takes-the-first-id", [["replaced after", "newer"]]);
  await expectObjects(server, bucket, [
    ...releases,
    ["replaced after", "newer"],
    [beside("replaced after"), "saved replaced after"],
    ["replaced before", "saved replaced before"],
    [beside("replaced before"), "not saved"],
    ["twice", "second"],
    [beside("twice"), "first"],
    [beside("unfinished"), "a part"],
  ]);
  expect((await server.s3.send(new HeadObjectCommand({ Bucket: bucket, Key: "twice" }))).Metadata).toEqual({
    body: "second",
  });
  expect(report).toMatchObject({ unexplained_blobs: 1, totals: { salvaged: 7, lost: 0, "not-restored": 1 } });

  await advanceClock(server, MINUTE);
  await settle(server);
  expect(await r2Keys(server)).toContain(STRANGER);
  expect((await server.call("POST", "/admin/recovery/discard", { unexplained_blobs: 2 })).status).toBe(400);
  await server.api("POST", "/admin/recovery/discard", { unexplained_blobs: 1 });
  await server.maintain();
  expect(await r2Keys(server)).not.toContain(STRANGER);
});

test("a rolled-back index gets the forms that replaced its blobs, and revives no revoked key", async () => {
  const server = await DurableServer.open(NO_GRACE);
  const bucket = await server.newBucket();
  const objects = await putReleases(server, bucket, 3);
  await server.put(bucket, "deleted", "deleted and collected");
  const user = await server.createUser("former", [{ effect: "Allow", actions: ["read"], resources: ["*"] }]);
  const rollBack = await server.bookmarkIndex();

  await server.api("DELETE", "/admin/users/former");
  for (const key of ["app-1", "deleted"]) await remove(server, bucket, key);
  objects.delete("app-1");
  await server.api("POST", "/admin/purge", { bucket });
  objects.set("later", noise(KiB)).set("lost", noise(KiB, "lost"));
  for (const key of ["later", "lost"]) await server.put(bucket, key, objects.get(key) ?? "");
  await settle(server);
  await (await server.r2()).delete(await blobsOf(server, bucket, "lost"));
  objects.delete("lost");

  await rollBack();
  await server.put(bucket, "newest", "after the rollback");
  await expectHalt(server, "rolled back");
  const report = await recover(server);
  expect(keysOf(report, "deleted")).toEqual(["app-1", "deleted"]);
  expect(keysOf(report, "lost")).toEqual(["lost"]);
  await settle(server);
  await expectObjects(server, bucket, [...objects, ["newest", "after the rollback"]]);
  expect(await server.stats(bucket)).toMatchObject({ object_count: 5, damaged_contents: 1 });
  expect((await server.fetch(`/${bucket}/later`, {}, user)).status).toBe(403);
});

test("with the witnesses gone too, a snapshot gives the loss away; with that gone, blobs rebuild the objects", async () => {
  const server = await DurableServer.open(NO_GRACE);
  const bucket = await server.newBucket();
  const releases = await putReleases(server, bucket, 3);
  await settle(server);
  const wipe = async (prefix: string) => (await server.r2()).delete(await r2Keys(server, prefix));

  await server.loseIndex();
  await wipe("witnesses/");
  expect((await server.maintain()).halted).toContain("snapshot of");

  await server.loseIndex();
  for (const prefix of ["witnesses/", "snapshots/"]) await wipe(prefix);
  await server.stats();
  // As if the new index had been made a minute later.
  await server.sql(`UPDATE state SET value = value + ${MINUTE} WHERE name = 'born'`);
  await expectHalt(server, "older than the index");
  expect(await recover(server)).toMatchObject({ snapshot: null, totals: { salvaged: 3, unexplained: 0 } });
  expect((await settle(server)).halted).toBeNull();
  await expectObjects(server, bucket, releases);
});

test("a snapshot of many pages restores every key, however odd, and one damaged page loses only its own", async () => {
  const server = await DurableServer.open();
  const bucket = await server.newBucket();
  const odd = ["123", "quote\"'\\", "nul\0inside", "😀/ü", "x".repeat(1024)].map((key): [string, string] => [
    key,
    key,
  ]);
  for (const [key, body] of odd) await server.put(bucket, key, body);
  await server.put(bucket, "shared", "one content");
  await server.sql(`WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2100)
    INSERT INTO versions SELECT bucket_id, key, seq - i, 0, 0, content_id, size, etag, modified_at, modified_at,
      ownership, tags, attributes FROM n, versions WHERE key = 'shared'`);
  const { latest } = await server.api("POST", "/admin/snapshot");
  expect(latest.versions).toBe(2106);
  // Page 0 holds the bucket, so this is the second of three with versions.
  await tamper(server, (await r2Keys(server, `snapshots/${latest.id}/2/`)).join(), flipping(-1));

  await server.loseIndex();
  const response = await server.fetch("/_/api/admin/recovery", { method: "POST" });
  expect(await response.json()).toMatchObject({
    phase: "done",
    findings: [{ kind: "not-restored", detail: expect.stringContaining("Page 2") }],
  });
  // A key's history is not read again for each of its versions.
  const { rowsRead } = await usageOf(server, response.headers.get("x-amz-request-id"));
  expect(rowsRead).toBeLessThan(100 * 1106);
  await expectObjects(server, bucket, [...odd, ["shared", "one content"]]);
  expect((await server.stats(bucket)).object_count).toBe(1106);
  expect(await server.sql("SELECT count(*) AS latest FROM versions WHERE is_latest")).toEqual([
    { latest: 6 },
  ]);
});
