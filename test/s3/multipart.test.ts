import { Readable } from "node:stream";
import { Upload } from "@aws-sdk/lib-storage";
import { describe, expect, it } from "vitest";
import { MiB, md5, noise, sha256 } from "../support/data.ts";
import { outcome, rawOutcome, useS3 } from "./support.ts";

const t = useS3();
const FIVE = noise(5 * MiB, "five");

describe("multipart uploads", () => {
  it("joins unequal parts, and serves them by number and across their seams", async () => {
    const bodies = [FIVE, noise(6 * MiB, "six"), Buffer.from("!")];
    const whole = Buffer.concat(bodies);
    const start = { ContentType: "a/b", Metadata: { from: "start" }, Tagging: "k=v" };
    const { ETag } = await t.s3.completeMultipartUpload(await t.uploadParts("k", bodies, start));
    expect(ETag).toBe(`"${md5(Buffer.from(bodies.map(md5).join(""), "hex"))}-3"`);
    expect(sha256(await t.server.get(t.Bucket, "k"))).toBe(sha256(whole));
    expect(await t.server.get(t.Bucket, "k", `bytes=${5 * MiB - 2}-${5 * MiB + 1}`)).toEqual(
      whole.subarray(5 * MiB - 2, 5 * MiB + 2),
    );

    const object = { Bucket: t.Bucket, Key: "k" };
    expect(await t.s3.headObject({ ...object, PartNumber: 2 })).toMatchObject({
      ETag,
      PartsCount: 3,
      ContentLength: 6 * MiB,
      ContentRange: `bytes ${5 * MiB}-${11 * MiB - 1}/${whole.length}`,
      ContentType: "a/b",
      Metadata: { from: "start" },
      TagCount: 1,
    });
    expect((await t.raw("GET", "/k?partNumber=3")).text).toBe("!");
    expect(await rawOutcome(t.raw("GET", "/k?partNumber=4"))).toBe("416 InvalidPartNumber");
    expect(
      await t.s3.getObjectAttributes({
        ...object,
        ObjectAttributes: ["ObjectParts", "ObjectSize"],
        MaxParts: 1,
        PartNumberMarker: "1",
      }),
    ).toMatchObject({
      ObjectSize: whole.length,
      ObjectParts: { TotalPartsCount: 3, IsTruncated: true, Parts: [{ PartNumber: 2, Size: 6 * MiB }] },
    });
  });

  it("takes parts out of order and again, and drops those that are not listed", async () => {
    const upload = await t.uploadParts("k", []);
    const send = async (PartNumber: number, Body: Buffer | string) => ({
      PartNumber,
      ETag: (await t.s3.uploadPart({ ...upload, PartNumber, Body })).ETag,
    });
    await send(10_000, "first try");
    await send(8, "unused");
    const Parts = [await send(10_000, "end"), await send(7, FIVE)].reverse();
    const page = await t.s3.listParts({ ...upload, MaxParts: 2 });
    expect(page).toMatchObject({
      IsTruncated: true,
      Parts: [{ ...Parts[0], Size: 5 * MiB }, { PartNumber: 8 }],
    });
    const rest = await t.s3.listParts({ ...upload, PartNumberMarker: page.NextPartNumberMarker });
    expect(rest).toMatchObject({ IsTruncated: false, Parts: [{ ...Parts[1], Size: 3 }] });
    await t.s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } });
    expect(sha256(await t.server.get(t.Bucket, "k"))).toBe(sha256(Buffer.concat([FIVE, Buffer.from("end")])));
  });

  it("answers the same Complete again, at once or later, with the same ETag and one version", async () => {
    await t.setVersioning("Enabled");
    const upload = await t.uploadParts("k", ["only"]);
    const complete = async () => {
      const { ETag, VersionId } = await t.s3.completeMultipartUpload(upload);
      return { ETag, VersionId };
    };
    const answers = [...(await Promise.all([complete(), complete()])), await complete()];
    const { Versions = [] } = await t.s3.listObjectVersions({ Bucket: t.Bucket });
    expect(Versions).toMatchObject([answers[0]]);
    expect(answers).toEqual(Array(3).fill(answers[0]));
    const other = { ...upload, MultipartUpload: { Parts: [{ PartNumber: 1, ETag: md5("other") }] } };
    expect(await outcome(t.s3.completeMultipartUpload(other))).toBe("404 NoSuchUpload");
  });

  it("refuses a bad Complete, and leaves the upload to be completed", async () => {
    await t.server.put(t.Bucket, "k", "old");
    const upload = await t.uploadParts("k", ["a", "b"]);
    const [a, b] = upload.MultipartUpload.Parts;
    const complete = (Parts: object[], more = {}) =>
      outcome(t.s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts }, ...more }));
    expect(await complete([])).toBe("400 MalformedXML");
    expect(await complete([{ ...a }, { ...b }])).toBe("400 EntityTooSmall");
    expect(await complete([{ ...b }, { ...a }])).toBe("400 InvalidPartOrder");
    expect(await complete([{ ...a, ETag: b?.ETag }])).toBe("400 InvalidPart");
    expect(await complete([{ ...a, PartNumber: 3 }])).toBe("400 InvalidPart");
    expect(await complete([{ ...a }], { MpuObjectSize: 2 })).toBe("400 InvalidRequest");
    expect(await complete([{ ...a }], { IfNoneMatch: "*" })).toBe("412 PreconditionFailed");
    expect(await t.text("k")).toBe("old");
    expect(await complete([{ ...b }], { IfMatch: md5("old") })).toBe("ok");
    expect(await t.text("k")).toBe("b");
  });

  it("forgets an aborted upload, and ties an upload to its key", async () => {
    const upload = await t.uploadParts("k", ["a"]);
    const part = { ...upload, PartNumber: 2, Body: "b" };
    expect(await outcome(t.s3.uploadPart({ ...part, Key: "other" }))).toBe("404 NoSuchUpload");
    expect(await outcome(t.s3.uploadPart({ ...part, PartNumber: 10_001 }))).toBe("400 InvalidArgument");
    await t.s3.abortMultipartUpload(upload);
    const later = [
      t.s3.uploadPart(part),
      t.s3.listParts(upload),
      t.s3.completeMultipartUpload(upload),
      t.s3.abortMultipartUpload(upload),
    ];
    expect(await Promise.all(later.map(outcome))).toEqual(Array(4).fill("404 NoSuchUpload"));
    expect(await t.keys()).toEqual([]);
  });

  it("lists unfinished uploads page by page", async () => {
    const started = [];
    for (const key of ["a", "a", "b/1", "b/2", "c"]) started.push((await t.uploadParts(key, [])).UploadId);
    const seen = [];
    let place = {};
    for (let more: boolean | undefined = true; more; ) {
      const page = await t.s3.listMultipartUploads({
        Bucket: t.Bucket,
        Delimiter: "/",
        MaxUploads: 1,
        ...place,
      });
      seen.push(page.Uploads?.[0]?.UploadId ?? page.CommonPrefixes?.[0]?.Prefix);
      place = { KeyMarker: page.NextKeyMarker, UploadIdMarker: page.NextUploadIdMarker };
      more = page.IsTruncated;
    }
    expect(seen).toEqual([...started.slice(0, 2).sort(), "b/", started[4]]);
  });

  it("serves the SDK's managed upload of a stream", async () => {
    const bytes = Buffer.concat([FIVE, noise(MiB)]);
    await new Upload({
      client: t.s3,
      params: { Bucket: t.Bucket, Key: "k", Body: Readable.from([bytes]) },
    }).done();
    expect(sha256(await t.server.get(t.Bucket, "k"))).toBe(sha256(bytes));
  });
});
