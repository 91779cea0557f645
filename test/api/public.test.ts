import { beforeAll, expect, onTestFinished, test } from "vitest";
import { allow, policy } from "../access/support.ts";
import { cliFor } from "../cli/support.ts";
import { useS3 } from "../s3/support.ts";
import { type Credentials, startServer } from "../support/server.ts";

const t = useS3();
const { server } = t;

let user: Credentials;
beforeAll(async () => {
  user = await server.createUser("no-rules");
});

const route = (query = "") => `/buckets/${t.Bucket}/public${query}`;
const status = async (who: Credentials | null, path: string, method = "GET") =>
  (await t.raw(method, path, {}, "", who)).status;
const exposure = async () =>
  (await server.api("GET", "/buckets")).buckets.find(({ name }) => name === t.Bucket).exposure;
const putPolicy = (...statements: object[]) =>
  t.s3.putBucketPolicy({
    Bucket: t.Bucket,
    Policy: policy(...statements).replaceAll(":::b/", `:::${t.Bucket}/`),
  });
const setPrefixes = (...public_prefixes: string[]) =>
  server.api("PATCH", `/buckets/${t.Bucket}/settings`, { public_prefixes });
const setMode = (mode: string, key?: string) =>
  server.api("PATCH", "/ownership", { bucket: t.Bucket, key, mode });
const setAcl = (path: string, acl: string) => t.raw("PUT", `${path}?acl`, { "x-amz-acl": acl });

test.each([
  [
    "a bucket's ACL",
    () => setAcl("", "public-read-write"),
    "anyone",
    ["write", "delete", "list"],
    "write",
    "PUT",
  ],
  ["a bucket's mode", () => setMode("751"), "signed-in", ["read"], "signed-in", "GET"],
  ["a public prefix", () => setPrefixes("site"), "anyone", ["read", "list"], "read", "GET"],
  [
    "a policy",
    () => putPolicy({ Condition: { Bool: { "aws:SecureTransport": false } } }),
    "anyone",
    ["read"],
    "read",
    "GET",
  ],
  ["an object's ACL", () => setAcl("/site/k", "public-read"), "anyone", ["read"], "read", "GET"],
  [
    "an object's ACL for users",
    () => setAcl("/site/k", "authenticated-read"),
    "signed-in",
    ["read"],
    "signed-in",
    "GET",
  ],
  ["an object's mode", () => setMode("704", "site/k"), "signed-in", ["read"], "signed-in", "GET"],
  [
    "an object's writable mode",
    () => setMode("706", "site/k"),
    "signed-in",
    ["read", "write", "delete"],
    "signed-in",
    "PUT",
  ],
])("%s is reported, blocked and removed", async (_, open, who, can, level, method) => {
  const stranger = () => status(who === "anyone" ? null : user, "/site/k", method);
  await server.put(t.Bucket, "site/k", "x");
  expect(await server.api("GET", route())).toMatchObject({ exposure: null, openings: [] });
  await open();
  const { openings } = await server.api("GET", route());
  expect([openings, await exposure()]).toMatchObject([[{ who, can, blocked_by: null }], level]);
  const { public_reasons } = await server.api("GET", `/object?bucket=${t.Bucket}&key=site/k`);
  expect(public_reasons).toEqual([
    expect.stringMatching(who === "anyone" ? /^Anyone can .* it, by / : /^Every /),
  ]);

  const blocked = await server.api("PATCH", route(), { block: true });
  expect(blocked).toMatchObject({ exposure: null, openings: [{ blocked_by: expect.any(String) }] });
  expect([await stranger(), await exposure()]).toEqual([403, null]);
  await server.api("PATCH", route(), { block: false });
  expect(await stranger()).toBe(200);

  expect((await server.api("PATCH", route(), { remove: [openings[0].id] })).openings).toEqual([]);
  expect(await stranger()).toBe(403);
});

test("a policy loses only the statement that is named, and the block spares a named network", async () => {
  const statements = [
    { Sid: "Named", Principal: { AWS: "no-rules" } },
    { Sid: "ByName", Condition: { StringEquals: { "aws:username": "ann" } } },
    { Sid: "Homes", Action: "s3:PutObject", Resource: `arn:aws:s3:::b/\${aws:username}/*` },
    { Sid: "Office", Condition: { IpAddress: { "aws:SourceIp": "192.0.2.0/24" } } },
    { Sid: "Keep", Effect: "Deny", Action: "s3:DeleteObject" },
  ];
  await putPolicy(...statements);
  const { openings, denials } = await server.api("PATCH", route(), { block: true });
  expect(openings).toMatchObject([
    { why: expect.stringContaining("Office"), who: "anyone", conditional: true, blocked_by: null },
    { why: expect.stringContaining("Homes"), who: "signed-in", blocked_by: "RestrictPublicBuckets" },
  ]);
  expect(denials).toEqual([expect.stringContaining("Keep")]);
  const removal = { remove: [openings[0].id] };
  expect((await server.api("PATCH", route(), removal)).exposure).toBeNull();
  expect((await server.call("PATCH", route(), removal)).status).toBe(404);
  const { Policy = "" } = await t.s3.getBucketPolicy({ Bucket: t.Bucket });
  expect(JSON.parse(Policy).Statement.map(({ Sid }) => Sid)).toEqual(["Named", "ByName", "Homes", "Keep"]);
});

