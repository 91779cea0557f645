// Recovery on the real Worker, as its clients see it.

import { get } from "node:http";
import * as s3 from "@aws-sdk/client-s3";
import { expect, test } from "vitest";
import { MINUTE } from "../../../src/shared/time.ts";
import { encryptionToXml } from "../../../src/worker/s3/operations/encryption.ts";
import { edited, noise, sha256 } from "../../support/data.ts";
import type { TestServer } from "../../support/server.ts";
import { advanceClock, usageOf } from "../../support/strict/control.ts";
import {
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
} from "../../support/upkeep.ts";
import { INSERT_VERSIONS } from "../../support/version-rows.ts";

const STRANGER = `blobs/${"0a".repeat(14)}/${"0b".repeat(8)}`;

/** Waits for the shipment that follows a write by itself. */
function shipped(server: TestServer) {
  const waiting = "SELECT seq FROM changes, state WHERE state.name = 'journal' AND seq > value ->> 'settled'";
  return expect.poll(() => server.sql(waiting), { interval: 250 }).toEqual([]);
}

/** All that clients can see of a bucket. */
async function viewOf(server: TestServer, Bucket: string) {
  const { Versions = [], DeleteMarkers } = await server.s3.send(new s3.ListObjectVersionsCommand({ Bucket }));
  const objects = [];
  for (const { Key, VersionId } of Versions) {
    const { $metadata, Body, ...head } = await server.s3.send(
      new s3.GetObjectCommand({ Bucket, Key, VersionId }),
    );
    const { TagSet } = await server.s3.send(new s3.GetObjectTaggingCommand({ Bucket, Key, VersionId }));
    objects.push({ ...head, TagSet, sha256: sha256((await Body?.transformToByteArray()) ?? "") });
  }
  const settings = await server.api("GET", `/buckets/${Bucket}/settings`);
  const block = await (await server.fetch(`/${Bucket}?publicAccessBlock`)).text();
  return {
    Versions,
    DeleteMarkers,
    objects,
    settings,
    blocked: block.includes("true"),
    stats: await server.stats(Bucket),
  };
}

/** A link signs its host, and the server has another port after each restart. */
function statusOfLink(server: TestServer, { url }: { url: string }) {
  const { host, pathname, search } = new URL(url);
  return new Promise((resolve, reject) => {
    get(server.url + pathname + search, { headers: { host } }, (response) =>
      resolve(response.resume().statusCode),
    ).on("error", reject);
  });
}

/** Nothing is served or changed, although everything in R2 is old enough to be swept. */
async function expectHalt(server: TestServer, path: string, cause: string) {
  const before = await r2Keys(server, "");
  for (const method of ["GET", "DELETE"]) {
    const response = await server.fetch(path, { method });
    expect([response.status, await response.text()]).toEqual([503, expect.stringContaining(cause)]);
  }
  const health = await fetch(`${server.url}/_/health`);
  expect([health.status, await health.json()]).toEqual([
    503,
    { status: "halted", error: { code: "ServiceUnavailable", message: expect.stringContaining(cause) } },
  ]);
  await advanceClock(server, MINUTE);
  for (const _ of [1, 2]) expect((await server.maintain()).halted).toContain(cause);
  expect((await server.call("POST", "/admin/snapshot")).status).toBe(409);
  expect((await server.call("POST", "/admin/users", { name: "new" })).status).toBe(503);
  expect(await r2Keys(server, "")).toEqual(before);
}

