import { connect } from "node:net";
import { Readable } from "node:stream";
import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { KiB, MiB, md5, noise, sha256 } from "../support/data.ts";
import { ROOT } from "../support/server.ts";
import { signV4 } from "../support/signer.ts";
import { outcome, rawOutcome, useS3 } from "./support.ts";

const t = useS3();

describe("objects", () => {
  it.each([0, 1, 256 * KiB, 512 * KiB + 1, 3 * MiB + 7])(
    "gives back %i bytes, with their MD5 as the ETag",
    async (size) => {
      const Body = noise(size, size);
      const { ETag } = await t.s3.putObject({ Bucket: t.Bucket, Key: "k", Body });
      expect(ETag).toBe(`"${md5(Body)}"`);
      expect(sha256(await t.server.get(t.Bucket, "k"))).toBe(sha256(Body));
      expect(await t.s3.headObject({ Bucket: t.Bucket, Key: "k" })).toMatchObject({
        ETag,
        ContentLength: size,
      });
    },
  );

  it("takes a stream, which the SDK frames as aws-chunked, and does not keep that coding", async () => {
    const bytes = noise(MiB + 5);
    const Body = Readable.from([bytes.subarray(0, 70_000), bytes.subarray(70_000)]);
    await t.s3.putObject({
      Bucket: t.Bucket,
      Key: "k",
      Body,
      ContentLength: bytes.length,
      ContentEncoding: "br",
    });
    const { body, headers } = await t.raw("GET", "/k");
    expect([sha256(body), headers["content-encoding"]]).toEqual([sha256(bytes), "br"]);
  });

  it("takes a body that declares no length", async () => {
    const bytes = noise(5 * MiB);
    expect(await rawOutcome(t.raw("PUT", "/k", { "transfer-encoding": "chunked" }, bytes))).toBe("ok");
    expect(sha256(await t.server.get(t.Bucket, "k"))).toBe(sha256(bytes));
  });

  it("keeps metadata and content headers, and forgets them on an overwrite", async () => {
    const kept = {
      ContentType: "application/java-archive",
      CacheControl: "max-age=60",
      ContentDisposition: 'attachment; filename="a b.jar"',
      ContentLanguage: "nb",
      Metadata: { build: "42", empty: "", "with.dot": "<b>&" },
      StorageClass: "STANDARD_IA",
      WebsiteRedirectLocation: "/elsewhere",
    } as const;
    const object = { Bucket: t.Bucket, Key: "k" };
    await t.s3.putObject({ ...object, Body: "x", ...kept });
    expect(await t.s3.headObject(object)).toMatchObject(kept);
    await t.raw("PUT", "/k", {}, "y");
    const head = await t.s3.headObject(object);
    expect([head.ContentType, head.Metadata, head.CacheControl]).toEqual([
      "binary/octet-stream",
      {},
      undefined,
    ]);
  });

  it("round-trips awkward keys, and lists them in UTF-8 byte order", async () => {
    const keys = [
      "a b",
      "a+b",
      "100%",
      "%2F",
      "a//b",
      "/lead",
      "é",
      "\u{FF5E}",
      "😀",
      "?#&=",
      "<a>'\"",
      "a\\b",
      "k".repeat(1024),
    ];
    await Promise.all(keys.map((Key) => t.s3.putObject({ Bucket: t.Bucket, Key, Body: Key })));
    for (const key of keys) expect(await t.text(key)).toBe(key);
    const inByteOrder = keys.toSorted((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
    expect(inByteOrder).not.toEqual(keys.toSorted());
    expect(await t.keys()).toEqual(inByteOrder);
  });

  it("stores an empty folder marker, and lists it under its own prefix", async () => {
    const { ETag } = await t.s3.putObject({ Bucket: t.Bucket, Key: "dir/", Body: Buffer.alloc(0) });
    expect(ETag).toBe(`"${md5("")}"`);
    const { Contents } = await t.s3.listObjectsV2({ Bucket: t.Bucket, Prefix: "dir/", Delimiter: "/" });
    expect(Contents).toMatchObject([{ Key: "dir/", Size: 0, ETag }]);
  });

  it("answers a missing key with S3's error document and a request id", async () => {
    const { status, text, headers } = await t.raw("GET", "/%3Cgone%3E");
    expect(status).toBe(404);
    expect(text).toContain("<Code>NoSuchKey</Code>");
    expect(text).toContain(`<Key>&lt;gone&gt;</Key><RequestId>${headers["x-amz-request-id"]}</RequestId>`);
    expect((await t.raw("HEAD", "/gone")).headers["x-amz-error-code"]).toBe("NoSuchKey");
    expect(await outcome(t.s3.getObject({ Bucket: "no-such-bucket", Key: "k" }))).toBe("404 NoSuchBucket");
  });

  it("keeps the old object when the connection is cut", async () => {
    await t.server.put(t.Bucket, "cut", "old");
    const url = new URL(`${t.server.url}/${t.Bucket}/cut`);
    const unsigned = { method: "PUT", url: url.href, headers: { "content-length": String(2 * MiB) } };
    const { headers } = signV4(unsigned, ROOT, { payloadHash: "UNSIGNED-PAYLOAD" });
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    const socket = connect(Number(url.port), url.hostname).resume();
    socket.write(`PUT ${url.pathname} HTTP/1.1\r\n${lines.join("")}\r\n`);
    await new Promise((resolve) => socket.on("close", resolve).end(noise(MiB)));
    expect(await t.text("cut")).toBe("old");
  });

  it("lets a signed request override response headers, and no other", async () => {
    await t.server.put(t.Bucket, "k", "x", { ACL: "public-read" });
    const query =
      "/k?response-content-type=a%2Fb&response-content-disposition=attachment%3B%20filename%3D%22%C3%A9%22";
    const { headers } = await t.raw("GET", query);
    expect(headers["content-type"]).toBe("a/b");
    expect(Buffer.from(String(headers["content-disposition"]), "latin1").toString()).toBe(
      'attachment; filename="é"',
    );
    expect(await rawOutcome(t.raw("GET", query, {}, "", null))).toBe("400 InvalidRequest");
    expect(await rawOutcome(t.raw("GET", "/k?response-expires=a%0D%0Aset-cookie:b"))).toBe(
      "400 InvalidArgument",
    );
  });

  it("serves an uploaded page in a sandbox", async () => {
    await t.server.put(t.Bucket, "k.html", "<script>1</script>", { ContentType: "text/html" });
    const { headers } = await t.raw("GET", "/k.html");
    expect(headers["content-security-policy"]).toMatch(/^sandbox(?!.*allow-(scripts|same-origin))/);
    expect(headers["x-content-type-options"]).toBe("nosniff");
  });

  it("echoes AES256, and refuses KMS and customer keys by name", async () => {
    const object = { Bucket: t.Bucket, Key: "k" };
    const encrypted = { ServerSideEncryption: "AES256" } as const;
    expect(await t.s3.putObject({ ...object, Body: "x", ...encrypted })).toMatchObject(encrypted);
    expect(await t.s3.headObject(object)).toMatchObject(encrypted);
    await expect(t.s3.putObject({ ...object, Body: "y", ServerSideEncryption: "aws:kms" })).rejects.toThrow(
      /KMS/,
    );
    const customer = { "x-amz-server-side-encryption-customer-algorithm": "AES256" };
    expect((await t.raw("PUT", "/k", customer, "y")).text).toMatch(/NotImplemented.*customer-provided keys/);
    expect(await t.text("k")).toBe("x");
  });
});

describe("ranges", () => {
  it("gives exactly the bytes asked for", async () => {
    const bytes = noise(900 * KiB);
    await t.server.put(t.Bucket, "k", bytes);
    await fc.assert(
      fc.asyncProperty(fc.nat(bytes.length - 1), fc.nat(600 * KiB), async (first, more) => {
        const { status, headers, body } = await t.raw("GET", "/k", {
          range: `bytes=${first}-${first + more}`,
        });
        const wanted = bytes.subarray(first, first + more + 1);
        expect([status, sha256(body)]).toEqual([206, sha256(wanted)]);
        expect(headers["content-range"]).toBe(`bytes ${first}-${first + wanted.length - 1}/${bytes.length}`);
      }),
      { numRuns: 15 },
    );
  });

  it("reads open, suffix, malformed and impossible ranges as AWS does", async () => {
    const { ETag = "" } = await t.server.put(t.Bucket, "k", "0123456789");
    const read = async (range: string, more = {}) => {
      const { status, text, code } = await t.raw("GET", "/k", { range, ...more });
      return `${status} ${code ?? text}`;
    };
    expect(await read("bytes=7-")).toBe("206 789");
    expect(await read("bytes=-2")).toBe("206 89");
    expect(await read("bytes=-20")).toBe("206 0123456789");
    expect(await read("bytes=5-2")).toBe("200 0123456789");
    expect(await read("bytes=0-1,4-5")).toBe("200 0123456789");
    expect(await read("bytes=10-")).toBe("416 InvalidRange");
    expect(await read("bytes=-0")).toBe("416 InvalidRange");
    expect(await read("bytes=7-", { "if-range": ETag })).toBe("206 789");
    expect(await read("bytes=7-", { "if-range": '"other"' })).toBe("200 0123456789");
    await t.server.put(t.Bucket, "k", "");
    expect([await read("bytes=-8"), await read("bytes=0-"), await read("bytes=-0")]).toEqual([
      "200 ",
      "416 InvalidRange",
      "416 InvalidRange",
    ]);
  });
});

describe("conditions", () => {
  it("answers conditional reads in HTTP's order", async () => {
    const { ETag = "" } = await t.server.put(t.Bucket, "k", "x");
    const modified = String((await t.raw("HEAD", "/k")).headers["last-modified"]);
    const past = new Date(0).toUTCString();
    const cases: [Record<string, string>, number][] = [
      [{ "if-match": `"other", ${ETag}` }, 200],
      [{ "if-match": '"other"' }, 412],
      [{ "if-none-match": ETag }, 304],
      [{ "if-none-match": `W/${ETag}` }, 304],
      [{ "if-modified-since": modified }, 304],
      [{ "if-modified-since": past }, 200],
      [{ "if-unmodified-since": modified }, 200],
      [{ "if-unmodified-since": past }, 412],
      [{ "if-unmodified-since": "not a date" }, 200],
      [{ "if-match": ETag, "if-unmodified-since": past }, 200],
      [{ "if-none-match": '"other"', "if-modified-since": modified }, 200],
    ];
    for (const [headers, status] of cases) {
      expect([headers, (await t.raw("GET", "/k", headers)).status]).toEqual([headers, status]);
    }
  });

  it("lets exactly one of several creators win", async () => {
    const attempts = ["a", "b", "c", "d", "e", "f"].map((body) =>
      outcome(t.server.put(t.Bucket, "lock", body, { IfNoneMatch: "*" })),
    );
    const outcomes = await Promise.all(attempts);
    expect(outcomes.toSorted()).toEqual([...Array(5).fill("412 PreconditionFailed"), "ok"]);
    expect(await t.text("lock")).toBe("abcdef"[outcomes.indexOf("ok")]);
  });

  it("overwrites and deletes only the expected object", async () => {
    const object = { Bucket: t.Bucket, Key: "k" };
    expect(await outcome(t.s3.putObject({ ...object, Body: "x", IfMatch: '"any"' }))).toBe("404 NoSuchKey");
    const first = await t.s3.putObject({ ...object, Body: "one" });
    const second = await t.s3.putObject({ ...object, Body: "two", IfMatch: first.ETag });
    expect(await outcome(t.s3.putObject({ ...object, Body: "x", IfMatch: first.ETag }))).toBe(
      "412 PreconditionFailed",
    );
    expect(await outcome(t.s3.deleteObject({ ...object, IfMatch: first.ETag }))).toBe(
      "412 PreconditionFailed",
    );
    expect(await outcome(t.s3.deleteObject({ ...object, IfMatchSize: 4 }))).toBe("412 PreconditionFailed");
    expect(await t.text("k")).toBe("two");
    await t.s3.deleteObject({ ...object, IfMatch: second.ETag, IfMatchSize: 3 });
    expect(await outcome(t.s3.deleteObject({ ...object, IfMatch: second.ETag }))).toBe("404 NoSuchKey");
    expect(await t.keys()).toEqual([]);
  });
});

describe("deleting", () => {
  it("succeeds for a key that is not there", async () => {
    expect((await t.raw("DELETE", "/never")).status).toBe(204);
  });

  it("tells a key that holds a NUL from the key that it starts with", async () => {
    for (const key of ["a", "a\0b"]) await t.server.put(t.Bucket, key, key);
    expect(await t.text("a\0b")).toBe("a\0b");
    await t.s3.deleteObject({ Bucket: t.Bucket, Key: "a\0b" });
    expect(await t.keys()).toEqual(["a"]);
  });

  it("reports on each of many keys, and goes on after a refusal", async () => {
    for (const key of ["a", " b ", "c"]) await t.server.put(t.Bucket, key, key);
    const Objects = [
      { Key: "a" },
      { Key: " b " },
      { Key: "gone" },
      { Key: "c", ETag: "other" },
      { Key: "c", VersionId: "?" },
    ];
    const { Deleted, Errors } = await t.s3.deleteObjects({ Bucket: t.Bucket, Delete: { Objects } });
    expect(Deleted).toEqual(Objects.slice(0, 3));
    expect(Errors?.map(({ Code }) => Code).sort()).toEqual(["InvalidArgument", "PreconditionFailed"]);
    expect(await t.keys()).toEqual(["c"]);
  });

  it("takes 1,000 keys of full length, quietly, and no more", async () => {
    const Objects = Array.from({ length: 1001 }, (_, index) => ({ Key: String(index).padEnd(1024, "k") }));
    await t.server.put(t.Bucket, "999".padEnd(1024, "k"), "x");
    expect(await outcome(t.s3.deleteObjects({ Bucket: t.Bucket, Delete: { Objects } }))).toBe(
      "400 MalformedXML",
    );
    const answer = await t.s3.deleteObjects({
      Bucket: t.Bucket,
      Delete: { Objects: Objects.slice(1), Quiet: true },
    });
    expect([answer.Deleted, answer.Errors, await t.keys()]).toEqual([undefined, undefined, []]);
  });
});
