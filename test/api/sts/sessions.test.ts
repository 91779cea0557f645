import { GetObjectCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { fromTemporaryCredentials, fromTokenFile } from "@aws-sdk/credential-providers";
import { createPresignedPost } from "@aws-sdk/s3-presigned-post";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { AwsClient } from "aws4fetch";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { allow } from "../../access/support.ts";
import { cliFor, folderWith, run } from "../../cli/support.ts";
import { type Issuer, SUBJECT, startIssuer } from "../../support/issuer.ts";
import { ROOT, startServer, useServer } from "../../support/server.ts";
import { presignV2, send, signV2 } from "../../support/signer.ts";
import { usageOf } from "../../support/strict/control.ts";
import { failure } from "../admin/support.ts";
import { answerTo, arnOf, assume, outcomeOf } from "./support.ts";

const server = useServer();
const Bucket = "releases";
const RULES = [allow("read write list", "releases/app/*")];
let issuer: Issuer;

const asRole = async (role = "ci", policy?: object) =>
  assume(server, { roleArn: arnOf(role), webIdentityToken: await issuer.token(), policy });
const answers = (credentials, ...lines: string[]) =>
  Promise.all(lines.map((line) => answerTo(server, credentials, line)));
const policyOf = (...statements: object[]) => ({
  Statement: statements.map((more) => ({ Effect: "Allow", Action: "*", Resource: "*", ...more })),
});

async function sts(parameters: string, credentials = ROOT, { service = "sts", headers = {} } = {}) {
  const signer = new AwsClient({ ...credentials, service, region: "auto", retries: 0 });
  const text = await (await signer.fetch(server.url, { method: "POST", body: parameters, headers })).text();
  return /<(?:Code|Arn)>([^<]+)/.exec(text)?.[1];
}

beforeAll(async () => {
  issuer = await startIssuer();
  for (const bucket of [Bucket, "other"]) await server.fetch(`/${bucket}`, { method: "PUT" });
  for (const key of ["app/1", "app/beta/1", "private"]) await server.put(Bucket, key, key);
  await server.api("POST", "/admin/roles", { name: "ci", ...issuer.trust, rules: RULES });
});
afterAll(() => issuer.stop());

describe("temporary credentials", () => {
  test("come to the AWS SDK from a token file, and a GET still makes one call to D1", async () => {
    const credentials = await fromTokenFile({
      webIdentityTokenFile: `${folderWith({ token: `${await issuer.token()}\n` })}/token`,
      roleArn: arnOf("ci"),
      roleSessionName: "job-7",
      clientConfig: { endpoint: server.url, region: "us-east-1" },
    })();
    const s3 = server.client(credentials);
    await s3.send(new PutObjectCommand({ Bucket, Key: "app/2", Body: "two" }));
    const { Body, $metadata } = await s3.send(new GetObjectCommand({ Bucket, Key: "app/2" }));
    expect(await Body?.transformToString()).toBe("two");
    expect((await usageOf(server, $metadata.requestId)).sequentialD1Calls).toBe(1);
    expect(await sts("Action=GetCallerIdentity", credentials)).toBe(
      "arn:aws:sts::123456789012:assumed-role/ci/job-7",
    );

    expect(await answers(credentials, "GET /releases/private")).toEqual(["AccessDenied"]);
    const detail = { subject: SUBJECT, session: "job-7" };
    await expect
      .poll(async () => (await server.api("GET", "/admin/audit?actor=role/ci")).entries)
      .toMatchObject([
        { kind: "denial", target: "releases/private", detail },
        { kind: "login", action: "sts:AssumeRoleWithWebIdentity", detail: { ...detail, issuer: issuer.url } },
      ]);
    const recorded = JSON.stringify([server.logs, await server.sql("SELECT * FROM audit")]);
    for (const secret of [credentials.secretAccessKey, credentials.sessionToken])
      expect(recorded).not.toContain(secret);
  });

  test("work in presigned URLs, share links, forms and version 2", async () => {
    const session = await asRole();
    const s3 = server.client(session);
    const link = await server.api(
      "POST",
      "/presign",
      { bucket: Bucket, key: "app/1", expires_in: 86_400 },
      session,
    );
    expect(link).toMatchObject({ id: null, expires_at: session.expiration.toISOString() });
    const request = {
      url: `${server.url}/releases/app/1`,
      headers: { "x-amz-security-token": session.sessionToken },
    };
    const inQuery = `${presignV2(request, session).url}&x-amz-security-token=${session.sessionToken}`;
    for (const url of [
      await getSignedUrl(s3, new GetObjectCommand({ Bucket, Key: "app/1" })),
      link.url,
      inQuery,
    ]) {
      expect(await (await fetch(url)).text()).toBe("app/1");
    }
    expect((await send(signV2(request, session))).text).toBe("app/1");

    const { url, fields } = await createPresignedPost(s3, { Bucket, Key: "app/posted" });
    const body = new FormData();
    for (const [name, value] of Object.entries({ ...fields, file: new Blob(["posted"]) }))
      body.append(name, value);
    expect((await fetch(url, { method: "POST", body })).status).toBe(204);
    expect(String(await server.get(Bucket, "app/posted"))).toBe("posted");
  });

  test("need their own token and their own secret, and open no console session", async () => {
    const [session, other] = [await asRole(), await asRole()];
    const changes = [
      { sessionToken: undefined },
      { sessionToken: other.sessionToken },
      { sessionToken: session.sessionToken.slice(0, -4) },
      { secretAccessKey: other.secretAccessKey },
    ];
    expect(
      await Promise.all(changes.map((change) => answerTo(server, { ...session, ...change }, "GET /"))),
    ).toEqual(["InvalidAccessKeyId", "InvalidToken", "InvalidToken", "SignatureDoesNotMatch"]);
    const typed = { access_key_id: session.accessKeyId, secret_access_key: session.secretAccessKey };
    expect((await server.call("POST", "/sign-in", typed, null)).status).toBe(403);
  });

  test("have the role's rules as they are now, and nothing of a user's of the same name", async () => {
    await server.createUser("twin", [allow("*", "*")]);
    await server.api("POST", "/admin/roles", { name: "twin", ...issuer.trust, rules: RULES });
    const session = await asRole("twin");
    const grant = async (...AWS: string[]) => {
      const body = JSON.stringify(policyOf({ Principal: { AWS }, Action: "s3:GetObject" }));
      expect(await answerTo(server, ROOT, "PUT /releases?policy", { body })).toBe("ok");
    };
    const reads = (who = session) => answers(who, "GET /releases/app/1", "GET /releases/private");
    await grant("twin", "arn:aws:iam:::user/twin");
    expect(await reads()).toEqual(["ok", "AccessDenied"]);
    await server.api("PATCH", "/admin/roles/twin", { rules: [] });
    expect(await reads()).toEqual(["AccessDenied", "AccessDenied"]);
    await grant(arnOf("twin"));
    expect(await reads()).toEqual(["ok", "ok"]);
    await server.api("DELETE", "/admin/roles/twin");
    await server.api("POST", "/admin/roles", { name: "twin", ...issuer.trust });
    expect(await reads(await asRole("twin"))).toEqual(["AccessDenied", "AccessDenied"]);
  });
});

describe("a session policy", () => {
  const LINES = [
    "GET /releases/app/1",
    "GET /releases/app/beta/1",
    "PUT /releases/app/new",
    "GET /releases/private",
  ];
  const BETA = "arn:aws:s3:::releases/app/beta/*";

  test.each([
    ["adds nothing", [{}], [true, true, true, false]],
    ["narrows actions", [{ Action: "s3:GetObject" }], [true, true, false, false]],
    ["narrows resources", [{ Resource: BETA }], [false, true, false, false]],
    ["denies", [{}, { Effect: "Deny", Resource: BETA }], [true, false, true, false]],
    [
      "has conditions",
      [{ Condition: { Bool: { "aws:SecureTransport": true } } }],
      [false, false, false, false],
    ],
  ])("%s", async (_, statements, allowed) => {
    const outcomes = await answers(await asRole("ci", policyOf(...statements)), ...LINES);
    expect(outcomes).toEqual(allowed.map((is) => (is ? "ok" : "AccessDenied")));
  });

  test("holds root too, in listings, copies and figures", async () => {
    const listing = {
      Action: "s3:ListBucket",
      Resource: "arn:aws:s3:::releases",
      Condition: { StringLike: { "s3:prefix": "app/beta/*" } },
    };
    const policy = policyOf({ Resource: BETA }, listing, { Action: "s3:ListAllMyBuckets" });
    const session = await assume(server, { policy }, ROOT);
    expect(await answers(session, "GET /releases?prefix=app/beta/", "HEAD /releases")).toEqual(["ok", "ok"]);
    const refused = [
      "GET /releases",
      "GET /releases/missing",
      "GET /other?location",
      "PUT /other",
      "GET /releases?policy",
      "GET /_/api/stats?bucket=releases",
    ];
    expect(await answers(session, ...refused)).toEqual(refused.map(() => "AccessDenied"));
    const headers = { "x-amz-copy-source": "/releases/private" };
    expect(await answerTo(server, session, "PUT /releases/app/beta/copy", { headers })).toBe("AccessDenied");
    expect((await (await server.fetch("/", {}, session)).text()).match(/(?<=<Name>)\w+/g)).toEqual([Bucket]);
  });

  test.each([
    ["Policy=", "MalformedPolicyDocument"],
    [`Policy=${JSON.stringify(policyOf({ Principal: "*" }))}`, "MalformedPolicyDocument"],
    [`Policy=${JSON.stringify(policyOf({ Resource: "releases/*" }))}`, "MalformedPolicyDocument"],
    [`Policy=${JSON.stringify(policyOf({ Sid: "x".repeat(2048) }))}`, "ValidationError"],
    [`policy=${JSON.stringify(policyOf({}))}`, "ValidationError"],
    ["PolicyArns.member.1.arn=arn:aws:iam::aws:policy/AmazonS3ReadOnlyAccess", "ValidationError"],
    ["DurationSeconds=900&DurationSeconds=901", "ValidationError"],
  ])("is never passed over: case %#", async (parameter, code) => {
    expect(await sts(`Action=AssumeRole&${parameter}`)).toBe(code);
  });
});

describe("AssumeRole", () => {
  test("is for admins and for those whom the role names, for as long as they are", async () => {
    const [ann, bob, eve] = await Promise.all(
      ["ann", "bob", "eve"].map((name) => server.createUser(name, [allow("s3:*", "*")])),
    );
    await server.api("POST", "/admin/groups", { name: "ops", members: ["bob"] });
    await server.api("POST", "/admin/roles", {
      name: "deploy",
      users: ["Ann"],
      groups: ["OPS"],
      rules: RULES,
    });
    const open = (masterCredentials) =>
      fromTemporaryCredentials({
        masterCredentials,
        params: {
          RoleArn: arnOf("deploy"),
          ExternalId: "any",
          Tags: [{ Key: "a", Value: "b" }],
          PolicyArns: [],
        },
        clientConfig: { endpoint: server.url, region: "us-east-1", maxAttempts: 1 },
      })();
    await expect(open(eve)).rejects.toMatchObject({ name: "AccessDenied" });
    expect(await outcomeOf(asRole("deploy"))).toBe("AccessDenied");
    const sessions = [await open(ann), await open(bob), await open(ROOT)];
    expect(await answers(sessions[2], "GET /releases/private")).toEqual(["AccessDenied"]);
    const reads = () => Promise.all(sessions.map((one) => answerTo(server, one, "GET /releases/app/1")));
    expect(await reads()).toEqual(["ok", "ok", "ok"]);
    const read = await server.fetch("/releases/app/1", {}, sessions[1]);
    await read.arrayBuffer();
    expect((await usageOf(server, read.headers.get("x-amz-request-id"))).sequentialD1Calls).toBe(1);

    await server.api("PATCH", `/admin/users/ann/keys/${ann.accessKeyId}`, { disabled: true });
    await server.api("PATCH", "/admin/groups/ops", { members: [] });
    expect(await reads()).toEqual(["AccessDenied", "AccessDenied", "ok"]);
    await server.api("DELETE", "/admin/users/ann");
    await server.api("DELETE", "/admin/groups/ops");
    await server.api("POST", "/admin/groups", { name: "ops", members: ["eve"] });
    for (const namesake of [await server.createUser("ann"), eve])
      await expect(open(namesake)).rejects.toThrow();
    expect(await server.api("PATCH", "/admin/roles/deploy", {})).toMatchObject({ users: [], groups: [] });
  });

  test("gives one's own rights only when asked to, and nothing that would outlive the session", async () => {
    const key = await server.createUser("self", [allow("*", "*")]);
    const expires_at = new Date(Date.now() + 600_000).toISOString();
    await server.api("PATCH", `/admin/users/self/keys/${key.accessKeyId}`, { expires_at });
    for (const roleArn of [arnOf("missing"), "arn:aws:iam::1:root", "arn:aws:iam::1:user/other"]) {
      expect(await outcomeOf(assume(server, { roleArn }, key))).toBe("AccessDenied");
    }
    const session = await assume(server, { roleArn: await sts("Action=GetCallerIdentity", key) }, key);
    expect(session.expiration.toISOString()).toBe(expires_at);
    expect(await answers(session, "GET /releases/private")).toEqual(["ok"]);
    const lasting = [
      "POST /_/api/keys",
      "POST /_/api/admin/users",
      "GET /_/api/sessions",
      "GET /_/api/links",
    ];
    expect(await answers(session, ...lasting)).toEqual(lasting.map(() => "AccessDenied"));
    for (const from of [session, await asRole()]) {
      for (const roleArn of [undefined, arnOf("ci")])
        expect(await outcomeOf(assume(server, { roleArn }, from))).toBe("AccessDenied");
    }
    await server.api("PATCH", "/admin/users/self", { rules: RULES });
    expect(await answers(session, "GET /releases/app/1", "GET /releases/private")).toEqual([
      "ok",
      "AccessDenied",
    ]);
    await server.api("DELETE", "/admin/users/self");
    expect(await answers(session, "GET /releases/app/1")).toEqual(["AccessDenied"]);
  });

  test("gives root a session that outlasts a new master key, but not a new secret", async () => {
    const session = await assume(server, {}, ROOT);
    const rotated = { VARVE_MASTER_KEY: "22".repeat(32), VARVE_OLD_MASTER_KEYS: "11".repeat(32) };
    const outcomes = [];
    for (const variables of [rotated, { VARVE_SECRET_ACCESS_KEY: "another" }]) {
      const changed = await startServer({ variables });
      onTestFinished(() => changed.stop());
      outcomes.push(await answerTo(changed, session, "GET /"));
    }
    expect(outcomes).toEqual(["ok", "AccessDenied"]);
  });

  test("takes only a signature for STS that covers the body", async () => {
    const body = "Action=AssumeRole";
    expect(await sts(body)).toBe("arn:aws:iam::000000000000:root");
    expect(await sts(body, ROOT, { service: "s3" })).toBe("AuthorizationHeaderMalformed");
    const headers = { "x-amz-content-sha256": "UNSIGNED-PAYLOAD" };
    expect(await sts(body, ROOT, { headers })).toBe("XAmzContentSHA256Mismatch");
    expect(await sts(body, { ...ROOT, accessKeyId: "UNKNOWN" })).toBe("InvalidClientTokenId");
    expect(await sts("Action=GetFederationToken")).toBe("InvalidAction");
    expect(await sts(`${body}&Policy=${"x".repeat(70_000)}`)).toBe("MaxMessageLengthExceeded");
    expect(await outcomeOf(assume(server, {}))).toBe("MissingAuthenticationToken");
  });
});

test("POST / without an action is refused by S3, as before there was STS", async () => {
  for (const init of [{}, { body: "a=%&a=2" }, { body: new Uint8Array([255, 0]) }])
    expect(await answerTo(server, ROOT, "POST /", init)).toBe("MethodNotAllowed");
  expect(await answerTo(server, ROOT, "POST /?delete")).toBe("NotImplemented");
});

describe("a role", () => {
  test("is bound by a condition on its ARN, with any account number", async () => {
    const session = await asRole();
    for (const arn of [(await server.api("GET", "/admin/roles/ci")).arn, arnOf("ci")]) {
      const Condition = { ArnEquals: { "aws:PrincipalArn": arn } };
      const body = JSON.stringify(policyOf({ Effect: "Deny", Principal: "*", Condition }));
      expect(await answerTo(server, ROOT, "PUT /releases?policy", { body })).toBe("ok");
      expect(await answers(session, "GET /releases/app/1")).toEqual(["AccessDenied"]);
    }
    await server.fetch("/releases?policy", { method: "DELETE" });
    expect(await answers(session, "GET /releases/app/1")).toEqual(["ok"]);
  });

  test.each([
    [{ claims: undefined }, /signs for everyone/],
    [{ claims: {} }, /signs for everyone/],
    [{ claims: { sub: "*", aud: "varve" } }, /signs for everyone/],
    [{ claims: { sub: "repo:*/*:ref:refs/heads/main" } }, /signs for everyone/],
    [{ claims: ["sub"] }, /^claims: Expected claims/],
    [{ claims: { sub: "a", constructor: "b" } }, /^claims: Expected claims/],
    [{ claims: { sub: ["a", "b"] } }, /^claims.sub: Expected one pattern/],
    [{ issuer: "http://issuer.invalid" }, /^issuer: .*https/],
    [{ issuer: undefined }, /^issuer: /],
    [{ audience: undefined }, /^audience: /],
    [{ issuer: undefined, audience: undefined, claims: undefined }, /trusts nobody/],
    [{ users: ["nobody"] }, /no user named nobody/],
    [{ rules: [allow("read", `home/$\{aws:username}/*`)] }, /no aws:username/],
  ])("is refused with %j", async (change, message) => {
    const role = { name: "refused", ...issuer.trust, ...change };
    expect(await server.call("POST", "/admin/roles", role)).toMatchObject(failure(400, message));
  });

  test("cannot lose its claims or share its name, and can be asked about", async () => {
    expect((await server.call("PATCH", "/admin/roles/ci", { claims: {} })).status).toBe(400);
    expect((await server.call("POST", "/admin/roles", { name: "CI", ...issuer.trust })).status).toBe(409);
    const { out } = await cliFor(server)("admin", "can", "role/ci", "write", "s3://releases/app/3");
    expect(out).toBe("Yes. Allowed by rule 1 of role ci.\n");
  });

  test("is exported and imported, and keeps its sessions through that", async () => {
    const session = await asRole();
    const { roles } = await server.api("GET", "/admin/export");
    const ci = roles.find(({ name }) => name === "ci");
    expect(ci).toEqual({
      name: "ci",
      description: "",
      ...issuer.trust,
      users: [],
      groups: [],
      max_session_seconds: 3600,
      rules: RULES,
    });
    expect((await server.api("POST", "/admin/import", { roles })).changes).toEqual([]);
    const wanted = {
      users: [{ name: "new" }],
      roles: [
        { name: "CI", description: "Builds" },
        { ...ci, name: "copy", users: ["new"] },
      ],
    };
    expect((await server.api("POST", "/admin/import", wanted)).changes).toMatchObject([
      { kind: "user" },
      { kind: "role", name: "ci", change: "update" },
      { kind: "role", name: "copy", change: "create" },
    ]);
    for (const one of [session, await asRole("copy")])
      expect(await answers(one, "GET /releases/app/1")).toEqual(["ok"]);
    const open = { roles: [{ ...ci, claims: {} }] };
    expect(await server.call("POST", "/admin/import", open)).toMatchObject(failure(400, /^roles\.0\.claims/));
  });

  test("is managed and used on the command line", async () => {
    const roles = (...words: string[]) => cliFor(server)("admin", "roles", ...words);
    const trust = ["--issuer", issuer.url, "--audience", "varve", "--claim", "sub=repo:acme/*"];
    const { arn } = (await roles("create", "cli", ...trust, "--allow", "list=*", "--json")).json();
    const environment = {
      AWS_ENDPOINT_URL: server.url,
      AWS_ROLE_ARN: arn,
      AWS_WEB_IDENTITY_TOKEN_FILE: `${folderWith({ token: await issuer.token() })}/token`,
    };
    expect((await run(["ls"], { environment })).out).toContain(Bucket);
    expect((await cliFor(server)("admin", "audit", "--actor", "role/cli")).out).toContain(
      `role/cli (${SUBJECT})`,
    );
    await server.createUser("named");
    expect((await roles("update", "cli", "--add-user", "named")).out).toMatch(
      /Claim: +sub=repo:acme\/\*\nUsers: +named\n/,
    );
    expect((await roles("update", "cli", "--no-issuer", "--json")).json()).toMatchObject({
      issuer: null,
      claims: {},
    });
    expect((await run(["ls"], { environment })).err).toContain("has no issuer");
    for (const verb of ["show", "revoke", "delete"]) expect((await roles(verb, "cli")).code).toBe(0);
    expect((await roles("list")).out).not.toContain("cli");
  });
});
