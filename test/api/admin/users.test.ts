import { describe, expect, test } from "vitest";
import { allow, deny } from "../../access/support.ts";
import { useServer } from "../../support/server.ts";
import { credentialsOf, failure, statusOf } from "./support.ts";

const server = useServer();

const signsIn = async (key) =>
  (await server.call("GET", "/whoami", undefined, credentialsOf(key))).status === 200;

test("whoami says what the caller can manage", async () => {
  const maker = await server.createUser("maker", [allow("s3:CreateBucket", "ci-*")]);
  const barred = await server.createUser("barred", [allow("*", "*"), deny("s3:CreateBucket", "*")]);
  const answers = await Promise.all(
    [undefined, maker, barred].map((caller) => server.api("GET", "/whoami", undefined, caller)),
  );
  expect(answers).toMatchObject([
    { kind: "root", admin: true, may_create_buckets: true, may_manage_keys: false },
    { kind: "user", admin: false, may_create_buckets: true, may_manage_keys: false },
    { kind: "user", admin: true, may_create_buckets: false, may_manage_keys: true },
  ]);
});

describe("users", () => {
  test("a new user's secret works, is shown once and is stored nowhere in the clear", async () => {
    const created = await server.api("POST", "/admin/users", { name: "Ann", rules: [allow("read", "b/*")] });
    expect(await server.api("GET", "/whoami", undefined, credentialsOf(created))).toMatchObject({
      id: created.id,
      name: "Ann",
      admin: false,
      may_create_buckets: false,
      rules: [allow("read", "b/*")],
    });
    const kept = [
      await server.api("GET", "/admin/users/ann"),
      await server.api("GET", "/admin/export"),
      await server.sql("SELECT * FROM access_keys"),
      await server.sql("SELECT * FROM audit"),
      await server.sql("SELECT * FROM commits"),
      server.logs,
    ];
    expect(JSON.stringify(kept)).toContain(created.access_key_id);
    expect(JSON.stringify(kept)).not.toContain(created.secret_access_key);
  });

  test("rules are tidied", async () => {
    const rules = [
      {
        effect: " allow",
        actions: ["READ ", "s3:putobject"],
        resources: [" s3://Logs/A*", "arn:aws:s3:::b"],
      },
    ];
    expect(
      await server.api("POST", "/admin/users", { name: " tidy ", rules, create_key: false }),
    ).toMatchObject({
      name: "tidy",
      rules: [allow("read s3:PutObject", "logs/A*", "b")],
      secret_access_key: null,
    });
  });

  test.each([
    [{}, /name is required/],
    [{ name: "a/b" }, /^name: Expected a name/],
    [{ name: "x", rule: [] }, /rule is not a known field/],
    [{ name: "x", groups: ["nobody"] }, /^groups: There is no group named nobody/],
    [{ name: "x", rules: [{ ...allow("read", "b"), effect: "Maybe" }] }, /^rules.0.effect/],
    [{ name: "x", rules: [{ ...allow("read", "b"), conditions: {} }] }, /^rules.0.conditions is not/],
    [{ name: "x", rules: [allow("read reed", "b")] }, /^rules.0.actions.1: "reed"/],
    [{ name: "x", rules: [allow("read")] }, /^rules.0.resources/],
    [{ name: "x", rules: [deny("read", "/b/*")] }, /^rules.0.resources.0/],
    [{ name: "x", rules: [deny("read", "a, b")] }, /^rules.0.resources.0/],
    [{ name: "x", rules: [allow("varve:Admin", "b")] }, /needs the resource \*/],
  ])("%j is refused", async (body, message) => {
    expect(await server.call("POST", "/admin/users", body)).toMatchObject(failure(400, message));
  });

  test("a name is given once, whatever its letter case", async () => {
    const answers = await Promise.all(
      ["twin", "TWIN", "Root"].map((name) => server.call("POST", "/admin/users", { name })),
    );
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 409, 409]);
  });

  test("are listed in pages", async () => {
    for (const name of ["p1", "p2", "p3"])
      await server.api("POST", "/admin/users", { name, create_key: false });
    const first = await server.api("GET", "/admin/users?after=p0&limit=2");
    const second = await server.api("GET", `/admin/users?after=${first.next}&limit=1`);
    expect([...first.users, ...second.users].map(({ name }) => name)).toEqual(["p1", "p2", "p3"]);
    expect((await server.api("GET", "/admin/users")).next).toBeNull();
  });

  test("each change holds from the very next request", async () => {
    const bucket = await server.newBucket();
    await server.put(bucket, "k", "data");
    const bob = await server.createUser("bob b@example.com");
    const user = `/admin/users/${encodeURIComponent("bob b@example.com")}`;
    const readAfter = async (...call: [string, string, unknown?]) => {
      await server.api(...call);
      return statusOf(server, bob, `GET /${bucket}/k`);
    };
    expect(
      await readAfter("POST", "/admin/groups", { name: "Readers", rules: [allow("read", bucket)] }),
    ).toBe(403);
    expect(await readAfter("PATCH", user, { groups: ["readers"] })).toBe(200);
    expect(await readAfter("PATCH", user, { rules: [deny("read", `${bucket}/k`)] })).toBe(403);
    expect(await readAfter("PATCH", user, { rules: [] })).toBe(200);
    expect(await readAfter("PATCH", "/admin/groups/readers", { members: [] })).toBe(403);
    expect(await readAfter("PATCH", "/admin/groups/readers", { members: ["BOB B@example.com"] })).toBe(200);
    expect(await server.api("GET", user)).toMatchObject({ groups: ["Readers"] });
    expect(await readAfter("PATCH", user, { disabled: true })).toBe(403);
    expect(await readAfter("PATCH", user, { disabled: false })).toBe(200);
    expect(await readAfter("DELETE", "/admin/groups/readers")).toBe(403);
    expect(await readAfter("PATCH", user, { rules: [allow("read", "*")] })).toBe(200);
    expect(await readAfter("DELETE", user)).toBe(403);
    expect(await server.call("GET", user)).toMatchObject(failure(404, /no user named bob/));
  });
});

