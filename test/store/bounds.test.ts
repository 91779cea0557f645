// Contents and uploads of very many blobs, which exist here only as rows.

import { expect, test } from "vitest";
import { DAY } from "../../src/shared/time.ts";
import { sql } from "../../src/worker/core/database.ts";
import { idFloor } from "../../src/worker/core/ids.ts";
import { stampGarbage } from "../../src/worker/jobs/maintenance/collect.ts";
import { expire } from "../../src/worker/jobs/maintenance/expire.ts";
import { deleteObjects } from "../../src/worker/store/delete.ts";
import type { BlobRef } from "../../src/worker/store/model.ts";
import { completeUpload } from "../../src/worker/store/uploads.ts";
import { beginUpload, put } from "../simulation/client.ts";
import { MiB } from "../support/data.ts";
import { BUCKET, counting, memoryDeployment } from "../support/memory/deployment.ts";
import { INSERT_VERSIONS } from "../support/version-rows.ts";

function blobsOf(count: number, length = 5 * MiB): BlobRef[] {
  return Array.from({ length: count }, (_, at) => ({
    id: `${at}`.padStart(16, "0"),
    length,
    stored: length,
  }));
}

test("deleting many objects of 10,000 parts retires some blobs now, and the rest in maintenance", async () => {
  const { runtime, d1, bucket } = await memoryDeployment();
  const count = (table: string) => d1.all<{ n: number }>(`SELECT count(*) AS n FROM ${table}`)[0].n;
  d1.all(
    `${counting(7)} INSERT INTO contents (id, bucket_id, size, status, stored_size, blobs)
     SELECT i, 1, 1, 'turned-off', 1, ? FROM n`,
    JSON.stringify(blobsOf(10_000)),
  );
  d1.all(`${INSERT_VERSIONS} SELECT 1, id, 1, 1, 1, id, 1, '', 0, NULL, '{}', '[]', '{}' FROM contents`);

  await deleteObjects(runtime, bucket, d1.all<{ key: string }>("SELECT key FROM versions"));
  expect([count("versions"), count("garbage")]).toEqual([0, 40_000]);
  await stampGarbage(runtime, { condition: sql`true`, refusal: () => expect.unreachable() });
  expect([count("contents"), count("garbage")]).toEqual([0, 70_000]);
});

test("abandoned uploads are aborted 10,000 parts a round", async () => {
  const { runtime, d1 } = await memoryDeployment();
  const createdAt = Date.now() - 8 * DAY;
  d1.all(`${counting(3)} INSERT INTO uploads SELECT ? || i, 1, 'key', 0, '{}' FROM n`, idFloor(createdAt));
  d1.all(`${counting(5000)} INSERT INTO parts SELECT id, i, 0, '', NULL, 0, '[]' FROM uploads, n`);
  expect(await expire(runtime)).toMatchObject({ abortedUploads: 2, more: true });
  expect(await expire(runtime)).toMatchObject({ abortedUploads: 1, more: false });
});

test("an upload is refused whose list of blobs would outgrow its row once they are encrypted", async () => {
  const { runtime, bucket } = await memoryDeployment();
  const upload = await beginUpload(runtime, { bucket: BUCKET, key: "key" });
  const blobs = blobsOf(25_000, 4 * MiB);
  expect(JSON.stringify(blobs.map((blob) => ({ ...blob, keyId: blob.id }))).length).toBeGreaterThan(2e6);
  const part = { number: 1, size: 1, etag: "", checksum: null, modifiedAt: 0, blobs };
  const version = { ...upload, etag: "", conditions: {} };
  await expect(completeUpload(runtime, bucket, upload, [part], version)).rejects.toMatchObject({
    code: "EntityTooLarge",
  });
});

test("the schema refuses to give a content blobs that add up to another size", async () => {
  const { runtime, d1 } = await memoryDeployment();
  await put(runtime, { bucket: BUCKET, key: "key" }, new Uint8Array(30));
  const rewrite = (blobs: BlobRef[]) => () => d1.all("UPDATE contents SET blobs = ?", JSON.stringify(blobs));
  expect(rewrite(blobsOf(2, 10))).toThrow(/do not add up/);
  expect(rewrite(blobsOf(3, 10).map((blob) => ({ ...blob, covers: 20 })))).toThrow(/do not add up/);
  expect(rewrite(blobsOf(3, 10))).not.toThrow();
});
