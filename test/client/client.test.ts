import { gzipSync } from "node:zlib";
import { ListMultipartUploadsCommand } from "@aws-sdk/client-s3";
import { build } from "esbuild";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { describe, expect, it, onTestFinished } from "vitest";
import * as varve from "../../src/client/index.ts";
import { edited, KiB, MiB, md5, noise, sha256 } from "../support/data.ts";
import { ROOT, useServer } from "../support/server.ts";
import { type Meddler, s3Error, startProxy, withFlippedByte } from "./proxy.ts";

const server = useServer();
const connect = (options = {}) => varve.createClient({ endpoint: server.url, credentials: ROOT, ...options });
const through = async (meddle: Meddler, options = {}) =>
  connect({ endpoint: await startProxy(server.url, meddle), ...options });
const newRef = async (key = "file") => ({ bucket: await server.newBucket(), key });
const openUploads = async (bucket: string) =>
  (await server.s3.send(new ListMultipartUploadsCommand({ Bucket: bucket }))).Uploads ?? [];

async function* inChunks(bytes: Uint8Array) {
  for (let offset = 0; offset < bytes.length; offset += 700_001)
    yield bytes.subarray(offset, offset + 700_001);
}

describe("keys", () => {
  const AWKWARD = [
    "a b",
    "a+b",
    "100%",
    "%41",
    "a//b",
    "/lead",
    "dir/",
    "é😀",
    "q?x=1&y#z",
    "a\\b",
    "it's(*)!",
    "<&>\r\n",
    "a/../b",
    "./c",
    ".",
    "..",
    "\x10",
    "nul\0byte",
    "\ufeffmarked",
    "\ufffe\uffff\ufdd0\u0110",
    "&#x10; \x85\u2028 ",
  ];

  it("reach exactly the key that was named, to write, copy, list, link and delete", async () => {
    const [client, bucket] = [connect(), await server.newBucket()];
    for (const key of AWKWARD) {
      await varve.upload(client, { bucket, key }, `at ${key}`);
      await varve.copyObject(client, { bucket, key }, { bucket, key: "copy" });
      expect(await (await varve.download(client, { bucket, key: "copy" })).text()).toBe(`at ${key}`);
      expect(await (await fetch(await varve.presign(client, { bucket, key }))).text()).toBe(`at ${key}`);
    }
    const listed = await Array.fromAsync(varve.listObjects(client, bucket, { limit: 4 }));
    expect(listed.map(({ key }) => key).sort()).toEqual([...AWKWARD, "copy"].sort());
    expect(await varve.deleteObjects(client, bucket, listed)).toEqual([]);
    expect((await varve.listObjectsPage(client, bucket)).objects).toEqual([]);
  });

  it("are deleted in any number, however long their escapes", async () => {
    const names = Array.from({ length: 1000 }, (_, index) => ({ key: String(index).padEnd(1024, "&") }));
    const sizes = [];
    const transport = async ({ body }) => {
      sizes.push(body?.length ?? 0);
      return new Response("<DeleteResult/>");
    };
    await varve.deleteObjects(connect({ credentials: undefined, transport }), "bucket", names);
    expect(Math.max(...sizes)).toBeLessThan(4 * MiB);
  });

  it("go up in parts to a server that repeats their control characters in XML", async () => {
    const ref = await newRef("a\x10");
    const client = await through(async (_, forward) => {
      const { status, headers, body } = await forward();
      const repeated = Buffer.from(String(body).replace("<Key>a%10", "<Key>a&#x10;"));
      return { status, headers: { ...headers, "content-length": repeated.length }, body: repeated };
    });
    const written = await varve.upload(client, ref, noise(5 * MiB + 1), {
      partSize: 5 * MiB,
      packing: false,
    });
    expect(written.etag).toMatch(/-2$/);
  });

  it("are refused when empty, which would address the bucket", async () => {
    await expect(varve.deleteObject(connect(), await newRef(""))).rejects.toMatchObject({
      code: "InvalidArgument",
    });
  });
});

