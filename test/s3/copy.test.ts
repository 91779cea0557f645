import { describe, expect, it } from "vitest";
import { allow, deny } from "../access/support.ts";
import { MiB, noise, sha256 } from "../support/data.ts";
import { ROOT } from "../support/server.ts";
import { usageOf } from "../support/strict/control.ts";
import { outcome, rawOutcome, useS3 } from "./support.ts";

const t = useS3();

const copy = (from: string, Key: string, more = {}) =>
  t.s3.copyObject({ Bucket: t.Bucket, Key, CopySource: `${t.Bucket}/${from}`, ...more });

describe("CopyObject", () => {
  it("moves no byte within a bucket, and outlives its source", async () => {
    const Key = "a b+é?.bin";
    const { ETag } = await t.server.put(t.Bucket, Key, "bytes");
    const { CopyObjectResult, $metadata } = await copy(encodeURIComponent(Key), "copy");
    expect(CopyObjectResult?.ETag).toBe(ETag);
    expect((await usageOf(t.server, $metadata.requestId)).r2CallsBeforeResponse).toBe(0);
    await t.s3.deleteObject({ Bucket: t.Bucket, Key });
    expect(await t.text("copy")).toBe("bytes");
  });

  it("streams across buckets, with the source's metadata, tags and checksum", async () => {
    const bytes = noise(MiB + 3);
    const kept = { ContentType: "a/b", Metadata: { m: "1" } };
    const { ETag, ChecksumCRC32 } = await t.server.put(t.Bucket, "k", bytes, {
      ...kept,
      Tagging: "a=b",
      StorageClass: "STANDARD_IA",
    });
    const Bucket = await t.server.newBucket();
    await copy("k", "copy", { Bucket });
    const head = await t.s3.headObject({ Bucket, Key: "copy", ChecksumMode: "ENABLED" });
    expect(head).toMatchObject({ ...kept, ETag, ChecksumCRC32, TagCount: 1 });
    expect(head.StorageClass).toBeUndefined();
    expect(sha256(await t.server.get(Bucket, "copy"))).toBe(sha256(bytes));
  });

  it("replaces metadata, tags or the checksum when told to, and onto itself only then", async () => {
    await t.server.put(t.Bucket, "k", "x", { Metadata: { old: "1" }, Tagging: "old=1" });
    expect(await outcome(copy("k", "k"))).toBe("400 InvalidRequest");
    await copy("k", "k", {
      MetadataDirective: "REPLACE",
      Metadata: { new: "2" },
      TaggingDirective: "REPLACE",
      Tagging: "new=2",
    });
    const { CopyObjectResult } = await copy("k", "k", { ChecksumAlgorithm: "SHA256" });
    expect(CopyObjectResult?.ChecksumSHA256).toBe(Buffer.from(sha256("x"), "hex").toString("base64"));
    const object = { Bucket: t.Bucket, Key: "k" };
    expect([await t.text("k"), (await t.s3.headObject(object)).Metadata]).toEqual(["x", { new: "2" }]);
    expect((await t.s3.getObjectTagging(object)).TagSet).toEqual([{ Key: "new", Value: "2" }]);
  });

  it("restores an old version", async () => {
    await t.setVersioning("Enabled");
    const { VersionId } = await t.server.put(t.Bucket, "k", "old");
    await t.s3.deleteObject({ Bucket: t.Bucket, Key: "k" });
    expect(await outcome(copy("k", "other"))).toBe("404 NoSuchKey");
    const restored = await copy(`k?versionId=${VersionId}`, "k");
    expect([restored.CopySourceVersionId, await t.text("k", restored.VersionId)]).toEqual([VersionId, "old"]);
  });

  it("holds to conditions on the source and on the destination", async () => {
    const { ETag } = await t.server.put(t.Bucket, "k", "new");
    await t.server.put(t.Bucket, "there", "old");
    const failing = [
      { CopySourceIfMatch: '"other"' },
      { CopySourceIfNoneMatch: ETag },
      { CopySourceIfUnmodifiedSince: new Date(0) },
      { CopySourceIfModifiedSince: new Date(4e12) },
      { IfNoneMatch: "*" },
      { IfMatch: ETag },
    ];
    for (const condition of failing)
      expect(await outcome(copy("k", "there", condition))).toBe("412 PreconditionFailed");
    expect(await t.text("there")).toBe("old");
    await copy("k", "there", { CopySourceIfMatch: ETag });
    expect(await t.text("there")).toBe("new");
  });

  it("names what is wrong with the source", async () => {
    expect(await outcome(copy("k", "to", { CopySource: "no-such-bucket/k" }))).toBe("404 NoSuchBucket");
    expect(await outcome(copy("k", "to", { CopySource: t.Bucket }))).toBe("400 InvalidArgument");
  });
});