describe("keys", () => {
  test("rotation keeps the old key for the overlap, and never longer than it had", async () => {
    const first = await server.api("POST", "/admin/users", { name: "rotor" });
    const rotate = (key, overlap_seconds: number) =>
      server.api("POST", `/admin/users/rotor/keys/${key.access_key_id}/rotate`, { overlap_seconds });
    const second = await rotate(first, 3600);
    expect([await signsIn(first), await signsIn(second)]).toEqual([true, true]);
    const third = await rotate(second, 0);
    await rotate(second, 3600);
    expect([await signsIn(second), await signsIn(third)]).toEqual([false, true]);
    await expect
      .poll(async () => (await server.api("GET", "/admin/users/rotor/keys")).keys.slice(0, 3))
      .toMatchObject([
        { status: "active", expires_at: expect.any(String), last_used_at: expect.any(String) },
        { status: "expired" },
        { status: "active", expires_at: null },
      ]);
  });

  test("one can be disabled, enabled and deleted, but only through its own user", async () => {
    await server.createUser("holder");
    await server.createUser("other");
    const key = await server.api("POST", "/admin/users/holder/keys", { description: "laptop" });
    const path = `/admin/users/holder/keys/${key.access_key_id}`;
    expect(await server.api("PATCH", path, { disabled: true })).toMatchObject({
      status: "disabled",
      description: "laptop",
    });
    expect(await signsIn(key)).toBe(false);
    await server.api("PATCH", path, { disabled: false });
    expect((await server.call("DELETE", path.replace("holder", "other"))).status).toBe(404);
    expect(await signsIn(key)).toBe(true);
    await server.api("DELETE", path);
    expect(await signsIn(key)).toBe(false);
  });

  test.each([
    ["2001-01-01", /has passed/],
    ["2931-02-30", /no such time/],
    ["01/02/2931", /Expected a time/],
  ])("an expiry of %s is refused", async (expires_at, message) => {
    const { name } = await server.api("POST", "/admin/users", { name: expires_at.replaceAll("/", "") });
    expect(await server.call("POST", `/admin/users/${name}/keys`, { expires_at })).toMatchObject(
      failure(400, message),
    );
  });

  test("with varve:ManageOwnKeys a user has up to ten, and can rotate for ever", async () => {
    const own = await server.createUser("self", [allow("varve:ManageOwnKeys", "*")]);
    let key = await server.api("POST", "/keys", {}, own);
    for (let round = 0; round < 12; round++) {
      key = await server.api("POST", `/keys/${key.access_key_id}/rotate`, { overlap_seconds: 0 }, own);
    }
    expect((await server.api("GET", "/keys", undefined, own)).keys).toHaveLength(7);
    for (let count = 2; count < 10; count++) await server.api("POST", "/keys", {}, own);
    expect(await server.call("POST", "/keys", {}, own)).toMatchObject(failure(400, /at most 10 keys/));
  });

  test("a secret that is copied to another key does not sign for it", async () => {
    const [mine, theirs] = [await server.createUser("mine"), await server.createUser("theirs")];
    await server.sql(
      "UPDATE access_keys SET sealed_secret = (SELECT sealed_secret FROM access_keys WHERE id = ?) WHERE id = ?",
      mine.accessKeyId,
      theirs.accessKeyId,
    );
    expect(
      await server.call("GET", "/whoami", undefined, { ...mine, accessKeyId: theirs.accessKeyId }),
    ).toMatchObject(failure(500, /is damaged/));
  });
});

