import { beforeAll, expect, test } from "vitest";
import { allow, policy } from "../../access/support.ts";
import { ROOT, useServer } from "../../support/server.ts";
import { credentialsOf, failure, statusOf } from "./support.ts";

const [source, target] = [useServer(), useServer()];

const DOCUMENTS = {
  policy: policy({
    Principal: { AWS: "ann" },
    Action: "s3:PutObject",
    Resource: "arn:aws:s3:::releases/in/*",
  }),
  versioning: "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>",
  cors: "<CORSConfiguration><CORSRule><AllowedOrigin>*</AllowedOrigin><AllowedMethod>GET</AllowedMethod></CORSRule></CORSConfiguration>",
  lifecycle:
    "<LifecycleConfiguration><Rule><ID>old</ID><Filter/><Status>Enabled</Status><Expiration><Days>9</Days></Expiration></Rule></LifecycleConfiguration>",
  tagging: "<Tagging><TagSet><Tag><Key>team</Key><Value>a &amp; b</Value></Tag></TagSet></Tagging>",
  publicAccessBlock:
    "<PublicAccessBlockConfiguration><BlockPublicPolicy>true</BlockPublicPolicy></PublicAccessBlockConfiguration>",
  ownershipControls:
    "<OwnershipControls><Rule><ObjectOwnership>BucketOwnerPreferred</ObjectOwnership></Rule></OwnershipControls>",
  encryption:
    "<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault><SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault></Rule></ServerSideEncryptionConfiguration>",
};

let exported: Record<string, unknown>;

beforeAll(async () => {
  await source.api("POST", "/admin/groups", {
    name: "Team",
    description: "All of us",
    rules: [allow("list", "*")],
  });
  await source.api("POST", "/admin/users", {
    name: "ann",
    groups: ["team"],
    rules: [allow("read", "releases/*")],
  });
  await source.api("POST", "/admin/users", { name: "olga", disabled: true });
  await source.api("POST", "/admin/providers", {
    id: "google",
    kind: "google",
    client_id: "id",
    client_secret: "s3cret",
  });
  await source.api("PUT", "/admin/mapping-rules", {
    rules: [{ match: "email_domain", value: "example.com", groups: ["Team"] }],
  });
  await source.api("POST", "/admin/identities", { provider: "google", subject: "1", user: "ann" });
  await statusOf(source, ROOT, "PUT /releases");
  await source.api("PATCH", "/ownership", { bucket: "releases", owner: "olga", group: "team", mode: "750" });
  await source.api("PATCH", "/buckets/releases/settings", {
    max_ratio: 0.25,
    quota_bytes: 1000,
    public_prefixes: ["pub/"],
  });
  for (const [name, body] of Object.entries(DOCUMENTS)) {
    expect(await statusOf(source, ROOT, `PUT /releases?${name}`, { body }), name).toBeLessThan(300);
  }
  exported = await source.api("GET", "/admin/export");
});

