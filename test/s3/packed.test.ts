import { describe, expect, it } from "vitest";
import { edited, KiB, MiB, md5, noise, sha256 } from "../support/data.ts";
import { rawOutcome, useS3 } from "./support.ts";

const t = useS3({ variables: { VARVE_DEBUG_HEADERS: "true" } });

async function storageOf(key: string) {
  await t.server.packed(t.Bucket);
  const { headers } = await t.raw("HEAD", `/${key}`);
  return [headers["x-varve-storage"], headers["x-varve-reason"]].join(" ").trim();
}

describe("packed objects", () => {
  it("show the client's sizes, ETags, checksums and parts, and can be read and copied", async () => {
    const first = noise(5 * MiB + 300 * KiB);
    const second = edited(first, 1);
    await t.server.put(t.Bucket, "app-1.bin", first);
    await t.server.packed(t.Bucket);
    const parts = [second.subarray(0, 5 * MiB), second.subarray(5 * MiB)];
    const upload = await t.uploadParts("app-2.bin", parts, {
      ChecksumAlgorithm: "CRC32",
      ChecksumType: "FULL_OBJECT",
    });
    const { ETag, ChecksumCRC32 } = await t.s3.completeMultipartUpload(upload);
    expect([await storageOf("app-1.bin"), await storageOf("app-2.bin")]).toEqual([
      expect.stringMatching(/^reference/),
      "delta",
    ]);

    expect(ETag).toMatch(/-2"$/);
    expect(await t.s3.headObject({ ...upload, ChecksumMode: "ENABLED" })).toMatchObject({
      ETag,
      ChecksumCRC32,
      ContentLength: second.length,
    });
    expect((await t.s3.listObjectsV2({ Bucket: t.Bucket })).Contents?.[1]).toMatchObject({
      ETag,
      Size: second.length,
    });
    expect(await t.s3.completeMultipartUpload(upload)).toMatchObject({ ETag });
    expect(sha256(await t.server.get(t.Bucket, "app-2.bin"))).toBe(sha256(second));
    expect(sha256((await t.raw("GET", "/app-2.bin?partNumber=2")).body)).toBe(sha256(parts[1] ?? ""));

    const CopySource = `${t.Bucket}/app-2.bin`;
    const abroad = await t.s3.copyObject({ Bucket: await t.server.newBucket(), Key: "k", CopySource });
    expect(abroad.CopyObjectResult).toMatchObject({ ETag: `"${md5(second)}"`, ChecksumCRC32 });
    const piece = await t.s3.uploadPartCopy({
      ...(await t.uploadParts("piece", [])),
      PartNumber: 1,
      CopySource,
      CopySourceRange: "bytes=500000-600000",
    });
    expect(piece.CopyPartResult?.ETag).toBe(`"${md5(second.subarray(500_000, 600_001))}"`);
    await t.s3.copyObject({ Bucket: t.Bucket, Key: "linked", CopySource });
    expect(await storageOf("linked")).toBe("delta");
  });

  it("follow an upload's own choice, by header or by metadata", async () => {
    const first = noise(300 * KiB);
    await t.server.put(t.Bucket, "app-0.bin", first);
    await t.server.packed(t.Bucket);
    const choices: [Record<string, string>, string][] = [
      [{}, "delta"],
      [{ "x-varve-packing": "OFF" }, "whole turned-off"],
      [{ "x-amz-meta-varve-packing": "off" }, "whole turned-off"],
      [{ "x-varve-max-ratio": "0.00001" }, "whole poor-ratio"],
      [{ "x-amz-meta-varve-max-ratio": ".00001" }, "whole poor-ratio"],
    ];
    for (const [index, [headers, storage]] of choices.entries()) {
      await t.raw("PUT", `/app-${index + 1}.bin`, headers, edited(first, index));
      expect([headers, await storageOf(`app-${index + 1}.bin`)]).toEqual([headers, storage]);
    }
    await t.server.api("PATCH", `/buckets/${t.Bucket}/settings`, { packing: false });
    await t.raw("PUT", "/app-9.bin", { "x-varve-packing": "on" }, edited(first, 9));
    expect(await storageOf("app-9.bin")).toBe("delta");
    expect(await rawOutcome(t.raw("PUT", "/k", { "x-varve-packing": "maybe" }))).toBe("400 InvalidArgument");
    expect(await rawOutcome(t.raw("PUT", "/k", { "x-varve-max-ratio": "50" }))).toBe("400 InvalidArgument");
  });
});