it.each([
  [{ contentType: "text/html", cacheControl: "max-age=60" }],
  [{ contentType: "text/html", cacheControl: "max-age=60, no-transform" }],
  [{ contentType: "text/plain" }],
  [{ contentType: "image/png", contentEncoding: "gzip", cacheControl: "no-cache" }],
])("a copy of %j stores nothing that the server added for the edge", async (attributes) => {
  const [client, from, to] = [connect(), await newRef(), await newRef()];
  await varve.upload(client, from, gzipSync("page"), attributes);
  await varve.copyObject(client, from, to, { contentType: "image/gif", contentEncoding: "identity" });
  expect((await varve.headObject(client, to)).headers.get("cache-control")).toBe(
    attributes.cacheControl ?? null,
  );
});

describe("upload", () => {
  it("takes every kind of body", async () => {
    const ref = await newRef();
    const bytes = new Uint8Array(noise(1000));
    for (const body of [
      bytes,
      bytes.buffer,
      new Blob([bytes]),
      new Blob([bytes]).stream(),
      inChunks(bytes),
    ]) {
      expect(await varve.upload(connect(), ref, body)).toMatchObject({ size: 1000, etag: md5(bytes) });
    }
    for (const empty of ["", inChunks(new Uint8Array())])
      expect((await varve.upload(connect(), ref, empty)).etag).toBe(md5(""));
  });

  it.each([
    [5 * MiB, ""],
    [10 * MiB, "-2"],
    [15 * MiB + 1, "-4"],
  ])("cuts a stream of %i bytes into parts, with progress", async (size, suffix) => {
    const [ref, bytes, progress] = [await newRef(), noise(size), [0]];
    const options = {
      partSize: 5 * MiB,
      concurrency: 2,
      packing: false,
      onProgress: (now) => progress.push(now.bytes),
    };
    const { etag } = await varve.upload(connect(), ref, inChunks(bytes), options);
    expect(etag.slice(32)).toBe(suffix);
    expect(sha256(await server.get(ref.bucket, ref.key))).toBe(sha256(bytes));
    expect(progress).toEqual(progress.toSorted((a, b) => a - b));
    expect(progress.at(-1)).toBe(size);
  });

  it("keeps attributes beyond ASCII, and a copy keeps those that it does not replace", async () => {
    const [client, ref] = [connect(), await newRef()];
    const attributes = {
      contentType: "application/x-notes",
      contentDisposition: 'attachment; filename="é日.txt"',
      metadata: { by: "Zoë 日本", plain: "a  b" },
    };
    await varve.upload(client, ref, "x", { ...attributes, tags: { "a b": "c+d=é" } });
    const copy = { ...ref, key: "copy" };
    await varve.copyObject(client, ref, copy, { cacheControl: "max-age=1" });
    expect((await varve.headObject(client, ref)).attributes).toEqual(attributes);
    expect((await varve.headObject(client, copy)).attributes).toEqual({
      ...attributes,
      cacheControl: "max-age=1",
    });
    expect(await varve.getObjectTags(client, copy)).toEqual({ "a b": "c+d=é" });
  });

  it("leaves the old object and no open upload when its source fails, is cancelled or has another length", async () => {
    const [client, ref, cancel] = [connect(), await newRef(), new AbortController()];
    await server.put(ref.bucket, ref.key, "old");
    async function* failing() {
      yield noise(11 * MiB);
      throw new Error("disk gone");
    }
    const partSize = 5 * MiB;
    await expect(varve.upload(client, ref, failing(), { partSize })).rejects.toThrow("disk gone");
    const cancelled = { partSize, signal: cancel.signal, onProgress: () => cancel.abort() };
    await expect(varve.upload(client, ref, noise(11 * MiB), cancelled)).rejects.toMatchObject({
      name: "AbortError",
    });
    for (const size of [0, 9, 11]) {
      await expect(varve.upload(client, ref, inChunks(noise(10)), { size })).rejects.toMatchObject({
        code: "IncompleteBody",
      });
    }
    expect(String(await server.get(ref.bucket, ref.key))).toBe("old");
    expect(await openUploads(ref.bucket)).toEqual([]);
  });

  it("writes on a condition", async () => {
    const [client, ref] = [connect(), await newRef()];
    const { etag } = await varve.upload(client, ref, "1", { ifAbsent: true });
    await expect(varve.upload(client, ref, "2", { ifAbsent: true })).rejects.toMatchObject({
      code: "PreconditionFailed",
      status: 412,
    });
    await varve.upload(client, ref, "3", { ifMatch: etag });
    await expect(varve.upload(client, ref, "4", { ifMatch: etag })).rejects.toMatchObject({
      code: "PreconditionFailed",
    });
  });

  it("is refused if a byte changes on the way", async () => {
    const client = await through((_, forward) => forward({ body: withFlippedByte }));
    await expect(varve.upload(client, await newRef(), "content")).rejects.toMatchObject({
      code: "XAmzContentSHA256Mismatch",
    });
  });
});

