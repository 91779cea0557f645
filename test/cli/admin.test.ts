import { readFileSync, rmSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { edited, KiB, noise, sha256 } from "../support/data.ts";
import { startServer, useServer } from "../support/server.ts";
import { cliFor, folderWith } from "./support.ts";

const server = useServer();
const varve = cliFor(server);
const admin = (...args: string[]) => varve("admin", ...args);

/** The environment that a command printed for its new key. */
const keyIn = ({ out }) => ({
  environment: Object.fromEntries([...out.matchAll(/^(AWS_\w+)=(.+)$/gm)].map((match) => match.slice(1))),
});

it("creates a user who may do what the rules say, and manages its keys", async () => {
  const bucket = await server.newBucket();
  const first = keyIn(
    await admin(
      "users",
      "create",
      "ci",
      "--allow",
      `read,write=s3://${bucket}/ci/*`,
      "--deny",
      "write=*.exe",
    ),
  );
  const put = async (key: string, user = first) =>
    (await varve("cp", "-", `s3://${bucket}/${key}`, user)).code;
  expect([await put("ci/a"), await put("other"), await put("ci/a.exe")]).toEqual([0, 1, 1]);
  expect((await varve("admin", "whoami", first)).out).toMatch(/User: +ci\n/);
  expect(await admin("can", "ci", "write", `s3://${bucket}/ci/a.exe`)).toMatchObject({
    code: 1,
    out: expect.stringMatching(/^No\./),
  });

  const id = first.environment.AWS_ACCESS_KEY_ID;
  await admin("keys", "disable", "ci", id);
  expect(await put("ci/a")).toBe(1);
  await admin("keys", "enable", "ci", id);
  const second = keyIn(await admin("keys", "rotate", "ci", id, "--overlap-hours", "0"));
  expect([await put("ci/a"), await put("ci/a", second)]).toEqual([1, 0]);
  await admin("keys", "delete", "ci", id);
  await admin("keys", "create", "ci", "--description", "laptop", "--expires", "2099-01-31");
  expect((await admin("keys", "list", "ci")).out).toMatch(/active +2099-01-31.*laptop/);

  await admin("users", "update", "ci", "--disable");
  expect(await put("ci/a", second)).toBe(1);
  expect((await admin("users", "list")).out).toMatch(/ci +disabled +2/);
  await admin("users", "delete", "ci");
  expect((await admin("users", "show", "ci")).err).toContain("NoSuchEntity");
  expect((await admin("audit", "--kind", "admin", "--limit", "1")).out).toMatch(/root .*delete.*ci/i);
});

it("gives a group's rules to its members", async () => {
  const bucket = await server.newBucket();
  const rules = folderWith({
    "good.json": `\ufeff[{"effect": "Allow", "actions": ["list"], "resources": ["${bucket}/*"]}]`,
    "bad.json": '[{"effect": "Maybe"}]',
  });
  expect(await admin("groups", "create", "readers", "--rules", `${rules}/bad.json`)).toMatchObject({
    code: 2,
    err: expect.stringContaining("0.effect"),
  });
  await admin("groups", "create", "readers", "--rules", `${rules}/good.json`);
  const ada = keyIn(await admin("users", "create", "ada", "--group", "readers"));
  const list = async () => (await varve("ls", `s3://${bucket}`, ada)).code;
  expect(await list()).toBe(0);
  await admin("groups", "update", "readers", "--remove-member", "Ada");
  expect(await list()).toBe(1);
  expect((await admin("groups", "update", "readers", "--remove-member", "ada")).code).toBe(2);
  await admin("users", "update", "ada", "--add-group", "readers");
  expect((await admin("groups", "show", "readers")).out).toMatch(/Members: +ada/);
  await admin("groups", "delete", "readers");
  expect([await list(), (await admin("groups", "list", "--json")).json()]).toEqual([1, { groups: [] }]);
});

it("opens and closes a public folder", async () => {
  const bucket = await server.newBucket();
  for (const key of ["open/a", "open-internal/a"]) await server.put(bucket, key, "x");
  const read = async (key: string) =>
    (await varve("cp", `s3://${bucket}/${key}`, "-", "--no-sign-request")).code;
  expect((await admin("public", "add", `s3://${bucket}/open`)).out).toBe(`s3://${bucket}/open/\n`);
  expect([await read("open/a"), await read("open-internal/a")]).toEqual([0, 1]);
  expect((await admin("public", "remove", `s3://${bucket}/typo`)).code).toBe(2);
  await admin("public", "remove", `s3://${bucket}/open/`);
  expect(await read("open/a")).toBe(1);
});

it("says what strangers can do, and closes it however many objects are open", async () => {
  const bucket = await server.newBucket();
  await server.fetch(`/${bucket}?acl`, { method: "PUT", headers: { "x-amz-acl": "public-read-write" } });
  await server.put(bucket, "page", "x", { ACL: "public-read" });
  await server.sql(
    `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1100)
     INSERT INTO versions (bucket_id, key, seq, is_null, is_latest, content_id, size, etag, modified_at, ownership, tags, attributes)
     SELECT bucket_id, key || i, seq, is_null, is_latest, content_id, size, etag, modified_at, ownership, tags, attributes
     FROM n, versions WHERE key = 'page'`,
  );
  expect((await admin("public", "show")).out).toMatch(new RegExp(`${bucket} +Publicly writable`));
  const { out } = await admin("public", "show", bucket, "--limit", "1");
  expect(out).toContain("Anyone can write, delete and list, by ACL public-read-write of the bucket [acl]");
  expect(out).toContain(`[objects:public-acl]\n  ${bucket}/page\n  and more`);
  expect((await admin("public", "close", bucket)).out).toContain(
    "Blocked by IgnorePublicAcls: Anyone can read",
  );
  expect((await admin("public", "unblock", bucket)).out).toContain("Publicly writable");
  const closed = await admin("public", "close", bucket, "acl", "objects:public-acl");
  expect(closed.out).toBe(`${bucket}: Private. Public access block: none.\n`);
});

it("lists each field that an import changes, and warns of what it opens", async () => {
  const bucket = await server.newBucket();
  const kept = { effect: "Allow", actions: ["read"], resources: ["docs/*"] };
  await server.createUser("modest", [kept]);
  const users = [{ name: "modest", rules: [kept, { effect: "Allow", actions: ["*"], resources: ["*"] }] }];
  const buckets = [{ name: bucket, acl: "public-read-write", mode: "700" }];
  const folder = await folderWith({ "new.json": JSON.stringify({ users, buckets }) });
  const { out, err } = await admin("import", `${folder}/new.json`, "--dry-run");
  expect(out.split("\n")).toEqual([
    "(dryrun) update: user modest",
    '  rules: + {"effect":"Allow","actions":["*"],"resources":["*"]}',
    `(dryrun) update: bucket ${bucket}`,
    "  acl: private -> public-read-write",
    "(dryrun) 2 changes, 0 unchanged.",
    "",
  ]);
  expect(err).toContain(`Warning: ${bucket}: Anyone can write, delete and list ${bucket}/*`);
});

it("warns of settings that match nothing, and names a stray field of a rules file", async () => {
  const bucket = await server.newBucket();
  const documents = {
    cors: "<CORSConfiguration><CORSRule><AllowedOrigin>https://é.test/</AllowedOrigin><AllowedMethod>GET</AllowedMethod></CORSRule></CORSConfiguration>",
    lifecycle:
      "<LifecycleConfiguration><Rule><Prefix>logs/*</Prefix><Status>Enabled</Status><Expiration><Days>1</Days></Expiration></Rule></LifecycleConfiguration>",
  };
  for (const [name, body] of Object.entries(documents)) {
    const { headers } = await server.fetch(`/${bucket}?${name}`, { method: "PUT", body });
    expect(headers.get("x-varve-warning")).toMatch(new RegExp(`^The ${name} .* matches`, "i"));
  }
  await server.api("PATCH", `/buckets/${bucket}/settings`, { public_prefixes: ["s3://b/stable"] });
  expect((await admin("bucket", bucket)).err.match(/^Warning: /gm)).toHaveLength(3);

  const folder = await folderWith({ rules: '[{"effect": "Allow", "action": ["read"], "resources": ["*"]}]' });
  const refused = await admin("users", "create", "typo", "--rules", `${folder}/rules`);
  expect(refused).toMatchObject({
    code: 2,
    err: expect.stringContaining("rules.0.action is not a known field"),
  });
});

it("sets and lifts a bucket's limits", async () => {
  const bucket = await server.newBucket();
  await admin("bucket", bucket, "--quota", "2GiB", "--packing", "off", "--max-ratio", "0.2");
  expect((await admin("bucket", bucket, "--json")).json()).toMatchObject({
    quota_bytes: 2 ** 31,
    packing: false,
    max_ratio: 0.2,
  });
  expect((await admin("bucket", bucket, "--no-quota", "--json")).json()).toMatchObject({
    quota_bytes: null,
    packing: false,
    max_ratio: 0.2,
  });
});

it("imports what it exported, saved as Windows would", async () => {
  await admin("users", "create", "grace", "--no-key", "--allow", "read=*");
  const file = `${folderWith()}/varve.json`;
  await admin("export", file);
  await admin("users", "delete", "grace");
  const stdin = Buffer.from(`\ufeff${readFileSync(file, "utf8").replaceAll("\n", "\r\n")}`, "utf16le");
  expect((await admin("import", file, "--dry-run")).out).toContain("(dryrun) create: user grace");
  expect((await varve("admin", "import", "-", { stdin })).out).toMatch(/^create: user grace/);
  expect((await admin("export")).out).toBe(readFileSync(file, "utf8"));
  expect(await varve("admin", "import", "-", { stdin: "{" })).toMatchObject({
    code: 2,
    err: expect.stringContaining("is not JSON"),
  });
});

it("verifies an object, a folder and a bucket, and reports damage", async () => {
  const [bucket, bytes] = [await server.newBucket(), noise(100 * KiB)];
  await server.put(bucket, "good/file", "intact");
  await server.put(bucket, "bad/file", bytes);
  await server.packed(bucket);
  const expected = {
    valid: true,
    expected_sha256: sha256(bytes),
    actual_sha256: sha256(bytes),
    message: expect.any(String),
  };
  for (const key of ["bad/file", "bad/file.delta"])
    expect((await varve("verify", `s3://${bucket}/${key}`)).json()).toMatchObject(expected);

  const r2 = await server.r2();
  const { storage } = await server.api("GET", `/object?bucket=${bucket}&key=bad/file`);
  for (const { key } of (await r2.list({ prefix: `blobs/${storage.content_id}/` })).objects)
    await r2.delete(key);
  const one = await varve("verify", `s3://${bucket}/bad/file`);
  expect([one.code, one.json().valid]).toEqual([1, false]);
  expect(await varve("verify", `s3://${bucket}/good`)).toMatchObject({
    code: 0,
    out: "1 object checked, all intact.\n",
  });
  expect((await varve("verify", `s3://${bucket}`, "--json")).json()).toMatchObject({
    valid: false,
    checked: 2,
    failures: [{ key: "bad/file" }],
  });
  expect((await varve("verify", `s3://${bucket}/typo`)).code).toBe(1);
  expect(await admin("damage")).toMatchObject({
    code: 1,
    out: expect.stringContaining(`s3://${bucket}/bad/file`),
  });
  expect((await varve("cp", `s3://${bucket}/bad/file`, "-")).code).toBe(1);
});

it("recovers the objects of a lost index", async () => {
  const dataDirectory = folderWith();
  const own = await startServer({ dataDirectory });
  onTestFinished(() => own.stop());
  const [cli, bucket, first] = [cliFor(own), await own.newBucket(), noise(100 * KiB)];
  await own.put(bucket, "v1", first);
  await own.put(bucket, "v2", edited(first, 1));
  await own.packed(bucket);
  expect((await cli("admin", "snapshot")).out).toContain("2 versions");
  expect((await cli("admin", "recover")).code).toBe(1);
  await own.stop();
  rmSync(`${dataDirectory}/d1`, { recursive: true });
  await own.start({ dataDirectory });

  expect((await cli("admin", "maintenance")).out).toContain("Halted:");
  expect(await cli("admin", "recover")).toMatchObject({
    code: 0,
    out: expect.stringMatching(/Recovery: +done/),
  });
  expect(sha256((await cli("cp", `s3://${bucket}/v2`, "-")).bytes)).toBe(sha256(edited(first, 1)));
  expect((await cli("admin", "recover", "--salvage")).err).toContain("add --force");
  expect((await cli("admin", "recover", "--discard", { stdin: "n\n" })).err).toContain("Nothing was done");
  expect((await cli("admin", "status")).out).not.toContain("Halted:");
  for (const args of [["scrub"], ["purge", bucket], ["recover", "--discard", "--yes"]])
    expect((await cli("admin", ...args)).code).toBe(0);
});
