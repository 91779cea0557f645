import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { startProxy } from "../../client/proxy.ts";
import { CookieClient, type OidcProvider, startOidcProvider } from "../../support/oidc.ts";
import { useServer } from "../../support/server.ts";

const server = useServer();
let provider: OidcProvider;

beforeAll(async () => {
  provider = await startOidcProvider(server.url);
  await server.api("POST", "/admin/providers", provider.settings);
  await server.api("POST", "/admin/groups", { name: "staff" });
});
afterAll(() => provider.stop());

const add = (id, changes = {}) =>
  server.call("POST", "/admin/providers", { ...provider.settings, id, ...changes });

async function checksOf(id) {
  const { ok, checks } = await server.api("POST", `/admin/providers/${id}/test`);
  return { ok, ...Object.fromEntries(checks.map(({ name, status }) => [name, status])) };
}

describe("providers", () => {
  it("keep their secret out of answers, the index, the audit log and the log", async () => {
    const seen = [
      await server.api("GET", "/admin/providers"),
      await server.sql("SELECT * FROM providers"),
      await server.sql("SELECT * FROM audit"),
      server.logs,
    ];
    expect(seen[0]).toMatchObject({
      providers: [{ id: "test", has_client_secret: true }],
      redirect_uri: `${server.url}/_/api/admin/oauth/callback`,
    });
    expect(JSON.stringify(seen)).not.toContain(provider.settings.client_secret);
  });

  it("read pasted settings like clean ones", async () => {
    const { body } = await add(" Pasted ", {
      kind: "Okta",
      name: undefined,
      issuer: ` ${provider.issuer}/.well-known/openid-configuration\n`,
      client_secret: `${provider.settings.client_secret}\r\n`,
      scopes: ["email"],
    });
    expect(body).toMatchObject({
      id: "pasted",
      name: "Okta",
      issuer: provider.issuer,
      scopes: ["openid", "email"],
    });
    expect(await checksOf("pasted")).toMatchObject({ ok: true });
  });

  it("know Google's issuer", async () => {
    const { body } = await add("google", { kind: "google", issuer: undefined, enabled: false });
    expect(body.issuer).toBe("https://accounts.google.com");
  });

  it.each([
    [{ issuer: "http://idp.invalid" }, "https://"],
    [{ issuer: undefined }, "https://"],
    [{ issuer: "https://idp.invalid/?a=b" }, "query"],
    [{ kind: "entra", issuer: "https://idp.invalid/common/v2.0" }, "one tenant"],
    [{ allowed_domains: ["*.example.com"] }, "allowed_domains.0"],
    [{ secret: "x" }, "secret is not a known field"],
    [{ id: "TEST" }, "already a provider"],
  ])("are refused with %o", async (changes, reason) => {
    expect((await add("bad", changes)).body.error.message).toContain(reason);
  });

  it("keep their secret through a change, but do not take it to another issuer", async () => {
    await add("moving");
    const change = (changes) => server.api("PATCH", "/admin/providers/moving", changes);
    expect(await change({ name: "New" })).toMatchObject({ name: "New", has_client_secret: true });
    expect(await change({ issuer: `${provider.issuer}/other` })).toMatchObject({
      name: "New",
      has_client_secret: false,
    });
  });

  it("cannot change their issuer once people have signed in", async () => {
    await new CookieClient(server.url).signInAs("ada");
    const { body } = await server.call("PATCH", "/admin/providers/test", {
      issuer: `${provider.issuer}/other`,
    });
    expect(body.error.message).toContain("linked identities");
  });
});

describe("a provider's test", () => {
  it("passes for good settings", async () => {
    expect(await checksOf("test")).toEqual({
      ok: true,
      discovery: "ok",
      flow: "ok",
      "signing keys": "ok",
      client: "ok",
      audience: "ok",
    });
  });

  it.each([
    ["wrong-secret", () => ({ client_secret: "wrong" }), { ok: false, client: "failed" }],
    ["wrong-client", () => ({ client_id: "wrong" }), { ok: false, client: "failed" }],
    ["wrong-issuer", () => ({ issuer: `${provider.issuer}/wrong` }), { ok: false, discovery: "failed" }],
    ["open-to-all", () => ({ kind: "google" }), { ok: true, audience: "warning" }],
  ])("finds out %s", async (id, changes, expected) => {
    await add(id, changes());
    expect(await checksOf(id)).toMatchObject(expected);
  });

  it("ends a finding with one full stop", async () => {
    await add("hangs-up", { issuer: await startProxy("", (request) => void request.socket.destroy()) });
    const { checks } = await server.api("POST", "/admin/providers/hangs-up/test");
    expect(checks[0].detail).toMatch(/^Discovery at .*[^.]\.$/);
  });
});

describe("mapping rules", () => {
  const rule = { match: "email_domain", value: "example.com", groups: ["staff"] };
  const claims = { email: "ada@example.com", email_verified: true };

  it("are previewed, saved or not", async () => {
    await server.api("PUT", "/admin/mapping-rules", { rules: [rule] });
    const preview = (more) => server.api("POST", "/admin/mapping-rules/preview", { claims, ...more });
    expect(await preview({ provider: "test" })).toMatchObject({
      groups: ["staff"],
      rules: [{ matched: true }],
    });
    expect(await preview({ rules: [{ ...rule, value: "example.org" }] })).toMatchObject({ groups: [] });
  });

  it.each([
    [{ groups: ["nobody"] }, "no group named nobody"],
    [{ provider: "nobody" }, "no provider named nobody"],
    [{ claim: "upn" }, "only the claim email"],
    [{ value: "*.example.com" }, "one domain"],
    [{ match: "regex" }, "rules.0.match"],
  ])("are refused with %o, and the saved ones stay", async (changes, reason) => {
    const saved = await server.api("PUT", "/admin/mapping-rules", { rules: [rule] });
    const { body } = await server.call("PUT", "/admin/mapping-rules", { rules: [{ ...rule, ...changes }] });
    expect(body.error.message).toContain(reason);
    expect(await server.api("GET", "/admin/mapping-rules")).toEqual(saved);
  });

  it("go with their provider", async () => {
    await add("brief");
    await server.api("PUT", "/admin/mapping-rules", { rules: [{ ...rule, provider: "brief" }, rule] });
    await server.api("DELETE", "/admin/providers/brief");
    expect((await server.api("GET", "/admin/mapping-rules")).rules).toMatchObject([{ provider: null }]);
  });
});

it("keeps every admin route from anonymous callers and plain users", async () => {
  const user = await server.createUser("plain");
  const routes = `GET providers, POST providers, GET providers/x, PATCH providers/x, DELETE providers/x,
    POST providers/x/test, GET mapping-rules, PUT mapping-rules, POST mapping-rules/preview, GET identities,
    POST identities, DELETE identities/x, GET sessions, DELETE sessions/x, GET lockouts, DELETE lockouts/x`;
  for (const [method, path] of routes.split(",").map((line) => line.trim().split(" "))) {
    const statusFor = async (credentials) =>
      (await server.call(method, `/admin/${path}`, undefined, credentials)).status;
    expect([path, await statusFor(null), await statusFor(user)]).toEqual([path, 401, 403]);
  }
});
