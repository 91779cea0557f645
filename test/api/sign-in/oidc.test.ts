import { generateKeyPairSync, sign } from "node:crypto";
import { afterAll, afterEach, beforeAll, describe, expect, it } from "vitest";
import { CookieClient, type OidcProvider, startOidcProvider } from "../../support/oidc.ts";
import { useServer } from "../../support/server.ts";

const server = useServer();
let provider: OidcProvider;

beforeAll(async () => {
  provider = await startOidcProvider(server.url);
  await server.api("POST", "/admin/providers", provider.settings);
  for (const name of ["staff", "release", "by-hand"]) await server.api("POST", "/admin/groups", { name });
});
afterEach(() => {
  provider.alterIdToken = (token) => token;
});
afterAll(() => provider.stop());

const newBrowser = () => new CookieClient(server.url);
const statusOf = async (browser) => (await browser.call("GET", "/sessions")).status;
const userOf = async (browser) => (await browser.call("GET", "/sessions")).body.sessions[0].user;
const groupsOf = async (name) => (await server.api("GET", `/admin/users/${name}`)).groups.sort();

async function signedInAs(login, start = undefined) {
  const browser = newBrowser();
  expect(await browser.signInAs(login, start)).toBe("/_/");
  return browser;
}

async function refusalOf(login, start = undefined) {
  const browser = newBrowser();
  const destination = await browser.signInAs(login, start);
  expect(await statusOf(browser)).toBe(401);
  return destination;
}

async function addProvider(id, changes = {}) {
  await server.api("POST", "/admin/providers", { ...provider.settings, id, ...changes });
  return `/_/api/sign-in/${id}`;
}

describe("signing in through a provider", () => {
  it("is offered to anyone, without the provider's settings", async () => {
    expect(await server.api("GET", "/sign-in", undefined, null)).toEqual({
      authentication: true,
      password: true,
      providers: [{ id: "test", name: "Test provider", kind: "generic", start_url: "/_/api/sign-in/test" }],
    });
  });

  it("creates a user without rights the first time, and finds it again whatever its address", async () => {
    const first = await signedInAs("ada");
    expect((await first.call("GET", "/admin/users")).status).toBe(403);
    provider.accounts.ada = { email: "lovelace@example.com", email_verified: true };
    expect(await userOf(await signedInAs("ada"))).toBe("ada@example.com");
    const { identities } = await server.api("GET", "/admin/identities?user=ada@example.com");
    expect(identities).toMatchObject([{ provider: "test", subject: "ada", email: "lovelace@example.com" }]);
    expect(
      await server.sql("SELECT 1 FROM audit WHERE kind = 'login' AND actor = 'ada@example.com'"),
    ).toHaveLength(2);
  });

  it("makes one user of several first sign-ins at once", async () => {
    const browsers = [newBrowser(), newBrowser(), newBrowser()];
    const callbacks = await Promise.all(browsers.map((browser) => browser.authorize("twin")));
    await Promise.all(browsers.map((browser, index) => browser.destination(callbacks[index])));
    expect(await Promise.all(browsers.map(userOf))).toEqual(Array(3).fill("twin@example.com"));
  });

  it("never takes over a user by name or by address", async () => {
    await server.createUser("Boss@example.com");
    provider.accounts.pretender = {
      preferred_username: "root",
      email: "boss@example.com",
      email_verified: false,
    };
    expect(await userOf(await signedInAs("boss"))).toMatch(/^boss@example.com=\w{8}$/);
    expect(await userOf(await signedInAs("pretender"))).toBe("test=root");
  });

  it("reaches an existing user once an admin links it, and until it is unlinked", async () => {
    await server.createUser("veteran");
    const link = { provider: "test", subject: "v-1", user: "veteran" };
    const { id } = await server.api("POST", "/admin/identities", link);
    expect((await server.call("POST", "/admin/identities", link)).status).toBe(409);
    const browser = await signedInAs("v-1");
    expect(await userOf(browser)).toBe("veteran");
    await server.api("DELETE", `/admin/identities/${id}`);
    expect(await statusOf(browser)).toBe(401);
    expect(await userOf(await signedInAs("v-1"))).toBe("v-1@example.com");
  });

  it("sets the mapped groups at every sign-in, and leaves those that an admin gave", async () => {
    await server.api("PUT", "/admin/mapping-rules", {
      rules: [
        { match: "email_domain", value: "example.com", groups: ["staff"] },
        { provider: "test", match: "glob", claim: "groups", value: "release-*", groups: ["release"] },
      ],
    });
    provider.accounts.grace = {
      email: "grace@example.com",
      email_verified: true,
      groups: ["x", "release-eu"],
    };
    await signedInAs("grace");
    expect(await groupsOf("grace@example.com")).toEqual(["release", "staff"]);
    await server.api("PATCH", "/admin/groups/by-hand", { members: ["grace@example.com"] });
    provider.accounts.grace = { email: "grace@example.com", email_verified: false };
    await signedInAs("grace");
    expect(await groupsOf("grace@example.com")).toEqual(["by-hand"]);
  });

  it("admits only verified addresses of the allowed domains", async () => {
    const start = await addProvider("corporate", { allowed_domains: ["@Corp.example"] });
    provider.accounts.inside = { email: "In@CORP.example", email_verified: true };
    provider.accounts.unverified = { email: "x@corp.example" };
    await signedInAs("inside", start);
    expect(await refusalOf("unverified", start)).toContain("verified address at corp.example");
    expect(await refusalOf("outsider", start)).toContain("verified address at corp.example");
  });

  it("turns away a personal Google account on an allowed address", async () => {
    const start = await addProvider("workspace", { kind: "google", allowed_domains: ["corp.example"] });
    provider.accounts.personal = { email: "left@corp.example", email_verified: true };
    expect(await refusalOf("personal", start)).toContain("Google Workspace account at corp.example");
  });

  it("works for a client without a secret, and for a provider that takes the secret by Basic only", async () => {
    await signedInAs(
      "pat",
      await addProvider("public", { client_id: provider.publicClientId, client_secret: null }),
    );
    const strict = await startOidcProvider(server.url, { clientAuthentication: "client_secret_basic" });
    await signedInAs("sam", await addProvider("strict", { issuer: strict.issuer })).finally(() =>
      strict.stop(),
    );
  });

  it.each([
    ["/_/files/b?prefix=a", "/_/files/b?prefix=a"],
    ["//elsewhere.invalid/_/", "/_/"],
    ["https://elsewhere.invalid/_/", "/_/"],
    ["/_/../bucket/page.html", "/_/"],
    ["/_/api/s3/bucket/page.html", "/_/"],
  ])("asked to end at %s, ends at %s", async (next, expected) => {
    expect(await newBrowser().signInAs("nav", `/_/api/sign-in/test?next=${encodeURIComponent(next)}`)).toBe(
      expected,
    );
  });

  it("ends when the user is disabled, and cannot be repeated", async () => {
    const browser = await signedInAs("leaver");
    await server.api("PATCH", "/admin/users/leaver@example.com", { disabled: true });
    expect(await statusOf(browser)).toBe(401);
    expect(await refusalOf("leaver")).toContain("is disabled");
  });

  it.each([
    ["disabled", "PATCH", { enabled: false }],
    ["deleted", "DELETE", undefined],
  ])("ends, halfway through too, when the provider is %s", async (id, method, body) => {
    const start = await addProvider(id);
    const [inside, halfway] = [await signedInAs(id, start), newBrowser()];
    const callback = await halfway.authorize(id, start);
    await server.api(method, `/admin/providers/${id}`, body);
    expect(await halfway.destination(callback)).toContain("?error=");
    expect([await statusOf(inside), await statusOf(halfway)]).toEqual([401, 401]);
  });
});

