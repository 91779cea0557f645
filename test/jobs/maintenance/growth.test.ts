// Ten times the job takes about ten times the work, or no more work at all. Rows are as D1 counts them.

import { CreateMultipartUploadCommand, DeleteBucketCommand, UploadPartCommand } from "@aws-sdk/client-s3";
import { expect, test, vi } from "vitest";
import { MINUTE } from "../../../src/shared/time.ts";
import { put } from "../../simulation/client.ts";
import { MemoryD1 } from "../../support/memory/d1.ts";
import { connect, counting, memoryDeployment } from "../../support/memory/deployment.ts";
import { at, recoverFully } from "../../support/memory/history.ts";
import type { TestServer } from "../../support/server.ts";
import { usageOf } from "../../support/strict/control.ts";
import type { sumUsage } from "../../support/strict/meter.ts";
import { DurableServer, recover } from "../../support/upkeep.ts";
import { INSERT_VERSIONS } from "../../support/version-rows.ts";

async function metered(server: TestServer, work: () => Promise<unknown>) {
  const read = async () =>
    (await (await fetch(`${server.url}/_/test/meter`)).json()) as ReturnType<typeof sumUsage>;
  await read();
  await work();
  return read();
}

/** Or shipping the rows that a test has planted might count towards its next request. */
function forgetChanges(server: TestServer, table: string) {
  return server.sql("DELETE FROM changes WHERE name = ? AND seq < (SELECT max(seq) FROM changes)", table);
}

test("salvage lists each blob a fixed number of times", async () => {
  const silence = vi.spyOn(console, "log").mockImplementation(() => {});
  const listedFor = async (count: number) => {
    const { runtime, r2 } = await memoryDeployment();
    for (let number = 0; number < count; number++)
      await put(runtime, at(`${number}`), Buffer.from(`${number}`));
    for (const blob of r2.objects.values()) blob.uploaded = new Date(Date.now() - MINUTE);
    const lost = await connect(r2, new MemoryD1());
    const list = vi.spyOn(lost.runtime.r2, "list");
    expect(await recoverFully(lost)).toHaveLength(count);
    const pages = await Promise.all(list.mock.results.map(({ value }) => value));
    return pages.flatMap(({ objects }) => objects).length;
  };
  const [small, large] = [await listedFor(20), await listedFor(200)];
  silence.mockRestore();
  expect(large).toBeLessThanOrEqual(10 * small);
});

test("a snapshot and a recovery read each version of one key a fixed number of times", async () => {
  const rowsFor = async (count: number) => {
    const server = await DurableServer.open();
    await server.put(await server.newBucket(), "key", "text");
    await server.sql(`${counting(count - 1)} ${INSERT_VERSIONS} SELECT bucket_id, key, seq - i, 0, 0, content_id, size,
      etag, modified_at, modified_at, ownership, tags, attributes FROM n, versions`);
    await server.maintain();
    await expect
      .poll(() => server.api("GET", "/admin/snapshot"), { interval: 250 })
      .toMatchObject({ running: null });
    const saving = await metered(server, () => server.api("POST", "/admin/snapshot"));
    await server.loseIndex();
    const recovering = await metered(server, () => recover(server));
    expect((await server.stats()).object_count).toBe(count);
    return { saving: saving.rowsRead, recovering: recovering.rowsRead };
  };
  const [small, large] = [await rowsFor(750), await rowsFor(7500)];
  // Two reads of each row, one to measure it. Starting each page at the key's newest version takes several times as many.
  expect(large.saving - small.saving).toBeLessThan(4 * 6750);
  expect(large.recovering).toBeLessThan(11 * small.recovering);
});

test("deleting a bucket writes a few rows for any number of uploads, which maintenance then aborts", async () => {
  const server = await DurableServer.open();
  const rowsFor = async (count: number) => {
    const Bucket = await server.newBucket();
    await server.sql(
      `${counting(count)} INSERT INTO uploads SELECT ?1 || i, id, 'key', 0, '{}' FROM n, buckets WHERE name = ?1`,
      Bucket,
    );
    await forgetChanges(server, "uploads");
    const { $metadata } = await server.s3.send(new DeleteBucketCommand({ Bucket }));
    return (await usageOf(server, $metadata.requestId)).rowsWritten;
  };
  for (const count of [50, 500]) expect(await rowsFor(count)).toBeLessThan(50);
  expect((await server.maintain()).backlog).toBe(true);
  const left = "SELECT id FROM uploads UNION ALL SELECT id FROM deleted_buckets";
  await expect.poll(() => server.sql(left), { interval: 250 }).toEqual([]);
});

test("with a quota, a part reads a few rows after any number of parts, and all of them count", async () => {
  const server = await DurableServer.open();
  const place = { Bucket: await server.newBucket(), Key: "key" };
  await server.api("PATCH", `/buckets/${place.Bucket}/settings`, { quota_bytes: 9003 });
  const rowsFor = async (count: number) => {
    const { UploadId } = await server.s3.send(new CreateMultipartUploadCommand(place));
    await server.sql(
      `${counting(count)} INSERT INTO parts SELECT ?, i + 1, ${9000 / count}, '', NULL, 0, '[]' FROM n`,
      UploadId,
    );
    await forgetChanges(server, "parts");
    const send = (Body: string) =>
      server.s3.send(new UploadPartCommand({ ...place, UploadId, PartNumber: 1, Body }));
    await send("abc");
    const { $metadata } = await send("def");
    await expect(send("more")).rejects.toMatchObject({ name: "QuotaExceeded" });
    return (await usageOf(server, $metadata.requestId)).rowsRead;
  };
  for (const count of [900, 9000]) expect(await rowsFor(count)).toBeLessThan(300);
});