test("a file that a stranger opens with the right Referer says so to an admin who sends none", async () => {
  const referer = "https://example.com/";
  const reasons = async () =>
    (await server.api("GET", `/object?bucket=${t.Bucket}&key=site/k`)).public_reasons;
  const conditional = [
    'Anyone can read it, depending on the conditions of statement "Site" of the bucket policy.',
  ];
  await server.put(t.Bucket, "site/k", "x");
  await putPolicy({ Condition: { StringEquals: { "aws:username": "ann" } } });
  expect(await reasons()).toEqual([]);
  await putPolicy({ Sid: "Site", Condition: { StringEquals: { "aws:Referer": referer } } });
  expect(await reasons()).toEqual(conditional);
  await setPrefixes("site");
  await putPolicy({
    Sid: "Site",
    Effect: "Deny",
    Condition: { StringNotEquals: { "aws:Referer": referer } },
    Principal: undefined,
    NotPrincipal: { AWS: "root" },
  });
  expect((await t.raw("GET", "/site/k", { referer }, "", null)).status).toBe(200);
  expect(await reasons()).toEqual(conditional);
  await putPolicy({ Effect: "Deny", Principal: undefined, NotPrincipal: { AWS: "root" } });
  expect(await reasons()).toEqual([]);
});

test("a change that is refused for its query is not made", async () => {
  expect((await server.call("PATCH", route("?limit=0"), { block: true })).status).toBe(400);
  expect((await server.api("GET", route())).block).toBeNull();
});

test("open objects are listed in pages, earlier versions included, and only to those who see the stats", async () => {
  await t.setVersioning("Enabled");
  for (const key of ["a", "b", "c"]) await server.put(t.Bucket, key, "x", { ACL: "public-read" });
  await server.put(t.Bucket, "b", "private now");
  const page = async (query: string) => (await server.api("GET", route(query))).openings;
  expect(await page("?limit=2")).toMatchObject([
    { where: [`${t.Bucket}/a`, `${t.Bucket}/b (an earlier version)`], next: "b" },
  ]);
  expect(await page("?after=b")).toMatchObject([{ where: [`${t.Bucket}/c`], next: null }]);

  const manager = await server.createUser("manager", [allow("admin", t.Bucket)]);
  expect(await server.api("GET", route(), undefined, manager)).toMatchObject({
    openings: [],
    objects_checked: false,
  });
  expect((await server.call("PATCH", route(), { remove: ["objects:public-acl"] }, manager)).status).toBe(403);
  const auditor = await server.createUser("auditor", [allow("s3:GetBucketPolicyStatus", t.Bucket)]);
  for (const change of [{ block: false }, { remove: ["acl"] }]) {
    expect((await server.call("PATCH", route(), change, auditor)).status).toBe(403);
  }
  expect((await server.call("GET", route(), undefined, user)).status).toBe(403);
});

test("a user who sees the folder above a public one can open it, and finds only that", async () => {
  for (const key of ["site/css/a.css", "site/drafts/b", "site/c", "mine/d"])
    await server.put(t.Bucket, key, "x");
  await setPrefixes("site/css");
  const ann = await server.createUser("ann", [allow("list", `${t.Bucket}/mine/*`)]);
  const files = async (prefix: string) =>
    (await server.api("GET", `/buckets/${t.Bucket}/files?prefix=${prefix}`, undefined, ann)).entries.map(
      (entry) => [entry.key, entry.public],
    );
  expect(await files("")).toEqual([
    ["mine/", undefined],
    ["site/", undefined],
  ]);
  expect(await files("site/")).toEqual([["site/css/", true]]);
  expect(await files("site/css/")).toEqual([["site/css/a.css", true]]);
  const listings = [
    status(ann, "?prefix=site/"),
    status(ann, "?prefix=site/drafts/"),
    status(user, "?prefix=site/"),
    status(null, "?prefix=site/"),
  ];
  expect(await Promise.all(listings)).toEqual([200, 403, 403, 403]);
});

test("without authentication no bucket is called private, and closing one does not claim success", async () => {
  const open = await startServer({ variables: { VARVE_AUTHENTICATION: "none" } });
  onTestFinished(() => open.stop());
  await open.fetch("/plain", { method: "PUT" });
  const varve = (...words: string[]) => cliFor(open)("admin", "public", ...words);
  expect((await varve("show")).out).toMatch(/plain +Publicly writable/);
  expect((await varve("show", "plain")).out).toContain("by the setting VARVE_AUTHENTICATION=none");
  for (const ids of [[], ["authentication"]]) {
    const { code, err } = await varve("close", "plain", ...ids);
    expect([code > 0, err]).toEqual([true, expect.stringContaining("VARVE_AUTHENTICATION")]);
  }
});
