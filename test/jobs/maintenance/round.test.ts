import { CreateMultipartUploadCommand, UploadPartCommand } from "@aws-sdk/client-s3";
import { describe, expect, test } from "vitest";
import type { MaintenanceReport } from "../../../src/contract/maintenance.ts";
import { DAY, HOUR, SECOND } from "../../../src/shared/time.ts";
import { KiB, noise } from "../../support/data.ts";
import { useServer } from "../../support/server.ts";
import { advanceClock, usageOf } from "../../support/strict/control.ts";
import {
  blobsOf,
  DurableServer,
  expectObjects,
  NO_GRACE,
  putReleases,
  r2Keys,
  remove,
  settle,
} from "../../support/upkeep.ts";
import { INSERT_VERSIONS } from "../../support/version-rows.ts";

const ORPHAN = `blobs/${"0a".repeat(14)}/${"0b".repeat(8)}`;

function failures({ steps }: MaintenanceReport) {
  return steps.filter(({ outcome }) => outcome === "failed").map(({ name }) => name);
}

describe("without a grace period", () => {
  const server = useServer({ variables: NO_GRACE });

  test("one round gives the space of deleted and replaced objects back", async () => {
    const bucket = await server.newBucket();
    for (const key of ["deleted", "replaced", "replaced"]) await server.put(bucket, key, key + Math.random());
    await remove(server, bucket, "deleted");
    expect(await r2Keys(server)).toHaveLength(3);
    expect(await server.maintain()).toMatchObject({ backlog: false, halted: null });
    expect(await r2Keys(server)).toEqual(await blobsOf(server, bucket, "replaced"));
  });

  test("a deleted reference stays for its deltas, and goes with the last of them", async () => {
    const bucket = await server.newBucket();
    const before = await r2Keys(server);
    const releases = await putReleases(server, bucket, 3);
    for (const key of releases.keys()) {
      await remove(server, bucket, key);
      releases.delete(key);
      await settle(server);
      await expectObjects(server, bucket, releases);
    }
    expect(await r2Keys(server)).toEqual(before);
  });

  test("a purge repacks the dependents, and then the deleted bytes are gone", async () => {
    const bucket = await server.newBucket();
    const releases = await putReleases(server, bucket, 4);
    const [secret] = await blobsOf(server, bucket, "app-1");
    await remove(server, bucket, "app-1");
    releases.delete("app-1");
    expect((await server.api("GET", `/admin/purge?bucket=${bucket}`)).retained).toMatchObject([
      { size: 100 * KiB, dependents: 3, purging: false },
    ]);

    await server.api("POST", "/admin/purge", { bucket });
    await settle(server);
    expect((await server.api("GET", `/admin/purge?bucket=${bucket}`)).retained).toEqual([]);
    expect(await r2Keys(server)).not.toContain(secret);
    await expectObjects(server, bucket, releases);
    expect((await server.stats(bucket)).delta_objects).toBe(2);
  });

  test("a reference whose object still exists is not purged", async () => {
    const bucket = await server.newBucket();
    await putReleases(server, bucket, 2);
    const { storage } = await server.api("GET", `/object?bucket=${bucket}&key=app-1`);
    const { body } = await server.call("POST", "/admin/purge", { bucket, reference_id: storage.content_id });
    expect(body.error.code).toBe("NoSuchEntity");
  });

  test("a blob that is listed as garbage but still in use is kept", async () => {
    const bucket = await server.newBucket();
    await server.put(bucket, "kept", "still needed");
    const [, contentId, blobId] = (await blobsOf(server, bucket, "kept")).join().split("/");
    await server.sql("INSERT INTO garbage VALUES (?, ?, 1)", contentId, blobId);
    await server.maintain();
    await expectObjects(server, bucket, [["kept", "still needed"]]);
    expect(await server.sql("SELECT * FROM garbage")).toEqual([]);
  });

  test("a step that fails does not hold up the others", async () => {
    const bucket = await server.newBucket();
    await server.put(bucket, "deleted", "soon gone");
    const [blob] = await blobsOf(server, bucket, "deleted");
    await remove(server, bucket, "deleted");
    await server.sql("ALTER TABLE orphans RENAME TO misplaced");
    const report = await server.maintain();
    await server.sql("ALTER TABLE misplaced RENAME TO orphans");
    expect(failures(report)).toEqual(["packing"]);
    expect(await r2Keys(server)).not.toContain(blob);
  });

  test("rounds that overlap do no harm, and leave two snapshots", async () => {
    const bucket = await server.newBucket();
    const releases = await putReleases(server, bucket, 3);
    const reports = await Promise.all([1, 2, 3].map(() => server.maintain()));
    expect(reports.flatMap(failures)).toEqual([]);
    await server.maintain();
    await expectObjects(server, bucket, releases);
    expect(new Set((await r2Keys(server, "snapshots/")).map((key) => key.split("/")[1])).size).toBe(2);
  });

  test("an orphan is swept once it is a few seconds old, and what is not a blob never", async () => {
    const r2 = await server.r2();
    await r2.put(ORPHAN, "never committed");
    await r2.put("blobs/notes.txt", "someone else's");
    await advanceClock(server, 6 * SECOND);
    await server.maintain();
    expect(await r2Keys(server)).not.toContain(ORPHAN);
    expect(await r2Keys(server)).toContain("blobs/notes.txt");
  });

  test("the routes are for admins", async () => {
    const user = await server.createUser("reader", [
      { effect: "Allow", actions: ["read"], resources: ["*"] },
    ]);
    const routes = [
      ...["maintenance", "scrub", "snapshot", "purge", "recovery", "recovery/discard"].map((name) => [
        "POST",
        name,
      ]),
      ...["upkeep", "scrub", "damage", "snapshot", "purge?bucket=b", "encryption", "recovery"].map((name) => [
        "GET",
        name,
      ]),
    ];
    for (const [method = "", name] of routes) {
      expect((await server.call(method, `/admin/${name}`, undefined, user)).status, name).toBe(403);
      expect((await server.call(method, `/admin/${name}`, undefined, null)).status, name).toBe(401);
    }
  });
});

