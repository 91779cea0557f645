// The setting, the preview and their commands, on the real Worker. test/jobs/maintenance/keep.test.ts has the selection's edges.

import { CreateBucketCommand, ListObjectVersionsCommand } from "@aws-sdk/client-s3";
import { expect, test } from "vitest";
import { allow } from "../access/support.ts";
import { bucketOn, cliFor, folderWith, keysIn } from "../cli/support.ts";
import { useServer } from "../support/server.ts";

const server = useServer();
const varve = cliFor(server);

const RULE = { prefix: "n/", count: 1, by: "folder" };
const BUILDS = { "n/b/1": "old", "n/a/1": "new" };

function lifecycle(actions: string) {
  return `<LifecycleConfiguration><Rule><Status>Enabled</Status><Filter/>${actions}</Rule></LifecycleConfiguration>`;
}

function preview(bucket: string, proposal: object = {}) {
  return server.api("POST", `/buckets/${bucket}/expiry-preview`, proposal);
}

test("rules are checked, and a folder's prefix gets its slash", async () => {
  const route = `/buckets/${await server.newBucket()}/settings`;
  for (const [keep_newest, complaint] of [
    [[{ ...RULE, count: 0 }], "keep_newest.0.count"],
    [[{ prefix: "n/", count: 1 }], "keep_newest.0.by is required"],
    [[{ count: 1, by: "object" }], "keep_newest.0.prefix is required"],
    [[{ ...RULE, min_age: 1 }], "min_age is not a known field"],
    [[{ ...RULE, prefix: "\ud800" }], "half a character"],
    [[RULE, { ...RULE, prefix: "n" }], "has two rules"],
  ] as const) {
    expect((await server.call("PATCH", route, { keep_newest })).body.error.message).toContain(complaint);
  }
  const saved = await server.api("PATCH", route, {
    keep_newest: [
      { ...RULE, prefix: "n" },
      { prefix: "logs", count: 3, by: "object" },
    ],
  });
  expect(saved.keep_newest[0]).toEqual({ ...RULE, min_age_days: 0 });
  expect(saved.warnings).toEqual([expect.stringContaining("logs-old/a")]);
  expect((await server.api("PATCH", route, { keep_newest: null })).keep_newest).toEqual([]);
});

test("one round after the uploads, the newest are left under each of several prefixes", async () => {
  const bucket = await server.newBucket();
  const keep_newest = [
    { prefix: "nightly/", count: 10, by: "folder", min_age_days: 0 },
    { prefix: "", count: 1, by: "object", min_age_days: null },
  ];
  await server.api("PATCH", `/buckets/${bucket}/settings`, { keep_newest });
  const builds = [..."lkjihgfedcba"].map((name) => `nightly/${name}/app.zip`);
  for (const key of ["old", ...builds, "new"]) await server.put(bucket, key, key);
  await server.api("POST", "/admin/maintenance");
  expect(await keysIn(server, bucket)).toEqual(["new", ...builds.slice(2).reverse()]);
});

test("setting rules takes the right to set lifecycle rules, and a preview the right to see every key", async () => {
  const bucket = await server.newBucket();
  const tuner = await server.createUser("tuner", [allow("varve:ConfigureBucket", bucket)]);
  const blind = await server.createUser("blind", [allow("admin", bucket), allow("list", `${bucket}/n/*`)]);
  const change = { keep_newest: [RULE] };
  expect((await server.call("PATCH", `/buckets/${bucket}/settings`, change, tuner)).status).toBe(403);
  expect((await server.call("PATCH", `/buckets/${bucket}/settings`, change, blind)).status).toBe(200);
  for (const user of [tuner, blind])
    expect((await server.call("POST", `/buckets/${bucket}/expiry-preview`, {}, user)).status).toBe(403);
});

test("folders of any name go whole, and the saved rules free what the preview said", async () => {
  const bucket = await bucketOn(server, { "é/a\0b/1": "x", "é/a\0b/2": "y", "é/%_'/1": "z", "é/a/1": "new" });
  const change = { keep_newest: [{ ...RULE, prefix: "é" }] };
  const [before, promised] = [await server.stats(bucket), await preview(bucket, change)];
  expect(promised.keep_newest).toMatchObject([{ releases: 3, going: 2, sample: ["é/%_'/", "é/a\0b/"] }]);
  await server.api("PATCH", `/buckets/${bucket}/settings`, change);
  await server.maintain();
  expect(await keysIn(server, bucket)).toEqual(["é/a/1"]);
  expect((await server.stats(bucket)).compressed_size).toBe(before.compressed_size - promised.freed_size);
});

