// What sync --delete must spare, and how files and folders of one name are settled.

import { linkSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { s3Error, startProxy } from "../client/proxy.ts";
import { useServer } from "../support/server.ts";
import { bucketOn, cliFor, environmentFor, filesIn, folderWith, keysIn, objectsIn } from "./support.ts";

const server = useServer();
const varve = cliFor(server);
const bucketWith = (objects) => bucketOn(server, objects);

describe("a pattern that is a full path", () => {
  it.each([
    ["as it is", "out [1]", "ROOT/out [1]/private/*"],
    ["with a star above the folder", "out [1]", "ROOT/o*/private/*"],
    ["with doubled slashes", "out [1]/", "ROOT/out [1]//private/*"],
    ["through a link", "out [1]", "ROOT/link/private/*"],
    ["around a link", "link", "ROOT/out [1]/private/*"],
    ["from the dot", "out [1]", "./private/*"],
    ["with the scheme in capitals", "out [1]", "S3://BUCKET/p/private/*"],
    ["in the bucket", "out [1]", "s3://BUCKET/p/private/*"],
  ])("%s protects both sides, in both directions", async (_, folder, spelling) => {
    const bucket = await bucketWith({ "p/kept": "k", "p/private/remote": "r" });
    const root = folderWith({ "out [1]/private/local": "l", "out [1]/stale": "s" });
    symlinkSync(`${root}/out [1]`, `${root}/link`);
    const flags = ["--delete", "--exclude", spelling.replace("ROOT", root).replace("BUCKET", bucket)];
    const sides = [`s3://${bucket}/p`, `${root}/${folder}`];
    for (const route of [sides, sides.toReversed()])
      expect(await varve("sync", ...route, ...flags)).toMatchObject({ code: 0, err: "" });
    expect(filesIn(`${root}/out [1]`)).toEqual({ kept: "k", "private/local": "l" });
    expect(await keysIn(server, bucket)).toEqual(["p/kept", "p/private/remote"]);
  });

  it("applies to cp, mv and rm too", async () => {
    const [bucket, from] = [await server.newBucket(), folderWith({ "in/a": "a", "in/b": "b", out: "o" })];
    await varve("cp", `${from}/out`, `s3://${bucket}/`, "--exclude", `${from}/o*`);
    await varve("mv", "-r", from, `s3://${bucket}`, "--include", `${from}/in/*`);
    await varve("rm", "-r", `s3://${bucket}/in`, "--exclude", `s3://${bucket}/in/a`);
    expect([filesIn(from), await keysIn(server, bucket)]).toEqual([{ out: "o" }, ["in/a"]]);
  });

  it("is pointed out when it lies outside both folders", async () => {
    const result = await varve(
      "sync",
      folderWith(),
      `s3://${await server.newBucket()}`,
      "--exclude",
      "/private/*",
    );
    expect(result.err).toContain('"/private/*" is a full path outside');
  });
});

describe("a file and a folder of one name", () => {
  const FILE = { report: "file", z: "z" };
  const FOLDER = { "report/deep/new.txt": "new", z: "z" };

  it.each([
    [FILE, FOLDER],
    [FOLDER, FILE],
  ])("converge in one run of sync --delete, from %j to %j, down and up", async (before, after) => {
    const [bucket, folder] = [await bucketWith(after), folderWith(before)];
    const args = ["sync", `s3://${bucket}`, folder, "--delete", "--json"];
    expect((await varve(...args, "--dryrun")).json()).toMatchObject({ done: 2, failed: 0 });
    expect(filesIn(folder)).toEqual(before);
    expect([(await varve(...args)).code, filesIn(folder)]).toEqual([0, after]);
    expect((await varve(...args)).json()).toMatchObject({ done: 0, failed: 0 });
    await varve("sync", folderWith(before), `s3://${bucket}`, "--delete");
    expect(await objectsIn(server, bucket)).toEqual(before);
  });

  it.each([
    [["cp", "-r"], FILE, FOLDER],
    [["mv", "-r"], FOLDER, FILE],
    [["sync"], FILE, FOLDER],
    [["sync", "--delete", "--exclude", "report"], FILE, FOLDER],
    [["sync", "--delete", "--exclude", "*.txt"], FOLDER, FILE],
  ])("leave what is on the disk to %j, which copies the rest", async (command, local, remote) => {
    const [bucket, folder] = [await bucketWith({ ...remote, other: "o" }), folderWith(local)];
    const result = await varve(...command, `s3://${bucket}`, folder, "--json");
    expect([result.code, result.json().failed, filesIn(folder)]).toEqual([1, 1, { ...local, other: "o" }]);
    expect(await keysIn(server, bucket)).toContain(Object.keys(remote)[0]);
  });

  it("in one bucket fail only the file, and do not stop the deletions", async () => {
    const [bucket, folder] = [
      await bucketWith({ ...FILE, ...FOLDER, bare: "", "bare/x": "x" }),
      folderWith({ stale: "s" }),
    ];
    const result = await varve("sync", `s3://${bucket}`, folder, "--delete", "--json");
    expect(result.json().objects.filter(({ error }) => error)).toMatchObject([
      { source: `s3://${bucket}/report`, error: expect.stringContaining("as a folder") },
    ]);
    expect(filesIn(folder)).toEqual({ ...FOLDER, "bare/x": "x" });
  });

  it("are left alone when another copy fails", async () => {
    const [bucket, folder] = [await bucketWith({ ...FOLDER, broken: "b" }), folderWith(FILE)];
    const proxy = await startProxy(server.url, ({ url }, forward) =>
      url.endsWith("/broken") ? s3Error(403, "AccessDenied") : forward(),
    );
    await varve("sync", `s3://${bucket}`, folder, "--delete", { environment: environmentFor(proxy) });
    expect(filesIn(folder)).toEqual(FILE);
  });
});

it("keeps the copy of a file that came back to the source during the run", async () => {
  const [bucket, from] = [await bucketWith({ "lib/rebuilt": "old", gone: "g" }), folderWith({ fresh: "f" })];
  const proxy = await startProxy(server.url, ({ method }, forward) => {
    if (method === "PUT") {
      mkdirSync(`${from}/lib`);
      writeFileSync(`${from}/lib/rebuilt`, "new");
    }
    return forward();
  });
  await varve("sync", from, `s3://${bucket}`, "--delete", { environment: environmentFor(proxy) });
  expect(await keysIn(server, bucket)).toEqual(["fresh", "lib/rebuilt"]);
});

it("deletes nothing when the source goes away during the run", async () => {
  const [bucket, from] = [await bucketWith({ kept: "k" }), folderWith()];
  const proxy = await startProxy(server.url, (_, forward) => {
    rmSync(from, { recursive: true, force: true });
    return forward();
  });
  await varve("sync", from, `s3://${bucket}`, "--delete", { environment: environmentFor(proxy) });
  expect(await keysIn(server, bucket)).toEqual(["kept"]);
});

it("deletes a hard link to a wanted file, and keeps the file", async () => {
  const [bucket, to] = [await bucketWith({ wanted: "w" }), folderWith({ wanted: "w" })];
  linkSync(`${to}/wanted`, `${to}/second`);
  await varve("sync", `s3://${bucket}`, to, "--delete");
  expect(filesIn(to)).toEqual({ wanted: "w" });
});

it.each([["sync"], ["cp", "-r"]])("%s does not write over its own source", async (...command) => {
  const objects = { "a/b/b/x": "inner", "a/b/x": "outer" };
  const bucket = await bucketWith(objects);
  expect((await varve(...command, `s3://${bucket}/a/b`, `s3://${bucket}/a`)).code).toBe(2);
  expect(await objectsIn(server, bucket)).toEqual(objects);
});

it("replaces a file by a folder that an empty object of its name marks", async () => {
  const [bucket, to] = [
    await bucketWith({ report: "", "report/new.txt": "n" }),
    folderWith({ report: "old" }),
  ];
  expect((await varve("sync", `s3://${bucket}`, to, "--delete")).code).toBe(0);
  expect(filesIn(to)).toEqual({ "report/new.txt": "n" });
});

it("says on every run that other keys need a file's name as a folder", async () => {
  const [bucket, to] = [await bucketWith({ report: "file", "report/new.txt": "n" }), folderWith()];
  for (const _ of [1, 2])
    expect((await varve("sync", `s3://${bucket}`, to, "--delete")).err).toContain("Other keys need");
});
