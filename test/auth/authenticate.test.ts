// Signed requests as the Worker receives them, with the changes that Cloudflare's edge makes imitated.

import { connect } from "node:net";
import { Readable } from "node:stream";
import { crc32 } from "node:zlib";
import { GetObjectCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { beforeAll, describe, expect, it } from "vitest";
import { noise, sha256 } from "../support/data.ts";
import { ROOT, useServer } from "../support/server.ts";
import { presignV2, presignV4, send, signChunked, signV2, signV4 } from "../support/signer.ts";
import { usageOf } from "../support/strict/control.ts";
import { withHeaders } from "./signing/harness.ts";

const server = useServer({ variables: { VARVE_DOMAIN: "s3.example.com" } });
const Bucket = "signed";
const urlOf = (key) => `${server.url}/${Bucket}/${key}`;
const put = (headers = {}, key = "written") => ({ method: "PUT", url: urlOf(key), headers, body: "hello" });
const outcome = async (...call) => (await send(...call)).code ?? "accepted";

beforeAll(async () => {
  await server.fetch(`/${Bucket}`, { method: "PUT" });
  await server.put(Bucket, "kept", "old");
});

describe("clients", () => {
  it("may send the same signed request twice", async () => {
    const request = signV4(put(), ROOT, { region: "US" });
    expect(await Promise.all([outcome(request), outcome(request)])).toEqual(["accepted", "accepted"]);
  });

  it("may use the SDK's presigned URLs an hour after signing", async () => {
    const options = { signingDate: new Date(Date.now() - 3_600_000), expiresIn: 7200 };
    const target = { Bucket, Key: "a b+é" };
    const upload = await getSignedUrl(server.s3, new PutObjectCommand(target), options);
    expect((await fetch(upload, { method: "PUT", body: "late" })).status).toBe(200);
    expect(
      await (await fetch(await getSignedUrl(server.s3, new GetObjectCommand(target), options))).text(),
    ).toBe("late");
  });

  it("may use version 2 by header, by URL and on a virtual host", async () => {
    const virtual = { url: `${server.url}/kept`, headers: { host: `${Bucket}.s3.example.com` } };
    for (const request of [
      signV2({ url: urlOf("kept") }, ROOT),
      presignV2({ url: urlOf("kept") }, ROOT),
      signV2(virtual, ROOT, `/${Bucket}/kept`),
      signV4(virtual, ROOT),
    ]) {
      expect((await send(request)).text).toBe("old");
    }
  });

  it("may sign the API as curl does, without declaring the hash or sorting the query", async () => {
    const request = { method: "POST", url: `${server.url}/_/api/admin/users`, body: '{"name":"curl"}' };
    const signed = signV4(request, ROOT, { payloadHash: null });
    expect(await outcome({ ...signed, body: '{"name":"evil"}' })).toBe("SignatureDoesNotMatch");
    expect(await outcome({ ...signV4(request, ROOT), body: '{"name":"evil"}' })).toBe(
      "XAmzContentSHA256Mismatch",
    );
    expect(await outcome(signed)).toBe("accepted");
    const unsorted = { url: `${server.url}/_/api/admin/users?limit=1&after=a@b` };
    expect(await outcome(signV4(unsorted, ROOT, { payloadHash: null, verbatim: true }))).toBe("accepted");
  });

  it("are known, with their groups and their lock-out, from the one batch that finds the object", async () => {
    const user = await server.createUser("reader", [
      { effect: "Allow", actions: ["read"], resources: ["*"] },
    ]);
    await send(signV4({ url: urlOf("kept") }, user));
    const { text, headers } = await send(signV4({ url: urlOf("kept") }, user));
    expect(text).toBe("old");
    expect((await usageOf(server, String(headers["x-amz-request-id"]))).sequentialD1Calls).toBe(1);
  });
});

describe("the edge", () => {
  it.each([
    ["identity", "identity"],
    ["identity", undefined],
    ["gzip", undefined],
    ["deflate", "deflate"],
    ["gzip, deflate, br, zstd", "gzip, deflate, br"],
  ])("replaces a signed Accept-Encoding of %s, and remembers %s", async (sent, clientAcceptEncoding) => {
    const request = signV4(put({ "accept-encoding": sent }), ROOT);
    const edge = { "accept-encoding": "gzip, br", "mf-cf-blob": JSON.stringify({ clientAcceptEncoding }) };
    expect(await outcome(withHeaders(request, edge))).toBe("accepted");
  });

  it.each([
    ["expect", "100-continue", undefined],
    ["connection", "close", "Keep-Alive"],
    ["x-forwarded-proto", "http", "https"],
    ["transfer-encoding", "chunked", undefined],
  ])("turns a signed %s of %s into %s", async (name, sent, received) => {
    expect(await outcome(withHeaders(signV4(put({ [name]: sent }), ROOT), { [name]: received }))).toBe(
      "accepted",
    );
  });

  it("drops a signed Content-Length of 0", async () => {
    const request = signV4({ url: urlOf("kept"), headers: { "content-length": "0" } }, ROOT);
    expect(await outcome(withHeaders(request, { "content-length": undefined }))).toBe("accepted");
  });

  it.each(Object.entries({ signV4, presignV4, signV2 }))(
    "joins repeated headers after %s",
    async (_, sign) => {
      const headers = {
        "x-amz-meta-twice": ["1", "2"],
        "x-amz-meta-list": "a, b",
        "x-amz-meta-gap": "a   b",
      };
      expect(await outcome(sign(put(headers), ROOT))).toBe("accepted");
    },
  );

  it("does all of that to one request", async () => {
    const headers = {
      "accept-encoding": "identity",
      expect: "100-continue",
      "x-amz-meta-twice": ["1", "2"],
      "cache-control": "public, max-age=1",
    };
    const request = withHeaders(signV4(put(headers, "a(1)"), ROOT), {
      "accept-encoding": "br, gzip",
      expect: undefined,
    });
    expect(await outcome(request)).toBe("accepted");
  });

  it("rewrites escapes in the path, which changes nothing", async () => {
    const request = signV4(put({}, "%7euser/%c3%a9"), ROOT);
    expect(await outcome({ ...request, url: urlOf("~user/%C3%A9") })).toBe("accepted");
  });

  it.each([
    ["a//b", "a/b"],
    ["a/../b", "b"],
    ["a%5Cb", "a/b"],
  ])("may turn the key %s into %s, which then fails safely", async (sent, received) => {
    const request = signV4(put({}, sent), ROOT);
    expect(await outcome(request)).toBe("accepted");
    expect(await outcome({ ...request, url: urlOf(received) })).toBe("SignatureDoesNotMatch");
  });

  it("reads header values as UTF-8, and a refusal says so", async () => {
    const request = signV4(put({ "x-amz-meta-city": "Malmö" }), ROOT);
    expect(await outcome(request)).toBe("accepted");
    expect((await send(request, { encoding: "latin1" })).text).toContain("x-amz-meta-city is not UTF-8");
  });

  it("may drop a header with a dot in its name, and a refusal says so", async () => {
    const request = withHeaders(signV4(put({ "x-amz-meta-a.b": "1" }), ROOT), {
      "x-amz-meta-a.b": undefined,
    });
    expect((await send(request)).text).toContain("x-amz-meta-a.b did not arrive");
  });
});

describe("an aws-chunked upload", () => {
  const body = Buffer.from(noise(600_000, 1));
  const checksum = Buffer.alloc(4);
  checksum.writeUInt32BE(crc32(body));
  const trailers = { "x-amz-checksum-crc32": checksum.toString("base64") };
  const frame = (key, options) => signChunked({ url: urlOf(key), body }, ROOT, options);

  it.each([
    ["signed", {}],
    ["signed with a trailer", { trailers, chunkBytes: 8192 }],
    ["unsigned with a trailer", { trailers, signed: false, chunkBytes: body.length }],
  ])("is stored when %s, and leaves the old object when cut", async (key, options) => {
    expect(await outcome(frame(encodeURIComponent(key), options))).toBe("accepted");
    expect(sha256(await server.get(Bucket, key))).toBe(sha256(body));
    const request = frame("kept", options);
    expect(await outcome({ ...request, body: request.body.subarray(0, 500_000) })).toBe("IncompleteBody");
    expect((await server.get(Bucket, "kept")).toString()).toBe("old");
  });

  it("leaves the old object when only its last signature is wrong", async () => {
    const request = frame("kept", { trailers });
    request.body.write("00000000", request.body.length - 12);
    expect(await outcome(request)).toBe("SignatureDoesNotMatch");
    expect((await server.get(Bucket, "kept")).toString()).toBe("old");
  });

  it("is what the SDK makes of a stream", async () => {
    await server.put(Bucket, "stream", "", { Body: Readable.from([body]), ContentLength: body.length });
    expect(sha256(await server.get(Bucket, "stream"))).toBe(sha256(body));
  });

  it("cannot claim signed chunks without a signature to chain them to", async () => {
    const { headers, ...request } = frame("kept", {});
    expect(
      await outcome(
        signV2({ ...request, headers: { "x-amz-content-sha256": headers["x-amz-content-sha256"] } }, ROOT),
      ),
    ).toBe("InvalidRequest");
  });
});

it("keeps the old object when the connection is cut", async () => {
  const { headers } = signV4(put({ "content-length": "1000000" }, "kept"), ROOT, {
    payloadHash: "UNSIGNED-PAYLOAD",
  });
  const lines = Object.entries(headers).map((pair) => `${pair.join(": ")}\r\n`);
  const { hostname, port } = new URL(server.url);
  const refusals = () => server.logs.filter((line) => line.includes("IncompleteBody")).length;
  const before = refusals();
  const socket = connect(Number(port), hostname);
  await socket.end(`PUT /${Bucket}/kept HTTP/1.1\r\n${lines.join("")}\r\n${"x".repeat(300_000)}`).toArray();
  await expect.poll(refusals).toBe(before + 1);
  expect((await server.get(Bucket, "kept")).toString()).toBe("old");
});

describe("with VARVE_AUTHENTICATION=none", () => {
  const open = useServer({ variables: { VARVE_AUTHENTICATION: "none" } });

  it("takes any signature or none, still decodes chunks, and shares plain links", async () => {
    const bucket = await open.newBucket();
    const stranger = { accessKeyId: "ANY", secretAccessKey: "thing" };
    expect(await outcome(signChunked({ url: `${open.url}/${bucket}/key`, body: "hello" }, stranger))).toBe(
      "accepted",
    );
    const { url } = await open.api("POST", "/presign", { bucket, key: "key" }, null);
    expect([url, await (await fetch(url)).text()]).toEqual([`${open.url}/${bucket}/key`, "hello"]);
    expect(await open.api("GET", "/sign-in", undefined, null)).toMatchObject({
      authentication: false,
      password: false,
    });
  });
});
