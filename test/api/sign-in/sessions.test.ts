import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { CSRF_HEADER } from "../../../src/contract/sign-in.ts";
import { CookieClient } from "../../support/oidc.ts";
import { BOOTSTRAP_PASSWORD, ROOT, startServer, useServer } from "../../support/server.ts";
import { advanceClock, usageOf } from "../../support/strict/control.ts";

const PASSWORD = { password: BOOTSTRAP_PASSWORD };
const byKey = ({ accessKeyId, secretAccessKey }) => ({
  access_key_id: accessKeyId,
  secret_access_key: secretAccessKey,
});
const statusOf = async (browser) => (await browser.call("GET", "/whoami")).status;

async function openSession(server, request) {
  const browser = new CookieClient(server.url);
  const { status, body } = await browser.call("POST", "/sign-in", request);
  expect(status).toBe(200);
  return Object.assign(browser, { session: body });
}

describe("a session", () => {
  const server = useServer({ variables: { VARVE_SESSION_HOURS: "0.1" } });
  const signIn = (request = PASSWORD) => openSession(server, request);

  it("is a guarded cookie, of which the index holds only a hash", async () => {
    const response = await fetch(`${server.url}/_/api/sign-in`, {
      method: "POST",
      body: JSON.stringify(PASSWORD),
    });
    const [pair, ...attributes] = response.headers.get("set-cookie").split("; ");
    expect(attributes).toEqual(["Max-Age=360", "Path=/_/", "HttpOnly", "Secure", "SameSite=Strict"]);
    expect(await response.json()).toMatchObject({ user: "root", method: "password", current: true });
    expect(JSON.stringify(await server.sql("SELECT * FROM sessions"))).not.toContain(pair.split("=")[1]);
  });

  it("opens with a pasted key, has that user's rights, and costs one call to the index", async () => {
    const { accessKeyId, secretAccessKey } = await server.createUser("pasted");
    const browser = await signIn({
      access_key_id: ` ${accessKeyId}`,
      secret_access_key: `${secretAccessKey}\r\n`,
    });
    expect(browser.session).toMatchObject({
      user: "pasted",
      method: "access_key",
      access_key_id: accessKeyId,
    });
    const denied = await browser.fetch("/_/api/admin/users");
    expect(denied.status).toBe(403);
    expect((await usageOf(server, denied.headers.get("x-amz-request-id"))).sequentialD1Calls).toBe(1);
  });

  it("serves S3 below /_/api/s3, and never on plain paths", async () => {
    const [browser, bucket] = [await signIn(), await server.newBucket()];
    const put = { method: "PUT", body: "hello", headers: { [CSRF_HEADER]: "1" } };
    expect((await browser.fetch(`/_/api/s3/${bucket}/key`, put)).status).toBe(200);
    expect(await (await browser.fetch(`/_/api/s3/${bucket}/key`)).text()).toBe("hello");
    expect((await browser.fetch(`/${bucket}/key`)).status).toBe(403);
    expect((await browser.fetch(`/${bucket}/key`, put)).status).toBe(403);
  });

  it.each([
    ["no header of its own", {}],
    ["another origin", { [CSRF_HEADER]: "1", origin: "https://elsewhere.invalid" }],
    ["a sandboxed page", { [CSRF_HEADER]: "1", origin: "null" }],
    ["a sibling domain", { [CSRF_HEADER]: "1", "sec-fetch-site": "same-site" }],
  ])("changes nothing for a request with %s", async (_, headers) => {
    const [browser, bucket] = [await signIn(), await server.newBucket()];
    const form = new FormData();
    form.set("key", "forged");
    form.set("file", new Blob(["x"]));
    for (const [method, path, body] of [
      ["POST", "/_/api/admin/users", '{"name":"forged"}'],
      ["PUT", `/_/api/s3/${bucket}/forged`, "x"],
      ["POST", `/_/api/s3/${bucket}`, form],
      ["POST", "/_/api/sign-out", ""],
    ]) {
      expect([path, (await browser.fetch(path, { method, headers, body })).status]).toEqual([path, 403]);
    }
    expect(await statusOf(browser)).toBe(200);
  });

  it("can neither be opened nor read through from another site", async () => {
    const headers = { "sec-fetch-site": "cross-site" };
    const browser = await signIn();
    expect((await browser.fetch("/_/api/whoami", { headers })).status).toBe(403);
    expect((await new CookieClient(server.url, headers).call("POST", "/sign-in", PASSWORD)).status).toBe(403);
  });

  it("is not taken from a cookie that comes twice", async () => {
    const tokens = [await signIn(), await signIn()].map(
      ({ cookies }) => `varve_session=${cookies.get("varve_session")}`,
    );
    expect(
      (await fetch(`${server.url}/_/api/whoami`, { headers: { cookie: tokens.join("; ") } })).status,
    ).toBe(401);
  });

  it.each([
    ["/sign-out", undefined],
    ["/sign-in", PASSWORD],
  ])("ends on the server at %s", async (route, body) => {
    const browser = await signIn();
    const copy = new CookieClient(server.url, {
      cookie: `varve_session=${browser.cookies.get("varve_session")}`,
    });
    expect(await statusOf(copy)).toBe(200);
    await browser.call("POST", route, body);
    expect(await statusOf(copy)).toBe(401);
  });

  it("is listed and revoked by its user or an admin, and by nobody else", async () => {
    const key = byKey(await server.createUser("traveller"));
    const [phone, laptop, admin] = [await signIn(key), await signIn(key), await signIn()];
    const listed = (await laptop.call("GET", "/sessions")).body.sessions;
    expect(listed).toEqual([laptop.session, { ...phone.session, current: false }]);
    expect((await admin.call("GET", "/admin/sessions?user=Traveller")).body.sessions).toHaveLength(2);

    expect((await laptop.call("DELETE", `/sessions/${admin.session.id}`)).status).toBe(404);
    await laptop.call("DELETE", `/sessions/${phone.session.id}`);
    expect([await statusOf(phone), await statusOf(laptop)]).toEqual([401, 200]);
    await admin.call("DELETE", `/admin/sessions/${laptop.session.id}`);
    expect([await statusOf(laptop), await statusOf(admin)]).toEqual([401, 200]);
  });

  it.each([
    ["user", "PATCH"],
    ["user", "DELETE"],
    ["key", "PATCH"],
    ["key", "DELETE"],
  ])("ends for good with its %s, on %s", async (what, method) => {
    const user = await server.createUser(what + method);
    const browser = await signIn(byKey(user));
    const route = `/admin/users/${what + method}${what === "key" ? `/keys/${user.accessKeyId}` : ""}`;
    await server.api(method, route, { disabled: true });
    expect((await browser.call("POST", "/sign-in", byKey(user))).status).toBe(401);
    if (method === "PATCH") await server.api(method, route, { disabled: false });
    expect(await statusOf(browser)).toBe(401);
  });

  it("ends when its key expires, or its own time is up, and is then tidied away", async () => {
    const user = await server.createUser("rotated");
    const [byOldKey, byPassword] = [await signIn(byKey(user)), await signIn()];
    await server.sql(
      "UPDATE access_keys SET expires_at = ? WHERE id = ?",
      Date.now() + 60_000,
      user.accessKeyId,
    );
    await advanceClock(server, 61_000);
    expect([await statusOf(byOldKey), await statusOf(byPassword)]).toEqual([401, 200]);
    await advanceClock(server, 300_000);
    expect(await statusOf(byPassword)).toBe(401);
    await server.maintain();
    expect(await server.sql("SELECT id FROM sessions")).toEqual([]);
  });
});

it("ends root's sessions with the credential that opened them", async () => {
  const dataDirectory = await mkdtemp(join(tmpdir(), "varve-sessions-"));
  onTestFinished(() => rm(dataDirectory, { recursive: true }));
  async function whileRunning(variables, use) {
    const server = await startServer({ dataDirectory, variables });
    return use(server).finally(() => server.stop());
  }
  const browsers = await whileRunning({}, (server) =>
    Promise.all([PASSWORD, byKey(ROOT)].map((way) => openSession(server, way))),
  );
  const statuses = (server) =>
    Promise.all(browsers.map(async (browser) => (await browser.fetch(`${server.url}/_/api/whoami`)).status));

  await whileRunning({ VARVE_BOOTSTRAP_PASSWORD: "" }, async (server) => {
    expect(await statuses(server)).toEqual([401, 200]);
    expect(await server.api("GET", "/sign-in", undefined, null)).toMatchObject({ password: false });
    expect((await server.call("POST", "/sign-in", PASSWORD, null)).status).toBe(401);
  });
  expect(await whileRunning({ VARVE_SECRET_ACCESS_KEY: "another" }, statuses)).toEqual([401, 401]);
});