describe("the callback", () => {
  it("works only in the browser that began, and only once", async () => {
    const [browser, other, copy] = [newBrowser(), newBrowser(), newBrowser()];
    const callback = await browser.authorize("eve");
    for (const [name, value] of browser.cookies) copy.cookies.set(name, value);
    expect(await other.destination(callback)).toContain("another browser");
    expect(await browser.destination(callback)).toBe("/_/");
    expect(await copy.destination(callback)).toContain("invalid_grant");
    expect([await statusOf(other), await statusOf(copy)]).toEqual([401, 401]);
  });

  it("refuses a changed state, a changed issuer, and a code from another attempt", async () => {
    const browser = newBrowser();
    const own = new URL(await browser.authorize("eve"));
    const code = new URL(await newBrowser().authorize("victim")).searchParams.get("code");
    const state = `${own.searchParams.get("state")}x`;
    for (const [name, value, reason] of [
      ["state", state, '"state"'],
      ["iss", "https://elsewhere.invalid", '"iss"'],
      ["code", code, "invalid_grant"],
    ]) {
      const changed = new URL(own);
      changed.searchParams.set(name, value);
      expect(await browser.destination(changed.href)).toContain(reason);
    }
    expect(await statusOf(browser)).toBe(401);
  });

  it("passes on and audits the provider's refusal", async () => {
    expect(await refusalOf("")).toContain("access_denied: Nobody signed in");
    await expect
      .poll(() =>
        server.sql("SELECT 1 FROM audit WHERE kind = 'failure' AND instr(detail, 'Nobody signed in')"),
      )
      .toHaveLength(1);
  });

  const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
  function reissue(token, changes, { key = provider.key, alg = "RS256" } = {}) {
    const claims = JSON.parse(Buffer.from(token.split(".")[1], "base64url").toString());
    const signed = `${encode({ alg, kid: "test" })}.${encode({ ...claims, ...changes })}`;
    return `${signed}.${alg === "none" ? "" : sign("sha256", Buffer.from(signed), key).toString("base64url")}`;
  }

  it.each([
    [{ nonce: "another" }, '"nonce"'],
    [{ aud: "another" }, '"aud"'],
    [{ iss: "https://elsewhere.invalid" }, '"iss"'],
    [{ exp: 1_000_000_000 }, '"exp"'],
    [{ sub: "another" }, '"sub"'],
  ])("refuses an ID token with %o", async (changes, reason) => {
    provider.alterIdToken = (token) => reissue(token, changes);
    expect(await refusalOf("eve")).toContain(reason);
  });

  it("refuses an ID token that is unsigned, or signed with another key", async () => {
    const { privateKey: key } = generateKeyPairSync("rsa", { modulusLength: 2048 });
    provider.alterIdToken = (token) => reissue(token, {}, { key });
    expect(await refusalOf("eve")).toContain("signature verification failed");
    provider.alterIdToken = (token) => reissue(token, {}, { alg: "none" });
    expect(await refusalOf("eve")).toContain('"alg"');
  });

  it("does not take one address for verified because another is", async () => {
    provider.alterIdToken = (token) => reissue(token, { email: "chief@example.com" });
    expect(await userOf(await signedInAs("mallory"))).toBe("test=mallory");
  });
});
