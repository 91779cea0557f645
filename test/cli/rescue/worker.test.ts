// `varve rescue` on what the real Worker has just written, against what its clients saw.

import { cpSync, readFileSync, statSync } from "node:fs";
import path from "node:path";
import * as s3 from "@aws-sdk/client-s3";
import { beforeAll, expect, it, vi } from "vitest";
import { createClient, listVersions, upload } from "../../../src/client/index.ts";
import { edited, MiB, noise, sha256 } from "../../support/data.ts";
import { ROOT, useServer } from "../../support/server.ts";
import { blobsOf, putReleases, remove } from "../../support/upkeep.ts";
import { bucketOn, environmentFor, folderWith, run } from "../support.ts";
import { copyOfFixture, flipLastByte, r2Objects, rescue } from "./support.ts";

const [OLD_KEY, KEY] = ["01".repeat(32), "02".repeat(32)];
const environment = { VARVE_ENCRYPTION_KEY: OLD_KEY, VARVE_OLD_ENCRYPTION_KEYS: `${"03".repeat(32)},${KEY}` };
const server = useServer({ variables: { VARVE_ENCRYPTION_KEY: KEY } });
const standIn = useServer();

const ODD_KEYS = ["../../out", "/root", "a/b", "a//b", "a/./b", "a", "a/b/", "x".repeat(300), "ü \u001b[2J"];

let stored: Record<string, Uint8Array>;
/** Every version, as the command's JSON should have it. */
const seen = [];
const current: Record<string, string> = {};

function client() {
  return createClient({ endpoint: server.url, credentials: ROOT });
}

beforeAll(async () => {
  for (const Bucket of ["golden", "history", "odd"])
    await server.s3.send(new s3.CreateBucketCommand({ Bucket }));
  await server.s3.send(
    new s3.PutBucketVersioningCommand({ Bucket: "history", VersioningConfiguration: { Status: "Enabled" } }),
  );
  await putReleases(server, "golden", 3);
  for (const key of ["raw-1.bin", "gone"]) await server.put("golden", key, "before the snapshot");
  await server.put("history", "kept", "first");
  await server.maintain();

  const large = noise(6 * MiB);
  for (const [key, bytes] of Object.entries({ "large-1": large, "large-2": edited(large, 2) })) {
    await upload(client(), { bucket: "golden", key }, bytes, { partSize: 5 * MiB });
    await server.packed();
  }
  await server.put("golden", "raw-1.bin", "after the snapshot");
  await server.put("golden", "nothing", "");
  await server.s3.send(
    new s3.CopyObjectCommand({ Bucket: "golden", Key: "copy", CopySource: "golden/app-2" }),
  );
  for (const key of ["gone", "app-1"]) await remove(server, "golden", key);
  for (const key of ["kept", "hidden"]) await server.put("history", key, `second ${key}`);
  await remove(server, "history", "hidden");
  const open = { Bucket: "history", Key: "open" };
  const { UploadId } = await server.s3.send(new s3.CreateMultipartUploadCommand(open));
  await server.s3.send(
    new s3.UploadPartCommand({ ...open, UploadId, PartNumber: 1, Body: "never completed" }),
  );
  // A URL would lose the dots of these keys.
  for (const [number, key] of ODD_KEYS.entries()) {
    await server.put("odd", String(number), key);
    await server.sql("UPDATE versions SET key = ? WHERE key = ?", key, String(number));
  }
  await server.put("odd", "folder/", "");
  await server.packed();
  await server.maintain();
  // The round may have begun a repack, and the next one ships it.
  await vi.waitUntil(async () => (await server.sql("SELECT 1 FROM jobs")).length === 0, { timeout: 120_000 });
  await server.maintain();
  stored = await r2Objects(server);

  for (const bucket of ["golden", "history"]) {
    for await (const { key, versionId, isLatest, isDeleteMarker, size, etag, lastModified } of listVersions(
      client(),
      bucket,
    )) {
      const times = { is_latest: isLatest, last_modified: lastModified.toISOString() };
      seen.push({
        bucket,
        key,
        version_id: versionId,
        ...times,
        is_delete_marker: isDeleteMarker,
        size,
        etag: etag || null,
      });
      if (isLatest && !isDeleteMarker) current[`${bucket}/${key}`] = sha256(await server.get(bucket, key));
    }
  }
});

