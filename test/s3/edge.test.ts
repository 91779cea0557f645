// What Cloudflare's edge and runtime do to requests and responses, imitated where it cannot happen locally.

import { gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { MiB, md5, noise } from "../support/data.ts";
import { ROOT } from "../support/server.ts";
import { type RawResponse, send, signV4 } from "../support/signer.ts";
import { usageOf } from "../support/strict/control.ts";
import { outcome, rawOutcome, useS3 } from "./support.ts";

const t = useS3();

/** A read as it reaches the Worker: Accept-Encoding is overwritten, and the client's is in `cf`. */
function throughEdge(method: string, path: string, clientAcceptEncoding: string) {
  const request = signV4({ method, url: `${t.server.url}/${t.Bucket}${path}` }, ROOT);
  const edge = { "accept-encoding": "br, gzip", "mf-cf-blob": JSON.stringify({ clientAcceptEncoding }) };
  return send({ ...request, headers: { ...request.headers, ...edge } });
}

const cacheControl = async (response: Promise<RawResponse>) => (await response).headers["cache-control"];

describe("compression at the edge", () => {
  it.each(["text/plain; charset=utf-8", "application/json", "image/svg+xml", "application/wasm"])(
    "is forbidden for %s",
    async (ContentType) => {
      await t.server.put(t.Bucket, "k", "x", { ContentType });
      expect(await cacheControl(throughEdge("GET", "/k", "gzip"))).toBe("no-transform");
      expect(await cacheControl(throughEdge("HEAD", "/k", "gzip"))).toBe("no-transform");
    },
  );

  it("changes a stored Cache-Control only where the edge would step in", async () => {
    const CacheControl = "max-age=5";
    for (const type of ["text/plain", "text/html", "application/zip"]) {
      await t.server.put(t.Bucket, type, "x", { ContentType: type, CacheControl });
    }
    expect(await cacheControl(throughEdge("GET", "/text/plain", "gzip"))).toBe("max-age=5, no-transform");
    expect(await cacheControl(throughEdge("GET", "/text/html", "identity"))).toBe("max-age=5, no-transform");
    expect(await cacheControl(throughEdge("GET", "/text/plain", "identity"))).toBe("max-age=5");
    expect(await cacheControl(throughEdge("GET", "/application/zip", "gzip"))).toBe("max-age=5");
  });

  it.each([100, MiB])(
    "gives back a stored gzip of %i bytes as it is, whatever the client accepts",
    async (size) => {
      const gzip = gzipSync(noise(size));
      await t.server.put(t.Bucket, "k", gzip, { ContentEncoding: "gzip" });
      for (const accepted of ["gzip", "identity"]) {
        const { body, headers } = await throughEdge("GET", "/k", accepted);
        expect(md5(body)).toBe(md5(gzip));
        expect(headers).toMatchObject({
          "content-encoding": "gzip",
          "content-length": String(gzip.length),
          etag: `"${md5(gzip)}"`,
          "cache-control": "no-transform",
        });
      }
    },
  );
});

describe("paths and headers", () => {
  it("takes the key from the URL's text, decoded once", async () => {
    for (const path of ["/a/../b", "/a//b", "/a%2Fc", "/%252F", "/a%5Cb"]) await t.raw("PUT", path, {}, "x");
    expect(await t.keys()).toEqual(["%2F", "a/../b", "a//b", "a/c", "a\\b"]);
    expect(await rawOutcome(t.raw("GET", "/%E9", {}, "", null))).toBe("400 InvalidURI");
  });

  it("fails safely when the edge has normalised a signed path", async () => {
    const request = signV4({ method: "PUT", url: `${t.server.url}/${t.Bucket}/a//b`, body: "x" }, ROOT);
    expect(await rawOutcome(send({ ...request, url: request.url.replace("a//b", "a/b") }))).toBe(
      "403 SignatureDoesNotMatch",
    );
  });

  it("gives back the same bytes of metadata that is not ASCII", async () => {
    await t.raw("PUT", "/k", { "x-amz-meta-name": "Åse 😀" }, "x");
    const { headers } = await t.raw("HEAD", "/k");
    expect(Buffer.from(String(headers["x-amz-meta-name"]), "latin1").toString()).toBe("Åse 😀");
  });

  it("delivers a refusal to a client that is still sending", async () => {
    const refused = t.s3.putObject({ Bucket: "no-such-bucket", Key: "k", Body: noise(6 * MiB) });
    expect(await outcome(refused)).toBe("404 NoSuchBucket");
    expect(await rawOutcome(t.raw("PUT", "/k", {}, noise(MiB), null))).toBe("403 AccessDenied");
  });

  it("refuses a request whose body never comes", async () => {
    expect(await rawOutcome(t.raw("PUT", "/k", { "content-length": "1000" }, "", null))).toBe(
      "403 AccessDenied",
    );
  });
});

describe("damage", () => {
  async function damagedAt(offset: number) {
    const { ETag = "" } = await t.server.put(t.Bucket, "k", noise(MiB, t.Bucket), {
      Metadata: { "varve-packing": "off" },
    });
    const [row] = await t.server.sql("SELECT content_id FROM versions WHERE etag = ?", ETag.slice(1, -1));
    const r2 = await t.server.r2();
    const key = (await r2.list({ prefix: `blobs/${row?.content_id}/` })).objects[0]?.key ?? "";
    const bytes = new Uint8Array((await (await r2.get(key))?.arrayBuffer()) ?? []);
    bytes.fill(0, offset, offset + 8);
    await r2.put(key, bytes);
  }

  it("at the start is an error document", async () => {
    await damagedAt(10_000);
    expect(await rawOutcome(t.raw("GET", "/k"))).toBe("500 DataDamaged");
  });

  it("further on cuts the download short of its stated length", async () => {
    await damagedAt(MiB - 100);
    const response = await t.server.fetch(`/${t.Bucket}/k`);
    expect(response.headers.get("content-length")).toBe(String(MiB));
    await expect(response.arrayBuffer()).rejects.toThrow();
  });
});

describe("round trips to D1", () => {
  it("are one for a GET, HEAD or listing and two for a PUT, with a user, a policy and a quota", async () => {
    const s3 = t.connect(
      await t.server.createUser("counted", [{ effect: "Allow", actions: ["*"], resources: ["*"] }]),
    );
    const Statement = [
      { Effect: "Deny", Principal: "*", Action: "s3:DeleteObject", Resource: `arn:aws:s3:::${t.Bucket}/*` },
    ];
    await s3.putBucketPolicy({
      Bucket: t.Bucket,
      Policy: JSON.stringify({ Version: "2012-10-17", Statement }),
    });
    await t.server.api("PATCH", `/buckets/${t.Bucket}/settings`, { quota_bytes: 9 * MiB });
    const object = { Bucket: t.Bucket, Key: "k" };
    const put = await s3.putObject({ ...object, Body: noise(MiB), IfNoneMatch: "*" });
    const get = await s3.getObject(object);
    await get.Body?.transformToByteArray();
    const usages = [put, get, await s3.headObject(object), await s3.listObjectsV2({ Bucket: t.Bucket })].map(
      ({ $metadata }) => usageOf(t.server, $metadata.requestId),
    );
    expect((await Promise.all(usages)).map((usage) => usage.sequentialD1Calls)).toEqual([2, 1, 1, 1]);
  });
});
