import {
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  UploadPartCommand,
} from "@aws-sdk/client-s3";
import { describe, expect, test } from "vitest";
import { FRAME_BYTES } from "../../../src/worker/store/blobs/format.ts";
import { KiB, noise } from "../../support/data.ts";
import { type TestServer, useServer } from "../../support/server.ts";
import {
  blobsOf,
  DurableServer,
  expectObjects,
  NO_GRACE,
  putReleases,
  r2Keys,
  readStored,
  recover,
  settle,
  tamper,
} from "../../support/upkeep.ts";

const FIRST_KEY = "a1".repeat(32);
const SECOND_KEY = "b2".repeat(32);

function status(server: TestServer) {
  return server.api("GET", "/admin/encryption");
}

async function everythingStored(server: TestServer) {
  const keys = [...(await r2Keys(server)), ...(await r2Keys(server, "snapshots/"))];
  return Promise.all(keys.map(async (key) => Buffer.from(await readStored(server, key))));
}

/** The ids in the headers of all blobs and snapshots in R2. */
async function keysInR2(server: TestServer) {
  return [...new Set((await everythingStored(server)).map((stored) => stored.toString("hex", 8, 16)))];
}

describe("with a key", () => {
  const server = useServer({ variables: { VARVE_ENCRYPTION_KEY: FIRST_KEY } });

  test("R2 shows neither bytes nor names, and savings and ranges are as without one", async () => {
    const bucket = await server.newBucket();
    const releases = await putReleases(server, bucket, 3);
    await server.api("POST", "/admin/snapshot");
    const [first, , third] = releases.values();
    for (const stored of await everythingStored(server)) {
      for (const secret of [first?.subarray(0, 16) ?? "", "app-", bucket, "snapshot"])
        expect(stored.includes(secret)).toBe(false);
    }
    expect((await server.stats(bucket)).compressed_size).toBeLessThan(105 * KiB);
    expect(await server.get(bucket, "app-3", "bytes=5000-5099")).toEqual(third?.subarray(5000, 5100));
  });

  const STRIDE = FRAME_BYTES + 16;
  test.each([
    [
      "swapped",
      (stored: Uint8Array) =>
        Buffer.concat([
          stored.subarray(0, -2 * STRIDE),
          stored.subarray(-STRIDE),
          stored.subarray(-2 * STRIDE, -STRIDE),
        ]),
    ],
    ["cut off", (stored: Uint8Array) => stored.subarray(0, -STRIDE)],
  ])("frames that were %s are not served", async (_, change) => {
    const bucket = await server.newBucket();
    await server.put(bucket, "file", noise(2 * FRAME_BYTES));
    await server.packed(bucket);
    await tamper(
      server,
      (await blobsOf(server, bucket, "file")).join(),
      (stored) => new Uint8Array(change(stored)),
    );
    await expect(server.get(bucket, "file")).rejects.toMatchObject({ name: "DataDamaged" });
  });
});

test("first enabling and a rotation rewrite everything, and the status says when the old key may go", async () => {
  const server = await DurableServer.open(NO_GRACE);
  const bucket = await server.newBucket();
  const objects = await putReleases(server, bucket, 3);
  await settle(server);

  await server.restart({ VARVE_ENCRYPTION_KEY: FIRST_KEY });
  expect(await status(server)).toMatchObject({ settled: false, unencrypted_blobs: 3 });
  await server.maintain();
  const first = await status(server);
  expect(first).toMatchObject({ settled: true, unencrypted_blobs: 0 });
  expect(await keysInR2(server)).toEqual([first.current_key_id]);
  const place = { Bucket: bucket, Key: "parts" };
  const { UploadId } = await server.s3.send(new CreateMultipartUploadCommand(place));
  const { ETag } = await server.s3.send(
    new UploadPartCommand({ ...place, UploadId, PartNumber: 1, Body: "a part" }),
  );

  await server.restart({ VARVE_ENCRYPTION_KEY: SECOND_KEY, VARVE_OLD_ENCRYPTION_KEYS: FIRST_KEY });
  await expectObjects(server, bucket, objects);
  await server.maintain();
  expect((await status(server)).keys[1]).toMatchObject({
    key_id: first.current_key_id,
    blobs: 1,
    may_drop: false,
  });
  const MultipartUpload = { Parts: [{ PartNumber: 1, ETag }] };
  await server.s3.send(new CompleteMultipartUploadCommand({ ...place, UploadId, MultipartUpload }));
  await settle(server);
  const second = await status(server);
  expect(second.keys[1]).toMatchObject({ role: "old", blobs: 0, needed_by_snapshot: false, may_drop: true });
  expect(await keysInR2(server)).toEqual([second.current_key_id]);

  await server.loseIndex({ VARVE_ENCRYPTION_KEY: SECOND_KEY });
  await recover(server);
  await expectObjects(server, bucket, [...objects, ["parts", "a part"]]);
});

test("a wrong or missing key is named, is not damage, and changes nothing in R2", async () => {
  const server = await DurableServer.open({ ...NO_GRACE, VARVE_ENCRYPTION_KEY: FIRST_KEY });
  const bucket = await server.newBucket();
  const objects = await putReleases(server, bucket, 2);
  await settle(server);
  const { current_key_id: keyId } = await status(server);
  const before = await everythingStored(server);

  for (const key of [SECOND_KEY, ""]) {
    await server.restart({ VARVE_ENCRYPTION_KEY: key });
    const refusal = { name: "EncryptionKeyUnavailable", message: expect.stringContaining(keyId) };
    for (const name of objects.keys()) await expect(server.get(bucket, name)).rejects.toMatchObject(refusal);
    for (const route of [`/verify?bucket=${bucket}&key=app-2`, "/admin/snapshot"]) {
      expect((await server.call("POST", route)).body.error.code).toBe(refusal.name);
    }
    await server.api("POST", "/admin/scrub");
    await server.maintain();
    await expect
      .poll(() => server.api("GET", "/admin/upkeep"))
      .toMatchObject({
        damaged_contents: 0,
        scrub: { running: null, last: { skipped_contents: 2 } },
      });
    expect((await status(server)).keys).toContainEqual(
      expect.objectContaining({ key_id: keyId, role: "missing" }),
    );
  }
  await server.loseIndex({ VARVE_ENCRYPTION_KEY: SECOND_KEY });
  expect((await server.call("POST", "/admin/recovery")).body.error.code).toBe("EncryptionKeyUnavailable");
  await server.maintain();
  expect(Buffer.concat(await everythingStored(server)).equals(Buffer.concat(before))).toBe(true);

  await server.restart();
  await recover(server);
  await expectObjects(server, bucket, objects);
});