test("long after the snapshot, a rollback and then a loss both give back what clients last saw", async () => {
  const server = await DurableServer.open();
  const [Bucket, versioned] = [await server.newBucket(), await server.newBucket()];
  for (const key of ["overwritten", "deleted", "tagged"]) await server.put(Bucket, key, `old ${key}`);
  const rules = [{ effect: "Allow", actions: ["read"], resources: [`${Bucket}/*`] }];
  const revoked = await server.createUser("former", rules);
  expect((await server.call("POST", "/admin/recovery")).body.error.code).toBe("InvalidRequest");
  expect((await server.api("POST", "/admin/snapshot")).latest.versions).toBe(3);
  const share = (key: string) => server.api("POST", "/presign", { bucket: Bucket, key });
  const revokedLink = await share("tagged");
  await server.put(Bucket, "unshipped at the bookmark", "deleted later");
  const rollBack = await server.bookmarkIndex();

  const releases = await putReleases(server, Bucket, 3);
  for (const key of ["app-1", "deleted", "unshipped at the bookmark"]) await remove(server, Bucket, key);
  await server.put(Bucket, "overwritten", "new", { ContentType: "text/plain", Metadata: { origin: "ü" } });
  for (const key of ["empty", "nul\0inside"]) await server.put(Bucket, key, "");
  const Tagging = { TagSet: [{ Key: "stage", Value: "final" }] };
  await server.s3.send(new s3.PutObjectTaggingCommand({ Bucket, Key: "tagged", Tagging }));
  await server.s3.send(new s3.PutObjectAclCommand({ Bucket, Key: "tagged", ACL: "authenticated-read" }));
  await server.s3.send(new s3.CopyObjectCommand({ Bucket, Key: "copy", CopySource: `${Bucket}/app-2` }));
  const place = { Bucket, Key: "parts" };
  const { UploadId } = await server.s3.send(new s3.CreateMultipartUploadCommand(place));
  const { ETag } = await server.s3.send(
    new s3.UploadPartCommand({ ...place, UploadId, PartNumber: 1, Body: "a part" }),
  );
  const MultipartUpload = { Parts: [{ PartNumber: 1, ETag }] };
  await server.s3.send(new s3.CompleteMultipartUploadCommand({ ...place, UploadId, MultipartUpload }));
  const VersioningConfiguration = { Status: "Enabled" } as const;
  await server.s3.send(new s3.PutBucketVersioningCommand({ Bucket: versioned, VersioningConfiguration }));
  for (const body of ["one", "two"]) await server.put(versioned, "file", body);
  await remove(server, versioned, "file");
  await server.api("PATCH", `/buckets/${Bucket}/settings`, { quota_bytes: 1e9 });
  const encryption = encryptionToXml({ algorithm: "AES256", bucketKey: false, blockedTypes: [] });
  const controls = {
    public_access_block: { block_public_policy: true },
    object_ownership: "BucketOwnerPreferred",
  };
  await server.api("POST", "/admin/import", { buckets: [{ name: versioned, encryption, ...controls }] });
  await server.api("DELETE", "/admin/users/former");
  const user = await server.createUser("ci", rules);
  await server.api("DELETE", `/links/${revokedLink.id}`);
  const link = await share("copy");
  await server.packed();
  const view = async () => [await viewOf(server, Bucket), await viewOf(server, versioned)];
  const before = await view();
  await shipped(server);

  async function expectRecovery() {
    expect(await recover(server)).toMatchObject({ halted: null, findings: [], unexplained_blobs: 0 });
    expect(await view()).toEqual(before);
    expect((await server.fetch(`/${Bucket}/tagged`, {}, user)).status).toBe(200);
    expect((await server.fetch(`/${Bucket}/tagged`, {}, revoked)).status).toBe(403);
    expect((await fetch(`${server.url}/_/health`)).status).toBe(200);
    expect([await statusOfLink(server, link), await statusOfLink(server, revokedLink)]).toEqual([200, 403]);
    expect((await server.api("GET", "/admin/links")).links).toMatchObject([{ id: link.id, key: "copy" }]);
  }
  await rollBack();
  await expectHalt(server, `/${Bucket}/tagged`, "The index is behind R2");
  await expectRecovery();
  await server.loseIndex();
  expect((await server.fetch(`/${Bucket}/copy`, {}, user)).status).toBe(503);
  await expectHalt(server, `/${Bucket}/copy`, "Another index");
  await expectRecovery();

  await settle(server);
  await server.put(Bucket, "app-4", edited(releases.get("app-3") ?? noise(0), "later"));
  await server.packed(Bucket);
  expect((await server.api("GET", `/object?bucket=${Bucket}&key=app-4`)).storage.form).toBe("delta");
});

test("a PUT and a GET wait for no call of the journal's", async () => {
  const server = await DurableServer.open();
  const bucket = await server.newBucket();
  const usage = async (init: RequestInit) => {
    const response = await server.fetch(`/${bucket}/key`, init);
    await response.text();
    return usageOf(server, response.headers.get("x-amz-request-id"));
  };
  expect(await usage({ method: "PUT", body: "text" })).toMatchObject({
    sequentialD1Calls: 2,
    r2CallsBeforeResponse: 1,
  });
  expect(await usage({ method: "HEAD" })).toMatchObject({ sequentialD1Calls: 1, r2CallsBeforeResponse: 0 });
  expect(await usage({})).toMatchObject({ sequentialD1Calls: 1, calls: { r2: 1 } });
});

test("what nothing explains stays in R2 until root's report is confirmed", async () => {
  const server = await DurableServer.open(NO_GRACE);
  await server.newBucket();
  await (await server.r2()).put(STRANGER, "no blob at all");
  const admin = await server.createUser("admin", [{ effect: "Allow", actions: ["*"], resources: ["*"] }]);
  expect((await server.call("POST", "/admin/recovery", { force: true }, admin)).body.error.message).toContain(
    "root",
  );
  await server.api("POST", "/admin/recovery", { force: true });
  expect(await recover(server)).toMatchObject({ unexplained_blobs: 1, totals: { unexplained: 1 } });

  await advanceClock(server, MINUTE);
  await settle(server);
  expect(await r2Keys(server)).toContain(STRANGER);
  expect((await server.call("POST", "/admin/recovery/discard", { unexplained_blobs: 2 })).status).toBe(400);
  await server.api("POST", "/admin/recovery/discard", { unexplained_blobs: 1 });
  await server.maintain();
  expect(await r2Keys(server)).not.toContain(STRANGER);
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
    ${INSERT_VERSIONS} SELECT bucket_id, key, seq - i, 0, 0, content_id, size, etag, modified_at, modified_at,
      ownership, tags, attributes FROM n, versions WHERE key = 'shared'`);
  const { latest } = await server.api("POST", "/admin/snapshot");
  expect(latest.versions).toBe(2106);
  // The bucket and the contents take a page each, so this is the second of three with versions.
  await tamper(server, (await r2Keys(server, `snapshots/${latest.id}/3/`)).join(), flipping(-1));
  // Or the journal would stand in.
  await (await server.r2()).delete("journal/000000000001");

  await server.loseIndex();
  expect((await recover(server)).findings).toEqual([
    expect.objectContaining({ kind: "not-restored", detail: expect.stringContaining("Page 3") }),
  ]);
  await expectObjects(server, bucket, [...odd, ["shared", "one content"]]);
  expect((await server.stats(bucket)).object_count).toBe(1106);
  expect(await server.sql("SELECT count(*) AS latest FROM versions WHERE is_latest")).toEqual([
    { latest: 6 },
  ]);
});