function withoutOdd(files: Record<string, string>) {
  return Object.fromEntries(Object.entries(files).filter(([name]) => !/^(odd|_renamed)\//.test(name)));
}

function without(pattern: RegExp) {
  return Object.fromEntries(Object.entries(stored).filter(([key]) => !pattern.test(key)));
}

it.each([
  ["a snapshot and the journal", /^$/],
  ["the journal alone", /^snapshots/],
])("shows what clients saw, from %s", async (_, lost) => {
  const source = folderWith(without(lost));
  const listing = await run(["rescue", source, "--versions", "--json"], { environment });
  expect(listing.json().objects.filter(({ bucket }) => bucket !== "odd")).toMatchObject(seen);
  const { code, exact, files, target } = await rescue(source, [], { environment });
  expect([code, exact, withoutOdd(files)]).toEqual([0, true, current]);
  expect(statSync(`${target}/golden/app-2`).mtime.toUTCString()).toBe(
    new Date(seen[0].last_modified).toUTCString(),
  );
});

it("reads through an S3 endpoint, where a cut blob costs one object", async () => {
  const [blob] = await blobsOf(server, "golden", "raw-1.bin");
  const copy = Object.entries({ ...stored, [blob]: stored[blob].subarray(0, 10) });
  const bucket = await bucketOn(
    standIn,
    Object.fromEntries(copy.map(([key, bytes]) => [`copy/${key}`, bytes])),
  );
  const options = {
    environment: { ...environment, ...environmentFor(standIn.url), AWS_EC2_METADATA_DISABLED: "true" },
  };
  const { code, files, problems } = await rescue(`s3://${bucket}/copy`, [], options);
  expect([code, withoutOdd(files)]).toEqual([1, { ...current, "golden/raw-1.bin": undefined }]);
  expect(problems).toMatchObject([
    { name: "s3://golden/raw-1.bin", message: expect.stringContaining("wrong size") },
  ]);
});

it("writes older versions on request, and only what the filter takes", async () => {
  const { files } = await rescue(folderWith(stored), ["--versions", "--only", "history/k"], { environment });
  const older = seen.find(({ key, is_latest }) => key === "kept" && !is_latest);
  expect(files).toEqual({
    "history/kept": sha256("second kept"),
    [`_versions/history/kept.${older.version_id}`]: sha256("first"),
  });
});

it("gives each odd key a file of its own inside the target", async () => {
  const target = path.join(folderWith(), "deep/target");
  const source = folderWith(stored);
  for (const status of ["written", "skipped"]) {
    const { code, objects, files, err } = await rescue(source, ["--only", "odd"], { environment, target });
    expect([code, Object.keys(files).length]).toEqual([0, ODD_KEYS.length]);
    expect(objects.every((object) => object.status === status)).toBe(true);
    for (const key of ODD_KEYS)
      expect(readFileSync(objects.find((one) => one.key === key).file, "utf8")).toBe(key);
    expect(err).toContain("s3://odd/../../out: Its key cannot be a file's name");
  }
  expect(statSync(`${target}/odd/folder`).isDirectory()).toBe(true);
});

it("uses another form of the same bytes when the recorded one is damaged", async () => {
  const source = folderWith(stored);
  flipLastByte(path.join(source, (await blobsOf(server, "golden", "large-2"))[0]));
  const { code, files, problems } = await rescue(source, [], { environment });
  expect([code, problems, withoutOdd(files)]).toMatchObject([1, [{ name: "s3://golden/large-2" }], current]);
});

it("refuses sound blobs that do not give the recorded SHA-256", async () => {
  await server.put("odd", "forged", "other bytes");
  await server.sql(
    "UPDATE contents SET sha256 = ? WHERE sha256 = ?",
    sha256("these bytes"),
    sha256("other bytes"),
  );
  await server.maintain();
  const { code, err, files } = await rescue(folderWith(await r2Objects(server)), ["--only", "odd/forged"], {
    environment,
  });
  expect([code, files, err]).toEqual([1, {}, expect.stringContaining("does not give its SHA-256")]);
});

it("takes the writes after a snapshot of the first release from their blobs", async () => {
  const source = copyOfFixture("v1/plain");
  cpSync(folderWith(without(/^(snapshots|journal)/)), source, { recursive: true });
  const { files, objects } = await rescue(source, ["--only", "golden", "--versions"], { environment });
  for (const key of ["raw-1.bin", "app-2", "app-3", "large-2"])
    expect(files[`golden/${key}`], key).toBe(current[`golden/${key}`]);
  expect(objects.filter(({ key }) => key === "raw-1.bin")).toMatchObject([
    { is_latest: true, origin: "blobs" },
    { is_latest: false, origin: "blobs" },
    { is_latest: false, origin: "record", status: "written" },
  ]);

  // Without the key of the later writes, the earlier ones still come.
  const keyless = await rescue(source);
  expect([keyless.code, Object.keys(keyless.files).length]).toEqual([1, 7]);
});

it("reports a blob that the journal does not explain, and never gives it a real key", async () => {
  const [blob] = await blobsOf(server, "golden", "raw-1.bin");
  const source = copyOfFixture("v2/plain");
  const sound = await rescue(source);
  cpSync(folderWith({ [blob]: stored[blob] }), source, { recursive: true });
  const { code, files, problems } = await rescue(source, [], { environment });
  expect([code, files]).toEqual([1, sound.files]);
  expect(problems).toMatchObject([{ kind: "unexplained", name: `${path.dirname(blob)}/` }]);
  expect((await rescue(source, ["--salvage"], { environment })).files).toEqual({
    ...sound.files,
    [`golden/raw-1.bin.recovered-${blob.split("/")[1]}`]: sha256("after the snapshot"),
  });
});
