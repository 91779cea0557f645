// DeltaGlider's deltas need the xdelta3 program, so they are tested in test/clients.

import { GetObjectTaggingCommand, HeadObjectCommand } from "@aws-sdk/client-s3";
import { expect, it } from "vitest";
import { type Meddler, startProxy, withFlippedByte } from "../client/proxy.ts";
import { edited, KiB, MiB, noise, sha256 } from "../support/data.ts";
import { ROOT, useServer } from "../support/server.ts";
import { cliFor, folderWith, keysIn, run } from "./support.ts";

const OLD_KEYS = { SOURCE_ACCESS_KEY_ID: ROOT.accessKeyId, SOURCE_SECRET_ACCESS_KEY: ROOT.secretAccessKey };

const server = useServer();
const varve = cliFor(server);

/** The source is the same server behind a proxy, which to the command is another endpoint. */
async function migrate(args: string[], meddle: Meddler = (_, forward) => forward(), stdin = "y\n") {
  return varve("migrate", ...args, "--source-endpoint-url", await startProxy(server.url, meddle), {
    stdin,
    environment: OLD_KEYS,
  });
}

it("copies bytes, headers, metadata and tags into a new bucket", async () => {
  const [source, large] = [await server.newBucket(), noise(9 * MiB)];
  const attributes = {
    ContentType: "application/x-thing",
    CacheControl: "max-age=5",
    ContentDisposition: "inline",
    Metadata: { build: "7", tool: "make" },
  };
  await server.put(source, "large", large, { ...attributes, Tagging: "team=a%20b" });
  for (const key of ["dir/", "own/reference.bin", "own/patch.delta"])
    await server.put(source, key, Buffer.from(key.endsWith("/") ? "" : "a user's file"));

  const result = await migrate([`s3://${source}`, "s3://fresh", "--no-delta"]);
  expect(result).toMatchObject({ code: 0, out: expect.not.stringContaining("DeltaGlider") });
  expect(await keysIn(server, "fresh")).toEqual(await keysIn(server, source));
  expect(sha256(await server.get("fresh", "large"))).toBe(sha256(large));
  const object = { Bucket: "fresh", Key: "large" };
  expect(await server.s3.send(new HeadObjectCommand(object))).toMatchObject(attributes);
  expect((await server.s3.send(new GetObjectTaggingCommand(object))).TagSet).toEqual([
    { Key: "team", Value: "a b" },
  ]);
  expect((await migrate([`s3://${source}`, "s3://fresh", "--json"])).json()).toMatchObject({
    done: 0,
    unchanged: 4,
  });
});

it("stores nothing that was damaged on the way, and resumes with what is missing or changed", async () => {
  const [source, target] = [await server.newBucket(), await server.newBucket()];
  for (const key of ["a", "b", "c"]) await server.put(source, key, `old ${key}`);
  const args = [`s3://${source}`, `s3://${target}`, "--json"];
  const damaged = await migrate(args, async (request, forward) => {
    const answer = await forward();
    return request.url.endsWith("/b") ? { ...answer, body: withFlippedByte(answer.body) } : answer;
  });
  expect([damaged.code, await keysIn(server, target)]).toEqual([1, ["a", "c"]]);
  await server.put(source, "c", "new c");
  expect((await migrate(args)).json()).toMatchObject({ done: 2, unchanged: 1, failed: 0 });
  expect(String(await server.get(target, "c"))).toBe("new c");
});

it("keeps what was written to the target since, unless told --overwrite", async () => {
  const [source, target] = [await server.newBucket(), await server.newBucket()];
  await server.put(source, "a", "old");
  const args = ["migrate", `s3://${source}`, `s3://${target}`, "-y"];
  const writtenAt = async (Bucket: string) =>
    (await varve("ls", Bucket, "--json")).json().objects[0].last_modified;
  do await server.put(target, "a", "newer");
  while ((await writtenAt(target)) === (await writtenAt(source)));
  expect(await varve(...args)).toMatchObject({ code: 1, err: expect.stringContaining("--overwrite") });
  expect(String(await server.get(target, "a"))).toBe("newer");
  expect((await varve(...args, "--overwrite")).code).toBe(0);
  expect(String(await server.get(target, "a"))).toBe("old");
});

it("does not call a folder that does not exist migrated", async () => {
  const result = await varve("migrate", `s3://${await server.newBucket()}/typo`, "s3://nowhere", "-y");
  expect(result).toMatchObject({ code: 2, err: expect.stringContaining("There is no folder") });
});

it.each([
  [[], ["to/app/a.zip", "to/app/b.log"]],
  [["--no-preserve-prefix"], ["to/a.zip", "to/b.log"]],
  [["--include", "*.zip"], ["to/app/a.zip"]],
  [["--dry-run"], []],
])("with %j writes %j", async (flags, keys) => {
  const [source, target] = [await server.newBucket(), await server.newBucket()];
  for (const key of ["old/app/a.zip", "old/app/b.log", "old/apple"]) await server.put(source, key, "x");
  expect((await varve("migrate", `s3://${source}/old/app/`, `s3://${target}/to`, "-y", ...flags)).code).toBe(
    0,
  );
  expect(await keysIn(server, target)).toEqual(keys);
});

it("does nothing without a yes, and offers Varve's keys to no other server", async () => {
  const source = await server.newBucket();
  await server.put(source, "a", "x");
  expect(await migrate([`s3://${source}`, "s3://unasked"], undefined, "")).toMatchObject({
    code: 1,
    err: expect.stringContaining("--yes"),
  });
  expect((await varve("ls")).out).not.toContain("unasked");
  const keyless = await varve(
    "migrate",
    `s3://${source}`,
    "s3://unasked",
    "--source-endpoint-url",
    server.url,
  );
  expect(keyless).toMatchObject({ code: 2, err: expect.stringContaining("SOURCE_ACCESS_KEY_ID") });
  expect((await varve("migrate", `s3://${source}`, `s3://${source}/inside`)).code).toBe(2);
});

it("names the program that DeltaGlider's deltas need", async () => {
  const source = await server.newBucket();
  await server.put(source, "a.zip.delta", "x", { Metadata: { "dg-file-sha256": "0", "dg-ref-sha256": "0" } });
  const result = await varve("migrate", `s3://${source}`, "s3://nowhere", "-y", {
    environment: { PATH: folderWith() },
  });
  expect(result).toMatchObject({ code: 2, err: expect.stringContaining("need the xdelta3 program") });
});

it("analyzes a folder with no endpoint, and gives the figures that a server then reports", async () => {
  const first = noise(200 * KiB);
  const folder = folderWith({
    "app-9": first,
    "app-10": edited(first, 1),
    "app-11": edited(first, 2),
    "notes.log": "left out",
  });
  const analysis = (await run(["analyze", folder, "--exclude", "*.log", "--files", "--json"])).json();
  expect(analysis.files.map(({ name, form }) => [name, form])).toEqual([
    ["app-9", "reference"],
    ["app-10", "delta"],
    ["app-11", "delta"],
  ]);
  expect(analysis.monthly_cost.after / analysis.monthly_cost.before).toBeCloseTo(1 / 3, 1);

  const bucket = await server.newBucket();
  await varve("sync", folder, `s3://${bucket}`, "--exclude", "*.log", "--concurrency", "1");
  const stats = await server.packed(bucket);
  expect(analysis.total_size).toBe(stats.total_size);
  // Blobs hold their bucket's name and their times, which differ by a few bytes.
  expect(Math.abs(analysis.compressed_size - stats.compressed_size)).toBeLessThan(100);
});
