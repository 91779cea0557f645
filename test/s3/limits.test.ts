import { describe, expect, it } from "vitest";
import { KiB, MiB } from "../support/data.ts";
import { ROOT } from "../support/server.ts";
import { send, signChunked } from "../support/signer.ts";
import { outcome, rawOutcome, useS3 } from "./support.ts";

const t = useS3();

const tagging = (value: string) =>
  `<Tagging><TagSet><Tag><Key>k</Key><Value>${value}</Value></Tag></TagSet></Tagging>`;
const putTagging = (body: string | Uint8Array) => t.raw("PUT", "?tagging", {}, body);

describe("stated limits", () => {
  const tags = (count: number) => Array.from({ length: count }, (_, index) => `k${index}=v`).join("&");

  it.each<[string, (size: number) => object, number, string]>([
    [
      "a key's bytes",
      (size) => ({ Key: "é".repeat(500) + "k".repeat(size - 1000) }),
      1024,
      "KeyTooLongError",
    ],
    ["metadata", (size) => ({ Metadata: { m: "v".repeat(size - 1) } }), 2 * KiB, "MetadataTooLarge"],
    ["the number of tags", (size) => ({ Tagging: tags(size) }), 10, "InvalidTag"],
    ["a tag's key", (size) => ({ Tagging: `${"k".repeat(size)}=v` }), 128, "InvalidTag"],
    ["a tag's value", (size) => ({ Tagging: `k=${"v".repeat(size)}` }), 256, "InvalidTag"],
  ])("hold for %s", async (_, ofSize, limit, code) => {
    expect(await outcome(t.server.put(t.Bucket, "k", "x", ofSize(limit)))).toBe("ok");
    expect(await outcome(t.server.put(t.Bucket, "k", "x", ofSize(limit + 1)))).toBe(`400 ${code}`);
  });

  it("refuse an upload over 5 GiB on its word", async () => {
    const headers = { "x-amz-decoded-content-length": String(5 * 1024 * MiB + 1) };
    const request = signChunked({ url: `${t.server.url}/${t.Bucket}/k`, headers, body: "x" }, ROOT);
    expect(await rawOutcome(send(request))).toBe("400 EntityTooLarge");
  });

  it("let a Complete list 10,000 parts with checksums", async () => {
    const upload = await t.uploadParts("k", []);
    const Parts = Array.from({ length: 10_000 }, (_, index) => ({
      PartNumber: index + 1,
      ETag: `"${"0".repeat(32)}"`,
      ChecksumSHA256: "A".repeat(44),
    }));
    await expect(t.s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } })).rejects.toThrow(
      "Part 1 was not uploaded",
    );
  });
});

describe("XML", () => {
  const nested = (depth: number) => tagging("<a>".repeat(depth) + "</a>".repeat(depth));

  it.each([
    ["a DOCTYPE", `<!DOCTYPE a [<!ENTITY e "expanded">]>${tagging("plain")}`, /DOCTYPE/],
    ["an entity", `<!DOCTYPE a [<!ENTITY e "expanded">]>${tagging("&e;")}`, /entity/],
    ["deep nesting", nested(33), /nested more than 32/],
    ["nesting that would exhaust the stack", nested(18_000), /nested more than 32/],
    ["a large body", tagging(" ".repeat(128 * KiB)), /larger than 131072 bytes/],
    ["another root", "<Other/>", /root must be/],
    ["a cut document", tagging("v").slice(0, -5), /MalformedXML/],
    ["undeclared Latin-1", Buffer.from(tagging("é"), "latin1"), /not valid UTF-8/],
  ])("with %s is refused by name", async (_, body, cause) => {
    expect(await putTagging(body)).toMatchObject({ status: 400, text: expect.stringMatching(cause) });
  });

  it("is refused before parsing when it has very many tags", async () => {
    const { text } = await t.raw("POST", "?delete", {}, `<Delete>${"<a/>".repeat(150_000)}</Delete>`);
    expect(text).toContain("more than 150000 tags");
  });

  it.each([
    [
      "a byte-order mark and CRLF",
      Buffer.from(`\uFEFF<?xml version="1.0"?>\r\n${tagging("é").replaceAll("><", ">\r\n  <")}\r\n`),
    ],
    ["UTF-16", Buffer.from(`\uFEFF<?xml version="1.0" encoding="UTF-16"?>${tagging("é")}`, "utf16le")],
    [
      "a declared code page",
      Buffer.from(`<?xml version="1.0" encoding="windows-1252"?>${tagging("é")}`, "latin1"),
    ],
    ["big-endian UTF-16", Buffer.from(`\uFEFF${tagging("é")}`, "utf16le").swap16()],
    ["prefixes, comments and references", `\n<!-- tags -->${tagging("&#xe9;").replace(/<(\/?)/g, "<$1s3:")}`],
  ])("with %s reads like a clean document", async (_, body) => {
    await putTagging(body);
    expect((await t.s3.getBucketTagging({ Bucket: t.Bucket })).TagSet).toEqual([{ Key: "k", Value: "é" }]);
  });
});