test("garbage, orphans and abandoned uploads wait for their time, and the cron clears them", async () => {
  const server = await DurableServer.open();
  const place = { Bucket: await server.newBucket(), Key: "deleted" };
  await server.put(place.Bucket, place.Key, "deleted");
  const [deleted] = await r2Keys(server);
  await remove(server, place.Bucket, place.Key);
  const { UploadId } = await server.s3.send(new CreateMultipartUploadCommand(place));
  await server.s3.send(new UploadPartCommand({ ...place, UploadId, PartNumber: 1, Body: noise(KiB) }));
  await (await server.r2()).put(ORPHAN, "never committed");
  const after = async (time: number) => {
    await advanceClock(server, time);
    await server.worker.triggerCron();
    return r2Keys(server);
  };

  expect(await after(0)).toHaveLength(3);
  expect(await after(23 * HOUR)).toHaveLength(3);
  expect(await after(2 * HOUR)).not.toContain(deleted);
  expect(await after(DAY)).toEqual([expect.stringContaining(`${UploadId}`)]);
  expect(await after(5 * DAY)).toHaveLength(1);
  expect(await after(DAY)).toEqual([]);
  expect(await server.sql("SELECT * FROM commits")).toEqual([]);
});

test("a round reads as many rows in a larger index, and the queue carries its backlog on", async () => {
  const server = await DurableServer.open();
  await server.newBucket();
  const grow = async (from: number, to: number) => {
    const numbers = `WITH RECURSIVE n (i) AS (SELECT ${from} UNION ALL SELECT i + 1 FROM n WHERE i + 1 < ${to})`;
    await server.sql(`${numbers} INSERT INTO contents (id, bucket_id, size, status, stored_size, blobs)
      SELECT printf('%028x', i), 1, 0, 'too-small', 0, '[]' FROM n`);
    await server.sql(`${numbers} ${INSERT_VERSIONS}
      SELECT 1, 'key-' || i, 1, 1, 1, printf('%028x', i), 0, '', 0, NULL, '{}', '[]', '{}' FROM n`);
    await server.sql("DELETE FROM changes WHERE name IN ('contents', 'versions')");
    await server.sql("UPDATE state SET value = json_set(value, '$.complete', NULL) WHERE name = 'snapshots'");
    const response = await server.fetch("/_/api/admin/maintenance", { method: "POST" });
    expect(await response.json()).toMatchObject({ backlog: true });
    await expect.poll(async () => (await server.api("GET", "/admin/snapshot")).latest?.versions).toBe(to);
    return usageOf(server, response.headers.get("x-amz-request-id"));
  };
  const small = await grow(0, 9000);
  const large = await grow(9000, 27_000);
  expect(large.rowsRead).toBeLessThan(1.1 * small.rowsRead);
  expect(large.calls.d1).toBeLessThan(150);
});