describe("download", () => {
  it("gives ranges, and a stored gzip as it was stored", async () => {
    const [client, ref, bytes] = [connect(), await newRef(), gzipSync("text ".repeat(100))];
    await varve.upload(client, ref, bytes, { contentEncoding: "gzip" });
    const whole = await varve.download(client, ref);
    expect(whole.attributes.contentEncoding).toBe("gzip");
    expect(Buffer.from(await whole.bytes())).toEqual(bytes);
    const part = await varve.download(client, ref, { range: { offset: 3, length: 5 } });
    expect([part.size, Buffer.from(await part.bytes())]).toEqual([bytes.length, bytes.subarray(3, 8)]);
  });

  function cutting(before: () => unknown = () => undefined): Meddler {
    return async (_, forward, response) => {
      const answer = await forward();
      if (answer.body.length <= 100 * KiB) return answer;
      await before();
      response
        .writeHead(answer.status, answer.headers)
        .write(answer.body.subarray(0, 100 * KiB), () => response.socket?.end());
      return undefined;
    };
  }

  it("carries on where a connection broke", async () => {
    const [ref, bytes] = [await newRef(), noise(350 * KiB)];
    await server.put(ref.bucket, ref.key, bytes);
    const object = await varve.download(await through(cutting()), ref);
    expect(sha256(await object.bytes())).toBe(sha256(bytes));
  });

  it("never joins two versions", async () => {
    const ref = await newRef();
    await server.put(ref.bucket, ref.key, noise(150 * KiB));
    const client = await through(cutting(() => server.put(ref.bucket, ref.key, noise(150 * KiB, 1))));
    await expect((await varve.download(client, ref)).bytes()).rejects.toMatchObject({
      code: "PreconditionFailed",
    });
  });
});

describe("failures", () => {
  it("repeats what is passing: a 503, a dropped connection, and an error inside a 200", async () => {
    const seen = new Set();
    const client = await through((request, forward, response) => {
      const call = `${request.method} ${request.url}`;
      if (seen.size < seen.add(call).size) {
        if (call.endsWith("partNumber=2")) return void response.destroy();
        return call.startsWith("POST") && call.includes("uploadId")
          ? s3Error(200, "InternalError")
          : s3Error(503, "SlowDown");
      }
      return forward();
    });
    const [ref, bytes] = [await newRef(), noise(6 * MiB)];
    await varve.upload(client, ref, bytes, { partSize: 5 * MiB, packing: false });
    expect(sha256(await server.get(ref.bucket, ref.key))).toBe(sha256(bytes));
  });

  it("gives up after its retries, and does not repeat a refusal or a creation", async () => {
    let [calls, answer] = [0, s3Error(500, "InternalError")];
    const client = await through(() => (++calls ? answer : undefined), { retries: 2 });
    const callsOf = async (failing: Promise<unknown>) => {
      calls = 0;
      await expect(failing).rejects.toBeInstanceOf(varve.VarveClientError);
      return calls;
    };
    expect(await callsOf(varve.listBuckets(client))).toBe(3);
    expect(await callsOf(varve.createUser(client, { name: "once" }))).toBe(1);
    expect(await callsOf(varve.upload(client, { bucket: "b", key: "lock" }, "", { ifAbsent: true }))).toBe(1);
    answer = s3Error(500, "DataDamaged");
    expect(await callsOf(varve.listBuckets(client))).toBe(1);
  });

  it("carries the code, status and request id of S3's errors and the API's", async () => {
    for (const call of [varve.listObjectsPage, varve.getStats]) {
      await expect(call(connect(), "missing")).rejects.toMatchObject({
        code: "NoSuchBucket",
        status: 404,
        requestId: expect.any(String),
      });
    }
  });

  it("notices an endpoint that is something else", async () => {
    const client = await through(() => ({
      status: 200,
      headers: {},
      body: Buffer.from("<html><body>Hello</body></html>"),
    }));
    for (const call of [varve.listBuckets, varve.getStats])
      await expect(call(client)).rejects.toMatchObject({ code: "InvalidResponse" });
    expect(() => connect({ endpoint: "localhost:9000" })).toThrow("starts with https:// or http://");
  });
});