describe("UploadPartCopy", () => {
  it("builds an object from ranges of another", async () => {
    const bytes = noise(5 * MiB + 100);
    await t.server.put(t.Bucket, "source", bytes);
    const upload = await t.uploadParts("k", [], { ChecksumAlgorithm: "CRC32", ChecksumType: "FULL_OBJECT" });
    const copyPart = async (PartNumber: number, CopySourceRange: string) => {
      const { CopyPartResult } = await t.s3.uploadPartCopy({
        ...upload,
        PartNumber,
        CopySource: `${t.Bucket}/source`,
        CopySourceRange,
      });
      return { ...CopyPartResult, PartNumber };
    };
    expect(await outcome(copyPart(1, `bytes=0-${bytes.length}`))).toBe("400 InvalidArgument");
    expect(await outcome(copyPart(1, "bytes=5-"))).toBe("400 InvalidArgument");
    const Parts = [await copyPart(1, `bytes=100-${bytes.length - 1}`), await copyPart(2, "bytes=0-99")];
    await t.s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } });
    expect(sha256(await t.server.get(t.Bucket, "k"))).toBe(
      sha256(Buffer.concat([bytes.subarray(100), bytes.subarray(0, 100)])),
    );
  });
});

describe("a plus in the source's name", () => {
  const copy = async (source: string, credentials = ROOT) => {
    const result = await rawOutcome(
      t.raw("PUT", "/copy", { "x-amz-copy-source": `${t.Bucket}/${source}` }, "", credentials),
    );
    return result === "ok" ? t.text("copy") : result;
  };

  it("stands for a space, unless there is a key with that plus", async () => {
    await t.server.put(t.Bucket, "a b+c", "spaced");
    expect([await copy("a+b%2Bc"), await copy("a%2Bb%2Bc")]).toEqual(["spaced", "404 NoSuchKey"]);
    const part = { ...(await t.uploadParts("k", [])), PartNumber: 1, CopySource: `${t.Bucket}/a+b%2Bc` };
    expect(await outcome(t.s3.uploadPartCopy(part))).toBe("ok");
    await t.server.put(t.Bucket, "a+b+c", "literal");
    expect(await copy("a+b%2Bc")).toBe("literal");
  });

  it("gets around neither a rule nor a policy's condition", async () => {
    await t.server.put(t.Bucket, "top secret", "x");
    const user = await t.server.createUser("copier", [
      allow("read write", t.Bucket),
      deny("read", `${t.Bucket}/top secret`),
    ]);
    expect(await copy("top+secret", user)).toBe("404 NoSuchKey");
    const Condition = { StringLike: { "s3:x-amz-copy-source": "*/top secret" } };
    const Statement = { Effect: "Deny", Principal: "*", Action: "s3:PutObject", Resource: "*", Condition };
    await t.s3.putBucketPolicy({ Bucket: t.Bucket, Policy: JSON.stringify({ Statement }) });
    const part = { ...(await t.uploadParts("k", [])), PartNumber: 1, CopySource: `${t.Bucket}/top+secret` };
    expect([await copy("top+secret"), await outcome(t.s3.uploadPartCopy(part))]).toEqual([
      "403 AccessDenied",
      "403 AccessDenied",
    ]);
  });
});
