import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { usageOf } from "../support/strict/control.ts";
import { INSERT_VERSIONS } from "../support/version-rows.ts";
import { outcome, rawOutcome, useS3 } from "./support.ts";

const t = useS3();

const putAll = (keys: string[]) => Promise.all(keys.map((key) => t.server.put(t.Bucket, key, key)));
const byBytes = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b));

function namesIn({
  Contents = [],
  CommonPrefixes = [],
}: {
  Contents?: { Key?: string }[];
  CommonPrefixes?: { Prefix?: string }[];
}) {
  return [...Contents.map(({ Key = "" }) => Key), ...CommonPrefixes.map(({ Prefix = "" }) => Prefix)].sort(
    byBytes,
  );
}

describe("listing objects", () => {
  it("pages through any prefix and delimiter, in both versions, as a plain model does", async () => {
    const piece = fc.constantFrom("a", "b", "/", "//", "é", "😀", "\u{FF5E}", " ", "&");
    const text = (minLength: number, maxLength: number) =>
      fc.array(piece, { minLength, maxLength }).map((pieces) => pieces.join(""));
    const keys = [...new Set(await fc.sample(text(1, 4), { numRuns: 25 }))];
    await putAll(keys);
    await fc.assert(
      fc.asyncProperty(
        text(0, 1),
        text(0, 1),
        fc.integer({ min: 2, max: 9 }),
        async (Prefix, Delimiter, MaxKeys) => {
          const rolledUp = keys
            .filter((key) => key.startsWith(Prefix))
            .map((key) => {
              const at = Delimiter ? key.indexOf(Delimiter, Prefix.length) : -1;
              return at < 0 ? key : key.slice(0, at + Delimiter.length);
            });
          const request = { Bucket: t.Bucket, Prefix, Delimiter, MaxKeys };
          const [v1, v2]: [string[], string[]] = [[], []];
          for (let Marker: string | undefined = ""; Marker !== undefined; ) {
            const page = await t.s3.listObjects({ ...request, Marker });
            v1.push(...namesIn(page));
            Marker = page.NextMarker;
          }
          for (let ContinuationToken: string | undefined = ""; ContinuationToken !== undefined; ) {
            const page = await t.s3.listObjectsV2({ ...request, ContinuationToken });
            v2.push(...namesIn(page));
            ContinuationToken = page.NextContinuationToken;
          }
          expect(v1).toEqual([...new Set(rolledUp)].sort(byBytes));
          expect(v2).toEqual(v1);
        },
      ),
      { numRuns: 12 },
    );
  });

  it("starts after a key, shows owners on request, and agrees with HEAD about the time", async () => {
    await putAll(["a", "b"]);
    const { LastModified } = await t.s3.headObject({ Bucket: t.Bucket, Key: "b" });
    expect(await t.s3.listObjectsV2({ Bucket: t.Bucket, StartAfter: "a", FetchOwner: true })).toMatchObject({
      KeyCount: 1,
      Contents: [{ Key: "b", LastModified, Owner: { DisplayName: "root" }, StorageClass: "STANDARD" }],
    });
  });

  it("encodes keys on request, which carries those that XML cannot", async () => {
    await putAll(["a+b c/d", "a+\u0001"]);
    const page = await t.s3.listObjects({
      Bucket: t.Bucket,
      Prefix: "a+",
      Delimiter: "/",
      EncodingType: "url",
    });
    expect([page.Prefix, ...namesIn(page)]).toEqual(["a%2B", "a%2B%01", "a%2Bb%20c/"]);
  });

  it("names a bad parameter", async () => {
    for (const query of ["max-keys=-1", "max-keys=x", "encoding-type=rot13", "list-type=3"]) {
      const { status, text } = await t.raw("GET", `?${query}`);
      expect([status, text]).toEqual([400, expect.stringContaining(`<ArgumentName>${query.split("=")[0]}<`)]);
    }
    expect(await rawOutcome(t.raw("GET", "?list-type=2&continuation-token=%3F"))).toBe("400 InvalidArgument");
  });

  it("reads rows by the page and not by the bucket, with a delimiter too", async () => {
    await putAll(["seed"]);
    await t.server.sql(
      `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5000)
       ${INSERT_VERSIONS} SELECT bucket_id, 'many/' || i, seq, is_null, is_latest, content_id, size, etag,
         modified_at, superseded_at, ownership, tags, attributes FROM n, versions WHERE key = 'seed'`,
    );
    for (const more of [{ MaxKeys: 1 }, { MaxKeys: 1, Delimiter: "/" }, { Delimiter: "/" }]) {
      const { $metadata } = await t.s3.listObjectsV2({ Bucket: t.Bucket, ...more });
      expect((await usageOf(t.server, $metadata.requestId)).rowsRead).toBeLessThan(50);
    }
    expect(await t.s3.listObjectsV2({ Bucket: t.Bucket, MaxKeys: 5000 })).toMatchObject({
      KeyCount: 1000,
      IsTruncated: true,
    });
  });
});