describe("the permission check", () => {
  test("names the rule that decides, for each kind of caller", async () => {
    const bucket = await server.newBucket();
    await server.api("PATCH", `/buckets/${bucket}/settings`, { public_prefixes: ["pub/"] });
    await server.createUser("asked", [allow("read", `${bucket}/a/*`), deny("*", `${bucket}/a/secret/*`)]);
    const checks = ["a/k", "a/secret/k", "pub/k", "z"].map((key) => ({ action: "Read", bucket, key }));
    const reasons = async (user: string) =>
      (await server.api("POST", "/admin/can-i", { user, checks })).results.map(({ reason }) => reason);
    expect(await reasons("asked")).toEqual([
      "Allowed by rule 1 of user asked.",
      "Denied by rule 2 of user asked.",
      'Allowed by public prefix "pub/".',
      "Denied, because nothing allows it.",
    ]);
    expect((await reasons("anonymous")).map((reason) => reason.startsWith("Allowed"))).toEqual([
      false,
      false,
      true,
      false,
    ]);
    await server.api("PATCH", "/admin/users/asked", { disabled: true });
    expect(new Set(await reasons("asked"))).toEqual(new Set(["Denied by being disabled."]));
  });

  test("does not tell callers which objects exist where they may not list", async () => {
    const bucket = await server.newBucket();
    await server.put(bucket, "there", "data", { ACL: "public-read" });
    const checks = ["there", "not-there"].map((key) => ({ action: "s3:GetObject", bucket, key }));
    const own = await server.api("POST", "/can-i", { checks }, await server.createUser("curious"));
    const admins = await server.api("POST", "/admin/can-i", { user: "curious", checks });
    expect([own, admins].map(({ results }) => results.map(({ allowed }) => allowed))).toEqual([
      [false, false],
      [true, false],
    ]);
  });

  test.each([
    [{ action: "s3:Get*", bucket: "b" }, /^checks.0.action/],
    [{ action: "write" }, /^checks.0.bucket is required/],
  ])("refuses %j", async (check, message) => {
    expect(await server.call("POST", "/can-i", { checks: [check] })).toMatchObject(failure(400, message));
  });
});
