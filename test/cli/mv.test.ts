import { existsSync, readdirSync, statSync, symlinkSync, utimesSync, writeFileSync } from "node:fs";
import { HeadObjectCommand } from "@aws-sdk/client-s3";
import { describe, expect, it } from "vitest";
import { type Meddler, s3Error, startProxy, withFlippedByte } from "../client/proxy.ts";
import { useServer } from "../support/server.ts";
import { bucketOn, cliFor, environmentFor, filesIn, folderWith, keysIn, objectsIn } from "./support.ts";

const server = useServer();
const varve = cliFor(server);
const bucketWith = (objects) => bucketOn(server, objects);
const through = async (meddle: Meddler) => ({
  environment: environmentFor(await startProxy(server.url, meddle)),
});
const TREE = { "a.txt": "a", "sub/b.txt": "b" };

it("moves folders up, across and down, and leaves what is excluded", async () => {
  const [bucket, from, to] = [await server.newBucket(), folderWith({ ...TREE, "c.log": "c" }), folderWith()];
  const up = ["mv", "-r", from, `s3://${bucket}/one`, "--exclude", "*.log"];
  expect((await varve(...up, "--dryrun")).out).toContain(
    `(dryrun) move: ${from}/a.txt to s3://${bucket}/one/a.txt\n`,
  );
  expect(Object.keys(filesIn(from))).toHaveLength(3);
  await varve(...up);
  await varve("mv", "-r", `s3://${bucket}/one`, `s3://${bucket}/two`);
  expect(await keysIn(server, bucket)).toEqual(["two/a.txt", "two/sub/b.txt"]);
  expect((await varve("mv", "-r", `s3://${bucket}/two`, to)).code).toBe(0);
  expect([filesIn(from), await keysIn(server, bucket), filesIn(to)]).toEqual([{ "c.log": "c" }, [], TREE]);
});

it("renames an object with its attributes and tags", async () => {
  const bucket = await server.newBucket();
  const attributes = { ContentType: "image/png", CacheControl: "max-age=1", Metadata: { a: "1" } };
  await server.put(bucket, "old", "x", { ...attributes, Tagging: "t=1" });
  await varve("mv", `s3://${bucket}/old`, `s3://${bucket}/new`);
  expect(await server.s3.send(new HeadObjectCommand({ Bucket: bucket, Key: "new" }))).toMatchObject({
    ...attributes,
    TagCount: 1,
  });
  expect(await keysIn(server, bucket)).toEqual(["new"]);
});

describe("where source and target overlap", () => {
  const OBJECTS = { "a/b/b/x": "3", "a/b/x": "2", "a/x": "1" };

  it.each([
    ["a/x", "a/x"],
    ["a/x", "a/"],
    ["-r", "a", "a/"],
    ["-r", "a", "a/b"],
    ["-r", "a/b", "a"],
    ["a/x", "a/b/x", "a/"],
  ])("it refuses %s %s %s and changes nothing", async (...words) => {
    const bucket = await bucketWith(OBJECTS);
    const args = words.map((word) => (word === "-r" ? word : `s3://${bucket}/${word}`));
    expect((await varve("mv", ...args)).code).toBe(2);
    expect(await objectsIn(server, bucket)).toEqual(OBJECTS);
  });

  it("it moves into a folder of the source, and out again, when no key is both", async () => {
    const bucket = await bucketWith(OBJECTS);
    await varve("mv", "-r", `s3://${bucket}/a`, `s3://${bucket}/a/old`);
    expect(await keysIn(server, bucket)).toEqual(["a/old/b/b/x", "a/old/b/x", "a/old/x"]);
    await varve("mv", "-r", `s3://${bucket}/a/old`, `s3://${bucket}/a`);
    expect(await objectsIn(server, bucket)).toEqual(OBJECTS);
  });
});

