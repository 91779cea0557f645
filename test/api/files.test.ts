import { CopyObjectCommand, DeleteObjectCommand, PutBucketVersioningCommand } from "@aws-sdk/client-s3";
import { beforeAll, describe, expect, test } from "vitest";
import { createClient, type FindOptions, findFiles, measureFolder } from "../../src/client/index.ts";
import { allow, deny } from "../access/support.ts";
import { edited, noise } from "../support/data.ts";
import { manyFiles } from "../support/many-files.ts";
import { ROOT, useServer } from "../support/server.ts";
import { usageOf } from "../support/strict/control.ts";

const server = useServer();
const clientOf = (credentials = ROOT) => createClient({ endpoint: server.url, credentials, retries: 0 });

async function keysOf(bucket: string, options: FindOptions, credentials = ROOT) {
  return (await findFiles(clientOf(credentials), bucket, options)).entries.map(({ key }) => key);
}

describe("a folder that takes several slices", () => {
  let bucket: string;
  let files: Awaited<ReturnType<typeof manyFiles>>;

  beforeAll(async () => {
    bucket = await server.newBucket();
    files = await manyFiles(server, bucket, "logs/", 4500);
  });

  test("is searched by substring to its end, a bounded slice at a time", async () => {
    const first = await server.api("GET", `/buckets/${bucket}/files?recursive=true&search=999.LOG`);
    expect(first).toMatchObject({ examined: 2000, next: "logs/build-1999.log" });
    const progress: number[] = [];
    const onProgress = ({ examined }) => progress.push(examined);
    expect(await keysOf(bucket, { recursive: true, search: "2999", onProgress })).toEqual([
      "logs/build-2999.log",
    ]);
    expect(progress).toEqual([2000, 4000]);
    expect(await keysOf(bucket, { prefix: "logs/", search: "logs" })).toEqual([]);
  });

  test.each([
    ["name", () => 0],
    ["name-reversed", (a, b) => (a.key < b.key ? 1 : -1)],
    ["newest", (a, b) => b.modifiedAt - a.modifiedAt],
    ["oldest", (a, b) => a.modifiedAt - b.modifiedAt],
    ["largest", (a, b) => b.size - a.size],
    ["smallest", (a, b) => a.size - b.size],
  ] as const)("gives every match once, page by page, in the order %s", async (order, compare) => {
    const found: string[] = [];
    let beyond: string | undefined;
    do {
      const page = await findFiles(clientOf(), bucket, {
        prefix: "logs/",
        search: "7.",
        order,
        beyond,
        limit: 150,
      });
      found.push(...page.entries.map(({ key }) => key));
      beyond = page.next ?? undefined;
    } while (beyond);
    const expected = files.filter(({ key }) => key.includes("7.")).sort(compare);
    expect(found).toEqual(expected.map(({ key }) => key));
  });

  test("reads no more than the page when it is listed by name", async () => {
    const page = await findFiles(clientOf(), bucket, { prefix: "logs/", beyond: "0:logs/build-4000.log" });
    expect(page).toMatchObject({ examined: 101, next: "0:logs/build-4100.log" });
  });

  test.each(["files?recursive=true&order=newest&deleted=true", "size?"])(
    "%s reads rows for one slice only",
    async (route) => {
      async function rowsFor(name: string) {
        const response = await server.fetch(`/_/api/buckets/${name}/${route}`);
        expect((await response.json()).next).not.toBeNull();
        return (await usageOf(server, response.headers.get("x-amz-request-id"))).rowsRead;
      }
      const smaller = await server.newBucket();
      await manyFiles(server, smaller, "logs/", 2010);
      expect(await rowsFor(bucket)).toBe(await rowsFor(smaller));
    },
  );

  test("is measured whole", async () => {
    expect(await measureFolder(clientOf(), bucket, { prefix: "logs/" })).toMatchObject({
      files: files.length,
      size: files.reduce((sum, { size }) => sum + size, 0),
    });
  });
});