test("an export holds no secret", () => {
  expect(JSON.stringify(exported)).not.toMatch(/s3cret|secret"|v1\./);
});

test("a dry run reports and changes nothing; an import gives the same configuration; a repeat changes nothing", async () => {
  const empty = await target.api("GET", "/admin/export");
  const rehearsed = await target.api("POST", "/admin/import?dry_run=true", exported);
  expect(rehearsed.changes.map(({ change, kind, name }) => `${change} ${kind} ${name}`)).toEqual([
    "create group Team",
    "create user ann",
    "create user olga",
    "create bucket releases",
    "create provider google",
    "update mapping_rules all",
    "create identity google/1",
  ]);
  expect((await target.call("POST", "/admin/import?dryrun=true", exported)).status).toBe(400);
  expect(await target.api("GET", "/admin/export")).toEqual(empty);

  expect(await target.api("POST", "/admin/import", exported)).toEqual({ ...rehearsed, dry_run: false });
  expect(await target.api("GET", "/admin/export")).toEqual(exported);
  for (const name of Object.keys(DOCUMENTS)) {
    const [before, after] = await Promise.all(
      [source, target].map(async (server) => (await server.fetch(`/releases?${name}`)).text()),
    );
    expect(after).toBe(before);
  }
  const ann = credentialsOf(await target.api("POST", "/admin/users/ann/keys"));
  expect(await statusOf(target, ann, "PUT /releases/in/k", { body: "data" })).toBe(200);
  expect(await target.api("POST", "/admin/import", exported)).toMatchObject({ changes: [], unchanged: 7 });
  expect(await statusOf(target, ann, "GET /releases/in/k")).toBe(200);
});

test("what a document leaves out stays, and null removes", async () => {
  await target.api("POST", "/admin/import", exported);
  await target.api("POST", "/admin/import", {
    users: [{ name: "ANN", groups: [] }],
    buckets: [{ name: "releases", policy: null, packing: false }],
  });
  expect(await target.api("GET", "/admin/export")).toMatchObject({
    users: [{ name: "ann", groups: [], rules: [allow("read", "releases/*")] }, { name: "olga" }],
    buckets: [{ owner: "olga", policy: null, packing: false, max_ratio: 0.25, quota_bytes: 1000 }],
  });
});

test.each([
  [{ format: 2 }, /^format: .*format 1/],
  [{ users: [{ name: "a", secret_access_key: "x" }] }, /^users.0.secret_access_key is not a known field/],
  [{ users: [{ name: "a" }, { name: "A" }] }, /listed twice/],
  [{ users: [{ name: "root" }] }, /built in/],
  [{ users: [{ name: "a", groups: ["nobody"] }] }, /^users.0.groups: There is no group named nobody/],
  [{ users: [{ name: "a", rules: [allow("reed", "*")] }] }, /^users.0.rules.0.actions.0/],
  [{ buckets: [{ name: "b" }] }, /^buckets.0.name/],
  [{ buckets: [{ name: "new", owner: "nobody" }] }, /^buckets.0.owner/],
  [
    { buckets: [{ name: "new", policy: JSON.parse(DOCUMENTS.policy) }] },
    /^buckets.0.policy: Statement\[0\].Resource/,
  ],
  [{ buckets: [{ name: "new", cors: "<CORSConfiguration/>" }] }, /^buckets.0.cors/],
  [
    { sign_in: { mapping_rules: [{ provider: "none", match: "exact", value: "x", groups: [] }] } },
    /no provider named none/,
  ],
  [
    { sign_in: { mapping_rules: [{ match: "exact", value: "x", groups: ["none"] }] } },
    /^sign_in.mapping_rules.0.groups: There is no group/,
  ],
])("%j is refused whole, in a dry run too", async (document, message) => {
  for (const path of ["/admin/import?dry_run", "/admin/import"]) {
    const answer = await source.call("POST", path, { groups: [{ name: "first" }], ...document });
    expect(answer).toMatchObject(failure(expect.toBeOneOf([400, 404]), message));
  }
  expect(await source.api("GET", "/admin/export")).toEqual(exported);
});

test("an identity that stays with another user is not passed over in silence", async () => {
  const linkTo = (user: string) =>
    target.api("POST", "/admin/import", {
      users: [{ name: "first" }, { name: "second" }],
      sign_in: {
        providers: [{ id: "own", name: "Own", issuer: target.url, client_id: "varve" }],
        identities: [{ provider: "own", subject: "1", user }],
      },
    });
  for (const user of ["first", "FIRST"]) expect((await linkTo(user)).warnings).toEqual([]);
  expect((await linkTo("second")).warnings).toEqual([expect.stringContaining("own/1 stays with first")]);
});

test("an empty file is not taken for a configuration", async () => {
  expect(await source.call("POST", "/admin/import")).toMatchObject(failure(400, /is empty/));
});

test("thousands of users are one import", async () => {
  const users = Array.from({ length: 3000 }, (_, index) => ({ name: `user-${index}`, groups: ["many"] }));
  await target.api("POST", "/admin/import", { groups: [{ name: "many" }], users });
  expect((await target.api("GET", "/admin/groups/many")).members).toHaveLength(3000);
});

test("an import changes who may use a target, but not its kind, format or remote bucket", async () => {
  const { url } = source;
  const hook = { name: "hook", kind: "webhook", url };
  const mirror = { name: "mirror", kind: "s3", url, bucket: "copies", access_key_id: "id" };
  await target.api("POST", "/admin/import", { targets: [hook, mirror] });
  const dryRun = async (entry: object) =>
    (await target.call("POST", "/admin/import?dry_run=true", { targets: [entry] })).status;
  for (const entry of [hook, mirror]) expect(await dryRun({ ...entry, buckets: ["logs"] })).toBe(200);
  expect(await dryRun({ ...hook, format: "slack" })).toBe(400);
  expect(await dryRun({ ...hook, name: "mirror" })).toBe(400);
  expect(await dryRun({ ...mirror, name: "hook" })).toBe(400);
  expect(await dryRun({ ...mirror, bucket: "others" })).toBe(400);
});