it("runs batches to their end, with progress and an outcome for each item", async () => {
  const [client, bucket, progress] = [connect(), await server.newBucket(), []];
  const items = [
    { bucket, key: "a", body: "aa" },
    { bucket: "missing", key: "b", body: "" },
    { bucket, key: "c", body: async () => "ccc" },
  ];
  const uploads = await varve.uploadMany(client, items, { onProgress: (now) => progress.push(now) });
  expect(uploads.map(({ status }) => status)).toEqual(["fulfilled", "rejected", "fulfilled"]);
  expect(progress.at(-1)).toEqual({ done: 3, count: 3, bytes: 5 });
  expect(await varve.downloadMany(client, items, (object) => object.text())).toMatchObject([
    { value: "aa" },
    { reason: { code: "NoSuchBucket" } },
    { value: "ccc" },
  ]);
});

it("lists versions, restores one, and keeps bucket documents", async () => {
  const [client, ref] = [connect(), await newRef("a b+")];
  await varve.setVersioning(client, ref.bucket, "Enabled");
  expect(await varve.getVersioning(client, ref.bucket)).toBe("Enabled");
  const { versionId } = await varve.upload(client, ref, "first");
  await varve.deleteObject(client, ref);
  await varve.copyObject(client, { ...ref, versionId }, ref);
  const versions = await Array.fromAsync(varve.listVersions(client, ref.bucket, { limit: 1 }));
  expect(versions.map(({ isLatest, isDeleteMarker }) => [isLatest, isDeleteMarker])).toEqual([
    [true, false],
    [false, true],
    [false, false],
  ]);

  const cors =
    "<CORSConfiguration><CORSRule><AllowedOrigin>*</AllowedOrigin><AllowedMethod>GET</AllowedMethod></CORSRule></CORSConfiguration>";
  await varve.setBucketDocument(client, ref.bucket, "cors", cors);
  expect(await varve.getBucketDocument(client, ref.bucket, "cors")).toContain("<AllowedMethod>GET<");
  await varve.setBucketDocument(client, ref.bucket, "cors", null);
  expect(await varve.getBucketDocument(client, ref.bucket, "cors")).toBeNull();
});

it("tells how an object is stored, and verifies it", async () => {
  const [client, ref, first] = [connect(), await newRef("app-2"), noise(200 * KiB)];
  await varve.upload(client, { ...ref, key: "app-1" }, first);
  await varve.upload(client, ref, edited(first, 1));
  expect((await varve.waitUntilPacked(client, ref)).storage).toMatchObject({
    form: "delta",
    reference: { key: "app-1" },
  });
  expect((await varve.listDeltaspaces(client, ref.bucket)).deltaspaces).toMatchObject([{ dependents: 1 }]);
  expect(await varve.verifyObject(client, ref)).toMatchObject({
    valid: true,
    actual_sha256: sha256(edited(first, 1)),
  });
});

