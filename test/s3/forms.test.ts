import { createPresignedPost, type PresignedPostOptions } from "@aws-sdk/s3-presigned-post";
import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { chunksOf, collect, rechunk } from "../../src/worker/core/streams.ts";
import { readForm } from "../../src/worker/s3/form/form-data.ts";
import { KiB, MiB, md5, noise, sha256 } from "../support/data.ts";
import { ROOT } from "../support/server.ts";
import { send, signFormV2, signFormV4 } from "../support/signer.ts";
import { rawOutcome, useS3 } from "./support.ts";

const t = useS3();

/** As a browser sends it. */
async function encode(fields: Record<string, string>, file: Uint8Array | string, fileName = "report.txt") {
  const form = new FormData();
  for (const [name, value] of Object.entries(fields)) form.append(name, value);
  form.append("file", new Blob([Buffer.from(file)]), fileName);
  form.append("submit", "Upload");
  const encoded = new Response(form);
  return { type: encoded.headers.get("content-type") ?? "", body: Buffer.from(await encoded.arrayBuffer()) };
}

async function post(fields: Record<string, string>, file: Uint8Array | string = "file", fileName?: string) {
  const { type, body } = await encode(fields, file, fileName);
  return t.raw("POST", "", { "content-type": type }, body, null);
}

async function presign(options: Partial<PresignedPostOptions> = {}) {
  return (await createPresignedPost(t.s3, { Bucket: t.Bucket, Key: "k", ...options })).fields;
}

const inAnHour = () => new Date(Date.now() + 3_600_000).toISOString();

describe("POST forms", () => {
  it("streams a large file under its own name, with the form's headers, tags and ACL", async () => {
    const bytes = noise(5 * MiB);
    const tagging = "<Tagging><TagSet><Tag><Key>a&amp;b</Key><Value>c=d</Value></Tag></TagSet></Tagging>";
    const Fields = { "Content-Type": "a/b", "x-amz-meta-from": "form", acl: "public-read", tagging };
    const fields = await presign({ Key: `in/$\{filename}`, Fields });
    expect(await post(fields, bytes, "C:\\Users\\é $&.bin")).toMatchObject({
      status: 204,
      headers: { etag: `"${md5(bytes)}"` },
    });
    const { body, headers } = await t.raw("GET", `/in/${encodeURIComponent("é $&.bin")}`, {}, "", null);
    expect([sha256(body), headers["content-type"], headers["x-amz-meta-from"]]).toEqual([
      sha256(bytes),
      "a/b",
      "form",
    ]);
    expect((await t.s3.getObjectTagging({ Bucket: t.Bucket, Key: "in/é $&.bin" })).TagSet).toEqual([
      { Key: "a&b", Value: "c=d" },
    ]);
  });

  it("repeats a key with a control character in XML that any parser reads", async () => {
    const { text } = await post(await presign({ Key: "a\x10", Fields: { success_action_status: "201" } }));
    expect(text).toContain("<Key>a%10</Key>");
  });

  it("answers with the status or the redirect that the form asks for", async () => {
    const created = await post(await presign({ Fields: { success_action_status: "201" } }));
    expect([created.status, created.text]).toEqual([
      201,
      expect.stringContaining(`<Location>${t.server.url}/${t.Bucket}/k<`),
    ]);
    expect(
      await post(await presign({ Fields: { success_action_redirect: "https://example.org/done?a=1" } })),
    ).toMatchObject({
      status: 303,
      headers: {
        location: `https://example.org/done?a=1&bucket=${t.Bucket}&key=k&etag=%22${md5("file")}%22`,
      },
    });
  });

  it("is signed with SigV2 too", async () => {
    const policy = { expiration: inAnHour(), conditions: [{ bucket: t.Bucket }, { key: "k" }] };
    await post({ key: "k", ...signFormV2(policy, ROOT) }, "by v2");
    expect(await t.text("k")).toBe("by v2");
  });

  it("stores nothing that its policy does not allow", async () => {
    const fields = await presign({
      Conditions: [
        ["content-length-range", 2, 5],
        ["starts-with", "$Content-Type", "image/"],
      ],
    });
    const good = { ...fields, "Content-Type": "image/png" };
    const signed = (policy: object) => post({ key: "k", ...signFormV4(policy, ROOT) });
    const conditions = [{ bucket: t.Bucket }, { key: "k" }];
    const refusals = {
      "400 EntityTooSmall": [post(good, "1")],
      "400 EntityTooLarge": [post(good, "123456")],
      "400 InvalidPolicyDocument": [
        signed({ conditions }),
        signed({ expiration: inAnHour(), conditions: [...conditions, ["ne", "$key", "x"]] }),
      ],
      "403 SignatureDoesNotMatch": [post({ ...good, "X-Amz-Signature": "0".repeat(64) })],
      "403 AccessDenied": [
        post({ ...good, key: "other" }, noise(MiB)),
        post({ ...good, acl: "public-read" }),
        post({ ...good, "Content-Type": "image/png, text/html" }),
        post({ key: "k" }),
        signed({ expiration: "2020-01-01T00:00:00Z", conditions }),
        signed({ expiration: inAnHour(), conditions: [{ bucket: "another" }, { key: "k" }] }),
        signed({ expiration: inAnHour(), conditions: [{ key: "k" }] }),
      ],
    };
    for (const [refusal, attempts] of Object.entries(refusals)) {
      expect(await Promise.all(attempts.map(rawOutcome))).toEqual(attempts.map(() => refusal));
    }
    expect(await t.keys()).toEqual([]);
    expect(await rawOutcome(post(good))).toBe("ok");
  });

  it("stores nothing from a form that is cut short, too long, or unfit for headers", async () => {
    const { type, body } = await encode(await presign(), noise(10 * KiB));
    const url = `${t.server.url}/${t.Bucket}`;
    const cut = send({
      method: "POST",
      url,
      headers: { "content-type": type },
      body: body.subarray(0, -5 * KiB),
    });
    expect(await rawOutcome(cut)).toBe("400 MalformedPOSTRequest");
    expect(await rawOutcome(post({ "x-ignore-me": "x".repeat(65 * KiB) }))).toBe(
      "400 MaxPostPreDataLengthExceededError",
    );
    expect(await rawOutcome(post(await presign({ Fields: { "x-amz-meta-a": "b\r\nset-cookie: c" } })))).toBe(
      "400 InvalidArgument",
    );
    expect(await t.keys()).toEqual([]);
  });

  it("finds the same fields and file wherever the body is cut into chunks", async () => {
    const text = fc
      .array(fc.constantFrom("\r\n", "--", "\r\n--boundar", "\r", "y!", "é"))
      .map((pieces) => pieces.join("|"));
    await fc.assert(
      fc.asyncProperty(text, text, fc.integer({ min: 1, max: 40 }), async (value, file, chunkBytes) => {
        const part = (name: string, content: string) =>
          `--boundary\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n${content}\r\n`;
        const body = Buffer.from(`${part("Key", value)}${part("file", file)}--boundary--\r\n`);
        const form = await readForm(
          "multipart/form-data; boundary=boundary",
          rechunk(chunksOf(body), chunkBytes),
        );
        expect([...form.fields]).toEqual([["key", value]]);
        expect(Buffer.from(await collect(form.file, MiB)).toString()).toBe(file);
      }),
    );
  });
});