describe("keeps the source", () => {
  it("of a copy that fails, and moves the others", async () => {
    const [bucket, from] = [await bucketWith({ "in/a.txt": "a" }), folderWith(TREE)];
    const refusing = await through(({ method, url }, forward) =>
      method === "PUT" && url.endsWith("a.txt") ? s3Error(403, "AccessDenied") : forward(),
    );
    expect((await varve("mv", "-r", from, `s3://${bucket}/up`, refusing)).code).toBe(1);
    expect((await varve("mv", "-r", `s3://${bucket}/in`, `s3://${bucket}/across`, refusing)).code).toBe(1);
    expect([filesIn(from), await keysIn(server, bucket)]).toEqual([
      { "a.txt": "a" },
      ["in/a.txt", "up/sub/b.txt"],
    ]);
  });

  it("of a download that is damaged, or that goes to a device", async () => {
    const bucket = await bucketWith({ file: "bytes" });
    const damaging = await through(async ({ method }, forward) => {
      const answer = await forward();
      return method === "GET" ? { ...answer, body: withFlippedByte(answer.body) } : answer;
    });
    expect((await varve("mv", `s3://${bucket}/file`, folderWith(), damaging)).code).toBe(1);
    expect((await varve("mv", `s3://${bucket}/file`, "/dev/null")).code).toBe(1);
    expect(await keysIn(server, bucket)).toEqual(["file"]);
  });

  it("when the file is written to meanwhile, even at the same size and time", async () => {
    const [bucket, from] = [await server.newBucket(), folderWith({ file: "old" })];
    utimesSync(`${from}/file`, 1, 1);
    const writing = await through(async (_, forward) => {
      const answer = await forward();
      const { ctimeMs } = statSync(`${from}/file`);
      do {
        writeFileSync(`${from}/file`, "new");
        utimesSync(`${from}/file`, 1, 1);
      } while (statSync(`${from}/file`).ctimeMs === ctimeMs);
      return answer;
    });
    expect((await varve("mv", `${from}/file`, `s3://${bucket}`, writing)).err).toContain("changed while");
    expect(filesIn(from)).toEqual({ file: "new" });
  });

  it.each(["down", "across"])("when the object is replaced while it moves %s", async (direction) => {
    const bucket = await bucketWith({ file: "old" });
    const replacing = await through(async ({ method }, forward) => {
      if (method === "DELETE") await server.put(bucket, "file", "new");
      return forward();
    });
    const to = direction === "down" ? folderWith() : `s3://${bucket}/moved`;
    expect(await varve("mv", `s3://${bucket}/file`, to, replacing)).toMatchObject({
      code: 1,
      err: expect.stringContaining("changed while"),
    });
    expect(String(await server.get(bucket, "file"))).toBe("new");
  });
});

it("takes a deletion whose answer was lost for done", async () => {
  const bucket = await bucketWith({ file: "x" });
  let lost = false;
  const losing = await through(async ({ method }, forward) => {
    const answer = await forward();
    if (method !== "DELETE" || lost) return answer;
    lost = true;
    return s3Error(500, "InternalError");
  });
  expect((await varve("mv", `s3://${bucket}/file`, `s3://${bucket}/moved`, losing)).code).toBe(0);
});

it("moves a link as the file that it leads to, and deletes nothing behind a link", async () => {
  const [bucket, root] = [await server.newBucket(), folderWith({ "from/a": "a", "outside/o": "o" })];
  symlinkSync(`${root}/from/a`, `${root}/from/z-inner`);
  symlinkSync(`${root}/outside/o`, `${root}/from/outer`);
  symlinkSync(`${root}/outside`, `${root}/from/folder`);
  const result = await varve("mv", "-r", `${root}/from`, `s3://${bucket}`, "--concurrency", "1");
  expect(result).toMatchObject({ code: 0, err: expect.stringContaining("folder/o is only copied") });
  expect(await objectsIn(server, bucket)).toEqual({ a: "a", "folder/o": "o", outer: "o", "z-inner": "a" });
  await varve("mv", "-r", `${root}/from/folder`, `s3://${bucket}`);
  expect([readdirSync(`${root}/from`), existsSync(`${root}/outside/o`)]).toEqual([["folder"], true]);
});

it("spares an object that was replaced during its download, on a server that ignores If-Match", async () => {
  const bucket = await bucketWith({ file: "old" });
  const careless = await through(async (request, forward) => {
    delete request.headers["if-match"];
    const answer = await forward();
    if (request.method === "GET") await server.put(bucket, "file", "new");
    return answer;
  });
  expect((await varve("mv", `s3://${bucket}/file`, folderWith(), careless)).code).toBe(1);
  expect(await objectsIn(server, bucket)).toEqual({ file: "new" });
});

it.each(["latest/app", "v2//app"])(
  "loses neither v2/app nor %s, its twin on the disk, when run twice",
  async (twin) => {
    const objects = { [twin]: "one", "v2/app": "two" };
    const [bucket, to] = [await bucketWith({ ...objects, other: "o" }), folderWith({ "v2/app": "" })];
    symlinkSync(`${to}/v2`, `${to}/latest`);
    for (const _ of [1, 2]) expect((await varve("mv", "-r", `s3://${bucket}`, to)).code).toBe(1);
    expect(await objectsIn(server, bucket)).toEqual(objects);
  },
);

it.runIf(process.platform === "linux")(
  "moves keys that differ in letter case to a disk that tells them apart",
  async () => {
    const objects = { README: "one", readme: "two" };
    const [bucket, to] = [await bucketWith(objects), folderWith()];
    expect((await varve("mv", "-r", `s3://${bucket}`, to, "--concurrency=1")).code).toBe(0);
    expect([filesIn(to), await keysIn(server, bucket)]).toEqual([objects, []]);
  },
);