it("bundles for a browser, keeping only what is called", async () => {
  const stdin = {
    contents: 'export { createClient, upload } from "./src/client/index.ts";',
    resolveDir: process.cwd(),
  };
  const { outputFiles } = await build({
    stdin,
    bundle: true,
    platform: "browser",
    format: "esm",
    write: false,
  });
  expect(outputFiles[0].text).toContain("CompleteMultipartUpload");
  expect(outputFiles[0].text).not.toMatch(/\/admin\/|valibot/);
});

it("runs inside a Worker", async () => {
  const ref = await newRef("a+b é");
  const contents = `import { createClient, download, upload } from "./src/client/index.ts";
    export default { async fetch(request) {
      const client = createClient(${JSON.stringify({ endpoint: server.url, credentials: ROOT })});
      await upload(client, ${JSON.stringify(ref)}, request.body);
      return new Response((await download(client, ${JSON.stringify(ref)})).body);
    } };`;
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: process.cwd() },
    bundle: true,
    format: "esm",
    write: false,
  });
  const worker = { modules: true, script: outputFiles[0].text, compatibilityDate: "2026-01-01" };
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({ ...worker, cf: false, telemetry: { enabled: false } }),
  );
  onTestFinished(() => miniflare.dispose());
  const response = await miniflare.dispatchFetch("http://localhost/", {
    method: "POST",
    body: "there and back",
  });
  expect(await response.text()).toBe("there and back");
});

it("gives a copy above 5 GiB its headers when it starts, and its condition when it completes", async () => {
  const posts = [];
  const transport = async ({ method, headers }) => {
    const head = { "content-length": String(6 * 1024 * MiB), etag: '"old"', "x-amz-meta-dropped": "x" };
    if (method === "HEAD") return new Response(null, { headers: head });
    if (method === "POST") posts.push(headers);
    const tags = "<TagSet><Tag><Key>stage</Key><Value>beta</Value></Tag></TagSet>";
    return new Response(`<Result><UploadId>1</UploadId><ETag>new</ETag>${tags}</Result>`);
  };
  await varve.copyObject(
    connect({ transport }),
    { bucket: "b", key: "from" },
    { bucket: "b", key: "to" },
    { ifAbsent: true, rawHeaders: { "x-amz-meta-kept": "y" } },
  );
  expect(posts).toMatchObject([
    { "x-amz-meta-kept": "y", "x-amz-tagging": "stage=beta" },
    { "if-none-match": "*" },
  ]);
  expect(posts[0]).not.toHaveProperty("x-amz-meta-dropped");
});

it("copies an object above 5 GiB in ranges that cover it once", async () => {
  const [size, ranges] = [5 * 1024 * MiB + 1, []];
  const transport = async ({ method, headers }) => {
    if (method === "HEAD")
      return new Response(null, { headers: { "content-length": String(size), etag: '"old"' } });
    if (method === "PUT") ranges.push(headers["x-amz-copy-source-range"].match(/\d+/g).map(Number));
    return new Response("<Result><UploadId>1</UploadId><ETag>new</ETag></Result>");
  };
  const written = await varve.copyObject(
    connect({ transport }),
    { bucket: "b", key: "from" },
    { bucket: "b", key: "to" },
  );
  expect(written).toMatchObject({ size, etag: "new" });
  ranges.sort(([a], [b]) => a - b);
  expect([...ranges.map(([first]) => first), size]).toEqual([0, ...ranges.map(([, last]) => last + 1)]);
});

it("keeps the spelling of metadata in a copy that changes another header", async () => {
  const [client, bucket] = [connect(), await server.newBucket()];
  const [from, to] = ["from", "to"].map((key) => ({ bucket, key }));
  const rawHeaders = { "x-amz-meta-raw": "voilà  日本\u3000語", "x-amz-meta-encoded": "=?utf-8?b?w6k=?=" };
  await varve.upload(client, from, "x");
  await varve.copyObject(client, from, from, { rawHeaders });
  await varve.copyObject(client, from, to, { contentType: "text/css" });
  const { headers } = await varve.headObject(client, to);
  for (const [name, value] of Object.entries({ ...rawHeaders, "content-type": "text/css" }))
    expect(Buffer.from(headers.get(name), "latin1").toString()).toBe(value);
});