test("the preview counts an object that two rules take once, and tells what goes later", async () => {
  const bucket = await bucketOn(server, BUILDS);
  const keep_newest = [RULE];
  const now = lifecycle("<Expiration><Date>2020-01-01T00:00:00Z</Date></Expiration>");
  expect((await preview(bucket, { keep_newest, lifecycle: now })).deleted).toEqual({ count: 2, size: 6 });
  expect(
    await preview(bucket, { keep_newest, lifecycle: lifecycle("<Expiration><Days>1</Days></Expiration>") }),
  ).toMatchObject({
    deleted: { count: 1 },
    later: { count: 1, first_at: expect.stringContaining("T00:00:00") },
  });
  await server.maintain();
  expect(await keysIn(server, bucket)).toHaveLength(2);
});

test("a locked version gets a marker and stays", async () => {
  const Bucket = "locked";
  await server.s3.send(new CreateBucketCommand({ Bucket, ObjectLockEnabledForBucket: true }));
  for (const key of Object.keys(BUILDS))
    await server.put(Bucket, key, "x", { ObjectLockLegalHoldStatus: "ON" });
  await server.api("PATCH", `/buckets/${Bucket}/settings`, { keep_newest: [RULE] });
  expect(await preview(Bucket)).toMatchObject({ hidden: { count: 1 }, deleted: { count: 0 }, freed_size: 0 });
  await server.maintain();
  const { Versions, DeleteMarkers } = await server.s3.send(new ListObjectVersionsCommand({ Bucket }));
  expect([Versions.length, DeleteMarkers.map(({ Key }) => Key)]).toEqual([2, ["n/b/1"]]);
});

test("`admin keep` shows what would go, and saves only when told to", async () => {
  const bucket = await bucketOn(server, BUILDS);
  const command = ["admin", "keep", bucket, "n", "--count", "1", "--by", "folder"];
  const rules = async () => (await varve("admin", "keep", bucket, "--json")).json().keep_newest;
  expect((await varve(...command, "--dry-run")).out).toMatch(/Deletes 1 object \(3 B\) for good.*n\/b\/1/s);
  expect(await varve(...command)).toMatchObject({
    code: 1,
    err: expect.stringContaining("Nothing was done"),
  });
  expect(await rules()).toEqual([]);
  expect((await varve(...command, { stdin: "y\n" })).code).toBe(0);
  await varve("admin", "keep", bucket, "n/", "--min-age-days", "0.5");
  expect(await rules()).toEqual([{ ...RULE, min_age_days: 0.5 }]);
  await varve("admin", "keep", bucket, "n", "--remove");
  expect(await rules()).toEqual([]);
});

test("`admin keep --remove` asks when another rule would take what this one kept", async () => {
  const bucket = await bucketOn(server, { ...BUILDS, "m/1": "newest" });
  const keep_newest = [
    { ...RULE, count: 2 },
    { ...RULE, prefix: "" },
  ];
  await server.api("PATCH", `/buckets/${bucket}/settings`, { keep_newest });
  expect(await varve("admin", "keep", bucket, "n", "--remove")).toMatchObject({
    code: 1,
    err: expect.stringContaining("Deletes 2 objects"),
  });
});

test("`admin lifecycle` reads the AWS CLI's JSON, and asks about what goes tomorrow", async () => {
  const bucket = await bucketOn(server, BUILDS);
  const Rules = [{ Status: "Enabled", Filter: { Prefix: "n/" }, Expiration: { Days: 1 } }];
  const file = `${folderWith({ "rules.json": `\ufeff${JSON.stringify({ Rules })}` })}/rules.json`;
  expect(await varve("admin", "lifecycle", bucket, file)).toMatchObject({
    code: 1,
    err: expect.stringContaining("take 2 objects (6 B) later"),
  });
  await varve("admin", "lifecycle", bucket, file, "--yes");
  expect((await varve("admin", "lifecycle", bucket)).out).toContain("<Days>1</Days>");
  expect((await varve("admin", "preview", bucket, "--json")).json().later.count).toBe(2);
});

test("an import shows what would go, asks only at a terminal, and is exported again", async () => {
  const name = await bucketOn(server, BUILDS);
  const file = `${folderWith({ "c.json": JSON.stringify({ buckets: [{ name, keep_newest: [RULE] }] }) })}/c.json`;
  const exported = async () =>
    (await server.api("GET", "/admin/export")).buckets.find((bucket) => bucket.name === name).keep_newest;
  expect((await varve("admin", "import", file, { terminal: true, stdin: "n\n" })).code).toBe(1);
  expect(await exported()).toEqual([]);
  expect(await varve("admin", "import", file)).toMatchObject({
    code: 0,
    err: expect.stringContaining("Deletes 1 object"),
  });
  expect(await exported()).toEqual([{ ...RULE, min_age_days: 0 }]);
});
