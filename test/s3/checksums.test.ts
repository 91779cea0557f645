import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import { crc32 } from "node:zlib";
import { ChecksumAlgorithm, PutObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { describe, expect, it } from "vitest";
import { MiB, noise, sha256 } from "../support/data.ts";
import { ROOT } from "../support/server.ts";
import { send, signChunked, signV4 } from "../support/signer.ts";
import { outcome, rawOutcome, useS3 } from "./support.ts";

const t = useS3();

/** The published check values of "123456789". */
const CHECK_VALUES = {
  CRC32: "cbf43926",
  CRC32C: "e3069283",
  CRC64NVME: "ae8b14860a799888",
  SHA1: "f7c3bc1d808e04732adf679965ccc34ca7ae3441",
  SHA256: "15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225",
  SHA512:
    "d9e6762dd1c8eaf6d61b3c6192fc408d4d6d5f1176d0c29169bc24e71c3f274ad27fcd5811b313d681f7e55ec02d73d499c95455b6b5bb503acf574fba8ffe85",
  MD5: "25f9e794323b453885f5181f1b624d0b",
  XXHASH3: "72dcb18b67a17dff",
  XXHASH64: "8cb841db40e6ae83",
  XXHASH128: "33119477ede5dcd5e9716427681d5860",
};
const base64 = (hex: string) => Buffer.from(hex, "hex").toString("base64");
const crc32Of = (bytes: Uint8Array | string) => base64(crc32(bytes).toString(16).padStart(8, "0"));

describe("checksums of one upload", () => {
  it.each(Object.entries(CHECK_VALUES))("checks and keeps %s", async (algorithm, hex) => {
    const header = `x-amz-checksum-${algorithm.toLowerCase()}`;
    const claim = { [header]: base64(hex) };
    expect((await t.raw("PUT", "/k", claim, "123456789")).headers).toMatchObject(claim);
    expect(await rawOutcome(t.raw("PUT", "/k", claim, "123456780"))).toBe("400 BadDigest");

    const asking = { "x-amz-checksum-mode": "ENABLED" };
    const { text, headers } = await t.raw("GET", "/k", asking);
    expect(text).toBe("123456789");
    expect(headers).toMatchObject({ ...claim, "x-amz-checksum-type": "FULL_OBJECT" });
    expect((await t.raw("GET", "/k")).headers).not.toHaveProperty(header);
    expect((await t.raw("GET", "/k", { ...asking, range: "bytes=1-" })).headers).not.toHaveProperty(header);
  });

  it("knows every algorithm of the AWS SDK", () => {
    expect(Object.keys(CHECK_VALUES).sort()).toEqual(Object.values(ChecksumAlgorithm).sort());
  });

  it.each(Object.entries(CHECK_VALUES))(
    "takes %s in a trailer, and works it out for a copy",
    async (algorithm, hex) => {
      const { Bucket } = t;
      const put = { method: "PUT", url: `${t.server.url}/${Bucket}/k`, body: "123456789" };
      const trailers = { [`x-amz-checksum-${algorithm.toLowerCase()}`]: base64(hex) };
      expect(await rawOutcome(send(signChunked({ ...put, body: "other" }, ROOT, { trailers })))).toBe(
        "400 BadDigest",
      );
      await send(signChunked(put, ROOT, { trailers }));
      await t.raw("PUT", "/bare", {}, put.body);
      await t.raw("PUT", "/copy", {
        "x-amz-copy-source": `${Bucket}/bare`,
        "x-amz-checksum-algorithm": algorithm,
      });
      for (const Key of ["k", "copy"]) {
        const { Checksum } = await t.s3.getObjectAttributes({ Bucket, Key, ObjectAttributes: ["Checksum"] });
        expect(Checksum).toEqual({ [`Checksum${algorithm}`]: base64(hex), ChecksumType: "FULL_OBJECT" });
      }
    },
  );

  // By the reference implementation, libxxhash.
  it.each([
    ["xxhash3", "97244c593afa7708"],
    ["xxhash64", "d4df55869dab9253"],
    ["xxhash128", "270d06e059ea392a97244c593afa7708"],
  ])("gets %s right over many chunks", async (name, hex) => {
    const body = Uint8Array.from({ length: 300_001 }, (_, index) => index % 251);
    expect(await rawOutcome(t.raw("PUT", "/k", { [`x-amz-checksum-${name}`]: base64(hex) }, body))).toBe(
      "ok",
    );
  });

  it("commits nothing and keeps no blob when a streamed body fails at its very end", async () => {
    await t.server.put(t.Bucket, "k", "old");
    const blobs = async () => (await (await t.server.r2()).list({ prefix: "blobs/" })).objects.length;
    const before = await blobs();
    const body = noise(MiB);
    const put = { method: "PUT", url: `${t.server.url}/${t.Bucket}/k`, body };
    const wrongMd5 = { "content-md5": createHash("md5").update("other").digest("base64") };
    const trailers = { "x-amz-checksum-crc32": crc32Of("other") };
    expect(await rawOutcome(t.raw("PUT", "/k", wrongMd5, body))).toBe("400 BadDigest");
    expect(await rawOutcome(send(signChunked(put, ROOT, { trailers })))).toBe("400 BadDigest");
    expect(await rawOutcome(send(signV4(put, ROOT, { payloadHash: sha256("other") })))).toBe(
      "400 XAmzContentSHA256Mismatch",
    );
    expect([await t.text("k"), await blobs()]).toEqual(["old", before]);
  });

  it("checks an empty body too", async () => {
    expect(await rawOutcome(t.raw("PUT", "/k", { "x-amz-checksum-crc32": crc32Of("x") }))).toBe(
      "400 BadDigest",
    );
  });

  it("keeps a checksum that arrives in a trailer", async () => {
    const bytes = noise(100_000);
    const object = { Bucket: t.Bucket, Key: "k" };
    await t.s3.putObject({ ...object, Body: Readable.from([bytes]), ContentLength: bytes.length });
    const { Checksum } = await t.s3.getObjectAttributes({ ...object, ObjectAttributes: ["Checksum"] });
    expect(Checksum).toEqual({ ChecksumCRC32: crc32Of(bytes), ChecksumType: "FULL_OBJECT" });
  });

  it("refuses claims that it cannot check", async () => {
    const put = (headers: Record<string, string>) => rawOutcome(t.raw("PUT", "/k", headers, "x"));
    expect(await put({ "content-md5": "short" })).toBe("400 InvalidDigest");
    expect(await put({ "x-amz-checksum-blake3": "AAAAAAAAAAA=" })).toBe("501 NotImplemented");
    expect(await put({ "x-amz-checksum-crc32": crc32Of("x"), "x-amz-checksum-sha1": "" })).toBe(
      "400 InvalidRequest",
    );
  });

  it("passes over the empty body's checksum in a presigned URL, and holds to any other", async () => {
    const presign = (more = {}) =>
      getSignedUrl(
        t.s3,
        new PutObjectCommand({ Bucket: t.Bucket, Key: "k", Metadata: { via: "url" }, ...more }),
      );
    const url = await presign();
    expect(url).toContain("x-amz-checksum-crc32=AAAAAA%3D%3D");
    expect(await rawOutcome(send({ method: "PUT", url, body: "real" }))).toBe("ok");
    expect((await t.s3.headObject({ Bucket: t.Bucket, Key: "k" })).Metadata).toEqual({ via: "url" });
    const pinned = await presign({ ChecksumCRC32: crc32Of("pinned") });
    expect(await rawOutcome(send({ method: "PUT", url: pinned, body: "other" }))).toBe("400 BadDigest");
    expect(await t.text("k")).toBe("real");
  });

  it("takes any valid checksum on DeleteObjects, and deletes nothing on a wrong one", async () => {
    await t.server.put(t.Bucket, "k", "x");
    const body = "<Delete><Object><Key>k</Key></Object></Delete>";
    const post = (value: string) =>
      rawOutcome(t.raw("POST", "?delete", { "x-amz-checksum-crc32": value }, body));
    expect([await post(crc32Of("other")), await t.keys()]).toEqual(["400 BadDigest", ["k"]]);
    expect([await post(crc32Of(body)), await t.keys()]).toEqual(["ok", []]);
  });
});

describe("checksums of multipart uploads", () => {
  const bodies = [noise(5 * MiB + 1), noise(70_001, "tail")];

  it.each(["CRC32", "CRC32C", "CRC64NVME"])(
    "joins the parts' %s into that of the whole",
    async (algorithm) => {
      const header = `x-amz-checksum-${algorithm.toLowerCase()}`;
      const whole = await t.raw(
        "PUT",
        "/whole",
        { "x-amz-checksum-algorithm": algorithm },
        Buffer.concat(bodies),
      );
      const upload = await t.uploadParts("k", bodies, {
        ChecksumAlgorithm: algorithm,
        ChecksumType: "FULL_OBJECT",
      });
      const field = `Checksum${algorithm}`;
      const wrong = { [field]: base64(CHECK_VALUES[algorithm as "CRC32"]) };
      expect(await outcome(t.s3.completeMultipartUpload({ ...upload, ...wrong }))).toBe("400 BadDigest");
      const right = { [field]: whole.headers[header], ChecksumType: "FULL_OBJECT" as const };
      expect(await t.s3.completeMultipartUpload({ ...upload, ...right })).toMatchObject(right);
    },
  );

  it("makes a composite checksum, and gives each part's with its bytes", async () => {
    const upload = await t.uploadParts("k", bodies, { ChecksumAlgorithm: "SHA256" });
    const [first, second] = upload.MultipartUpload.Parts;
    const swapped = { Parts: [{ ...first, ChecksumSHA256: second?.ChecksumSHA256 }, { ...second }] };
    expect(await outcome(t.s3.completeMultipartUpload({ ...upload, MultipartUpload: swapped }))).toBe(
      "400 InvalidPart",
    );
    expect(await t.s3.completeMultipartUpload(upload)).toMatchObject({
      ChecksumSHA256: `${base64(sha256(Buffer.from(bodies.map(sha256).join(""), "hex")))}-2`,
      ChecksumType: "COMPOSITE",
    });
    const part = await t.s3.headObject({ ...upload, PartNumber: 2, ChecksumMode: "ENABLED" });
    expect(part.ChecksumSHA256).toBe(base64(sha256(bodies[1] ?? "")));
  });

  it.each(Object.entries(CHECK_VALUES).filter(([name]) => !name.startsWith("CRC")))(
    "makes a composite of a copied part's %s, and no other type",
    async (algorithm, hex) => {
      const start = (ChecksumType?: string) =>
        t.uploadParts("k", [], { ChecksumAlgorithm: algorithm, ChecksumType });
      expect(await outcome(start("FULL_OBJECT"))).toBe("400 InvalidRequest");
      await t.server.put(t.Bucket, "source", "123456789");
      const upload = await start();
      const { CopyPartResult } = await t.s3.uploadPartCopy({
        ...upload,
        PartNumber: 1,
        CopySource: `${t.Bucket}/source`,
      });
      const field = `Checksum${algorithm}`;
      expect((await t.s3.listParts(upload)).Parts).toMatchObject([{ [field]: base64(hex) }]);
      const ofDigests = await t.raw(
        "PUT",
        "/digests",
        { "x-amz-checksum-algorithm": algorithm },
        Buffer.from(hex, "hex"),
      );
      const MultipartUpload = { Parts: [{ ...CopyPartResult, PartNumber: 1 }] };
      expect(await t.s3.completeMultipartUpload({ ...upload, MultipartUpload })).toMatchObject({
        [field]: `${ofDigests.headers[`x-amz-checksum-${algorithm.toLowerCase()}`]}-1`,
        ChecksumType: "COMPOSITE",
      });
    },
  );
});