describe("versioning", () => {
  async function history(Key = "k") {
    const { text } = await t.raw("GET", `?versions&prefix=${Key}`);
    return [...text.matchAll(/<(Version|DeleteMarker)>.*?<VersionId>(\w+)/g)].map(
      ([, kind, id]) => `${kind} ${id}`,
    );
  }

  it("keeps every version, hides the key behind a marker, and brings it back", async () => {
    const object = { Bucket: t.Bucket, Key: "k" };
    expect((await t.s3.putObject({ ...object, Body: "before" })).VersionId).toBeUndefined();
    await t.setVersioning("Enabled");
    const { VersionId } = await t.s3.putObject({ ...object, Body: "after" });
    const marker = await t.s3.deleteObject(object);
    expect(marker.DeleteMarker).toBe(true);
    expect(await history()).toEqual([
      `DeleteMarker ${marker.VersionId}`,
      `Version ${VersionId}`,
      "Version null",
    ]);
    expect([await t.text("k", "null"), await t.text("k", VersionId), await t.keys()]).toEqual([
      "before",
      "after",
      [],
    ]);
    expect(await t.raw("GET", "/k")).toMatchObject({
      code: "NoSuchKey",
      headers: { "x-amz-delete-marker": "true" },
    });
    expect(await outcome(t.text("k", marker.VersionId))).toBe("405 MethodNotAllowed");
    expect(await outcome(t.s3.deleteBucket({ Bucket: t.Bucket }))).toBe("409 BucketNotEmpty");

    expect((await t.s3.deleteObject({ ...object, VersionId: marker.VersionId })).DeleteMarker).toBe(true);
    expect(await t.text("k")).toBe("after");
    await t.s3.deleteObject({ ...object, VersionId });
    expect(await t.text("k")).toBe("before");
    expect(await outcome(t.text("k", VersionId))).toBe("404 NoSuchVersion");
    expect(await outcome(t.text("k", "nonsense"))).toBe("400 InvalidArgument");
  });

  it("replaces only the null version while suspended", async () => {
    await t.setVersioning("Enabled");
    const { VersionId } = await t.server.put(t.Bucket, "k", "kept");
    await t.setVersioning("Suspended");
    expect((await t.s3.getBucketVersioning({ Bucket: t.Bucket })).Status).toBe("Suspended");
    await putAll(["k"]);
    await putAll(["k"]);
    expect(await history()).toEqual(["Version null", `Version ${VersionId}`]);
    await t.s3.deleteObject({ Bucket: t.Bucket, Key: "k" });
    expect(await history()).toEqual(["DeleteMarker null", `Version ${VersionId}`]);
  });

  it("goes on from a marker whose version was deleted meanwhile, as clean-up tools need", async () => {
    await t.setVersioning("Enabled");
    await putAll(["a", "a", "a", "b", "b"]);
    await t.s3.deleteObjects({ Bucket: t.Bucket, Delete: { Objects: [{ Key: "a" }, { Key: "b" }] } });
    let place = {};
    let deleted = 0;
    for (let more: boolean | undefined = true; more; ) {
      const page = await t.s3.listObjectVersions({ Bucket: t.Bucket, MaxKeys: 2, ...place });
      const Objects = [...(page.Versions ?? []), ...(page.DeleteMarkers ?? [])].map(({ Key, VersionId }) => ({
        Key,
        VersionId,
      }));
      deleted += (await t.s3.deleteObjects({ Bucket: t.Bucket, Delete: { Objects } })).Deleted?.length ?? 0;
      place = { KeyMarker: page.NextKeyMarker, VersionIdMarker: page.NextVersionIdMarker };
      more = page.IsTruncated;
    }
    expect([deleted, await outcome(t.s3.deleteBucket({ Bucket: t.Bucket }))]).toEqual([7, "ok"]);
  });

  it("tags each version on its own", async () => {
    await t.setVersioning("Enabled");
    const object = { Bucket: t.Bucket, Key: "k" };
    const { VersionId } = await t.s3.putObject({ ...object, Body: "old", Tagging: "b=2&a=x%20%26%20y" });
    await t.s3.putObject({ ...object, Body: "new" });
    const TagSet = [{ Key: "<é>", Value: "" }];
    await t.s3.putObjectTagging({ ...object, Tagging: { TagSet } });
    expect((await t.s3.getObjectTagging({ ...object, VersionId })).TagSet).toEqual([
      { Key: "a", Value: "x & y" },
      { Key: "b", Value: "2" },
    ]);
    await t.s3.deleteObjectTagging({ ...object, VersionId });
    expect((await t.s3.getObjectTagging({ ...object, VersionId })).TagSet).toEqual([]);
    expect((await t.s3.getObjectTagging(object)).TagSet).toEqual(TagSet);
  });
});