test("hidden keys change nothing in an answer: no entry, count, cursor or stored size", async () => {
  const [plain, crowded] = [await server.newBucket(), await server.newBucket()];
  const rules = [allow("list", "*/ann/*", "*/zoe/*.txt"), deny("list", "*/ann/private/*")];
  const ann = await server.createUser("ann", rules);
  for (const bucket of [plain, crowded]) {
    await manyFiles(server, bucket, "ann/", 2100);
    await manyFiles(server, bucket, "zoe/", 3, ".txt");
  }
  for (const prefix of ["aaa/", "ann/private/", "bob/", "zoe/"])
    await manyFiles(server, crowded, prefix, 2100);

  for (const route of [
    "files?",
    "files?prefix=ann/&order=newest&limit=3",
    "files?recursive=true&search=build-0001",
    "files?recursive=true&order=largest&deleted=true&limit=3",
    "files?recursive=true&order=name-reversed&limit=3&after=ann/build-2000.log",
    "size?",
    "size?after=ann/build-2000.log",
  ]) {
    const expected = await server.api("GET", `/buckets/${plain}/${route}`, undefined, ann);
    expect(await server.api("GET", `/buckets/${crowded}/${route}`, undefined, ann)).toEqual(expected);
    expect(JSON.stringify(expected)).not.toMatch(/"stored_size":\d/);
  }
  expect(await keysOf(crowded, {}, ann)).toEqual(["ann/", "zoe/"]);
  expect((await measureFolder(clientOf(ann), crowded)).files).toBe(2103);
});

test("is refused wherever an S3 listing is", async () => {
  const bucket = await server.newBucket();
  const user = await server.createUser("lister", [allow("s3:ListBucket", `${bucket}/mine/*`)]);
  const statusOf = async (route) =>
    (await server.call("GET", `/buckets/${bucket}/${route}`, undefined, user)).status;
  expect(await statusOf("files?prefix=mine/")).toBe(200);
  expect(await statusOf("files?prefix=theirs/")).toBe(403);
  expect(await statusOf("size?prefix=theirs/")).toBe(403);
  expect(await statusOf("files?prefix=mine/&deleted=true")).toBe(403);
});

test("stored sizes are those of the objects, and a folder counts shared bytes once", async () => {
  const Bucket = await server.newBucket();
  const first = noise(200_000, 1);
  await server.put(Bucket, "a/v1", first);
  await server.put(Bucket, "a/v2", edited(first, 2));
  await server.put(Bucket, "a/empty/", "");
  await server.s3.send(new CopyObjectCommand({ Bucket, Key: "a/copy", CopySource: `${Bucket}/a/v1` }));
  const stats = await server.packed(Bucket);
  const { storage } = await server.api("GET", `/object?bucket=${Bucket}&key=a/v2`);
  expect(storage.form).toBe("delta");
  const { entries } = await findFiles(clientOf(), Bucket, { prefix: "a/", search: "v2" });
  expect(entries).toMatchObject([{ stored_size: storage.stored_size }]);
  expect(await measureFolder(clientOf(), Bucket)).toEqual({
    files: 3,
    size: stats.total_size,
    stored_size: stats.compressed_size,
  });
});

test("a search is plain text in any letter case and either Unicode form, and names sort as in S3", async () => {
  const bucket = await server.newBucket();
  const keys = ["100%_done", "Re\u0301sume\u0301", "\uff5e", "🦆", "🦊"];
  for (const key of keys) await server.put(bucket, key, "x");
  expect(await keysOf(bucket, { search: "résumé" })).toEqual([keys[1]]);
  expect(await keysOf(bucket, { search: "%_" })).toEqual([keys[0]]);
  expect(await keysOf(bucket, { order: "smallest" })).toEqual(keys);
});

test("deleted files are shown on request, once each", async () => {
  const Bucket = await server.newBucket();
  await server.s3.send(
    new PutBucketVersioningCommand({ Bucket, VersioningConfiguration: { Status: "Enabled" } }),
  );
  for (const key of ["gone", "gone", "kept", "kept"]) await server.put(Bucket, key, "x");
  await server.s3.send(new DeleteObjectCommand({ Bucket, Key: "gone" }));
  expect(await keysOf(Bucket, {})).toEqual(["kept"]);
  expect((await findFiles(clientOf(), Bucket, { deleted: true })).entries).toMatchObject([
    { kind: "deleted", key: "gone", stored_size: null },
    { kind: "file", key: "kept" },
  ]);
});

test.each(["order=best", "beyond=key", "limit=1001", "recursive=yes", `search=${"x".repeat(1025)}`])(
  "refuses bad parameter %# and names it",
  async (query) => {
    const { status, body } = await server.call("GET", `/buckets/any/files?${query}`);
    expect([status, body.error.message.split(":")[0]]).toEqual([400, query.split("=")[0]]);
  },
);
