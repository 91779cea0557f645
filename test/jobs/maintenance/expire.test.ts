import {
  CreateMultipartUploadCommand,
  DeleteObjectCommand,
  type LifecycleRule,
  ListMultipartUploadsCommand,
  ListObjectVersionsCommand,
  PutBucketLifecycleConfigurationCommand,
  PutBucketVersioningCommand,
  UploadPartCommand,
} from "@aws-sdk/client-s3";
import { expect, test } from "vitest";
import { useServer } from "../../support/server.ts";

const server = useServer();
const DAY = 86_400_000;

async function bucketWith(rules: Partial<LifecycleRule>[], versioned = false) {
  const Bucket = await server.newBucket();
  const Rules = rules.map((rule, index) => ({ ID: `rule-${index}`, Status: "Enabled", Filter: {}, ...rule }));
  if (rules.length > 0) {
    await server.s3.send(
      new PutBucketLifecycleConfigurationCommand({ Bucket, LifecycleConfiguration: { Rules } }),
    );
  }
  if (versioned) {
    await server.s3.send(
      new PutBucketVersioningCommand({ Bucket, VersioningConfiguration: { Status: "Enabled" } }),
    );
  }
  return Bucket;
}

function age(bucket: string, days: number) {
  return server.sql(
    `UPDATE versions SET modified_at = modified_at - ?1, superseded_at = superseded_at - ?1
     WHERE bucket_id = (SELECT id FROM buckets WHERE name = ?2)`,
    days * DAY,
    bucket,
  );
}

/** Runs maintenance, then lists versions as `key:size` and markers as `key:marker`. */
async function survivors(Bucket: string) {
  await server.maintain();
  const { Versions = [], DeleteMarkers = [] } = await server.s3.send(
    new ListObjectVersionsCommand({ Bucket }),
  );
  return [
    ...Versions.map(({ Key, Size }) => `${Key}:${Size}`),
    ...DeleteMarkers.map(({ Key }) => `${Key}:marker`),
  ];
}

test("objects expire by age, and only those that the filter selects", async () => {
  const Expiration = { Days: 10 };
  const bucket = await bucketWith([
    { Filter: { Prefix: "logs/" }, Expiration },
    { Filter: { Tag: { Key: "keep", Value: "no" } }, Expiration },
    { Filter: { And: { Prefix: "sized/", ObjectSizeGreaterThan: 1, ObjectSizeLessThan: 3 } }, Expiration },
    { Filter: { Prefix: "paused/" }, Expiration, Status: "Disabled" },
  ]);
  for (const key of ["logs/a", "logs-kept", "paused/a"]) await server.put(bucket, key, "x");
  for (const size of [1, 2, 3]) await server.put(bucket, `sized/${size}`, "x".repeat(size));
  for (const keep of ["no", "yes"])
    await server.put(bucket, `tagged-${keep}`, "x", { Tagging: `keep=${keep}` });
  await age(bucket, 9);
  expect(await survivors(bucket)).toHaveLength(8);
  await age(bucket, 2);
  expect(await survivors(bucket)).toEqual([
    "logs-kept:1",
    "paused/a:1",
    "sized/1:1",
    "sized/3:3",
    "tagged-yes:1",
  ]);
});

test("a date expires objects once it has passed", async () => {
  const bucket = await bucketWith([
    { Filter: { Prefix: "past" }, Expiration: { Date: new Date("2020-01-01") } },
    { Filter: { Prefix: "future" }, Expiration: { Date: new Date("2120-01-01") } },
  ]);
  for (const key of ["past", "future"]) await server.put(bucket, key, "x");
  expect(await survivors(bucket)).toEqual(["future:1"]);
});

test("in a versioned bucket expiry leaves a marker, which goes after the last version behind it", async () => {
  const bucket = await bucketWith(
    [{ Expiration: { Days: 1 }, NoncurrentVersionExpiration: { NoncurrentDays: 5 } }],
    true,
  );
  await server.put(bucket, "a", "x");
  await age(bucket, 30);
  expect(await survivors(bucket)).toEqual(["a:1", "a:marker"]);
  await age(bucket, 4);
  expect(await survivors(bucket)).toEqual(["a:1", "a:marker"]);
  await age(bucket, 2);
  await server.maintain();
  expect(await survivors(bucket)).toEqual([]);
});

test("ExpiredObjectDeleteMarker removes only markers that hide nothing", async () => {
  const Bucket = await bucketWith([{ Expiration: { ExpiredObjectDeleteMarker: true } }], true);
  await server.put(Bucket, "hidden", "x");
  for (const Key of ["hidden", "lone"]) await server.s3.send(new DeleteObjectCommand({ Bucket, Key }));
  expect(await survivors(Bucket)).toEqual(["hidden:1", "hidden:marker"]);
});

test("NewerNoncurrentVersions keeps that many, also across pages of a long history", async () => {
  const bucket = await bucketWith(
    [{ NoncurrentVersionExpiration: { NoncurrentDays: 1, NewerNoncurrentVersions: 2 } }],
    true,
  );
  for (const size of [1, 2, 3, 4]) await server.put(bucket, "a", "x".repeat(size));
  await server.sql(
    `WITH RECURSIVE older (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM older WHERE n < 2400)
     INSERT INTO versions
       (bucket_id, key, seq, is_null, is_latest, content_id, size, etag, modified_at, superseded_at, ownership, tags, attributes)
     SELECT bucket_id, key, seq - n, 0, 0, content_id, size, etag, modified_at, superseded_at, ownership, tags, attributes
     FROM older, versions WHERE size = 1 AND bucket_id = (SELECT id FROM buckets WHERE name = ?)`,
    bucket,
  );
  await age(bucket, 2);
  expect(await survivors(bucket)).toEqual(["a:4", "a:3", "a:2"]);
});

/** An upload's id holds the time of its start, so an old one needs an old id. */
async function oldUpload(Bucket: string, Key: string, days: number) {
  const { UploadId } = await server.s3.send(new CreateMultipartUploadCommand({ Bucket, Key }));
  const createdAt = Date.now() - days * DAY;
  const id = createdAt.toString(16).padStart(12, "0") + UploadId.slice(12);
  await server.sql("UPDATE uploads SET id = ?, created_at = ? WHERE id = ?", id, createdAt, UploadId);
  return id;
}

test("unfinished uploads go by rule, or after a week without a part", async () => {
  const Bucket = await bucketWith([
    { Filter: { Prefix: "ruled" }, AbortIncompleteMultipartUpload: { DaysAfterInitiation: 2 } },
  ]);
  await oldUpload(Bucket, "ruled-old", 3);
  await oldUpload(Bucket, "ruled-young", 1.5);
  await oldUpload(Bucket, "young", 6);
  await oldUpload(Bucket, "abandoned", 8);
  const UploadId = await oldUpload(Bucket, "active", 8);
  await server.s3.send(new UploadPartCommand({ Bucket, Key: "active", UploadId, PartNumber: 1, Body: "x" }));
  await server.maintain();
  const { Uploads } = await server.s3.send(new ListMultipartUploadsCommand({ Bucket }));
  expect(Uploads.map(({ Key }) => Key)).toEqual(["active", "ruled-young", "young"]);
});
