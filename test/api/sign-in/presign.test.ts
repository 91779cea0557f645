import { beforeAll, expect, it, onTestFinished } from "vitest";
import { CookieClient, startOidcProvider } from "../../support/oidc.ts";
import { BOOTSTRAP_PASSWORD, ROOT, useServer } from "../../support/server.ts";
import { advanceClock } from "../../support/strict/control.ts";

const server = useServer();
const bucket = "shared";
const READ = [{ effect: "Allow", actions: ["read"], resources: ["shared/*"] }];

beforeAll(async () => {
  await server.fetch(`/${bucket}`, { method: "PUT" });
  await server.put(bucket, "report", "figures");
});

const linkTo = async (more = {}, credentials = ROOT) =>
  (await server.api("POST", "/presign", { bucket, key: "report", ...more }, credentials)).url;
const statusOf = async (url, init = {}) => (await fetch(url, init)).status;

it.each(["a b+c%20(d)*'.txt", "dir//é🙂?#&=\\.bin"])("uploads and downloads %s", async (key) => {
  expect(await statusOf(await linkTo({ key, method: "PUT" }), { method: "PUT", body: key })).toBe(200);
  expect((await server.get(bucket, key)).toString()).toBe(key);
  const response = await fetch(await linkTo({ key, download: true }));
  expect(await response.text()).toBe(key);
  const [, name] = response.headers.get("content-disposition").split("attachment; filename*=UTF-8''");
  expect(decodeURIComponent(name)).toBe(key.split("/").at(-1));
});

it("opens one object in one way", async () => {
  const url = await linkTo();
  expect(await statusOf(url.replace("/report", "/other"))).toBe(403);
  expect(await statusOf(url, { method: "DELETE" })).toBe(403);
});

it("has its maker's rights at the time of use, and dies with their key", async () => {
  const user = await server.createUser("sharer");
  const url = await linkTo({}, user);
  expect(await statusOf(url)).toBe(403);
  await server.api("PATCH", "/admin/users/sharer", { rules: READ });
  expect(await statusOf(url)).toBe(200);
  await server.api("DELETE", `/admin/users/sharer/keys/${user.accessKeyId}`);
  expect(await statusOf(url)).toBe(403);
});

it("outlasts the session of someone who has no key, but not their user or identity", async () => {
  const provider = await startOidcProvider(server.url);
  onTestFinished(() => provider.stop());
  await server.api("POST", "/admin/providers", provider.settings);
  const browser = new CookieClient(server.url);
  await browser.signInAs("ada");
  const { url } = (await browser.call("POST", "/presign", { bucket, key: "report" })).body;
  await browser.call("POST", "/sign-out");
  const after = async (method, route, body) => server.api(method, route, body).then(() => statusOf(url));
  const user = "/admin/users/ada@example.com";

  expect(await statusOf(url)).toBe(403);
  expect(await after("PATCH", user, { rules: READ })).toBe(200);
  expect(await after("PATCH", user, { disabled: true })).toBe(403);
  expect(await after("PATCH", user, { disabled: false })).toBe(200);
  expect(await after("DELETE", "/admin/providers/test")).toBe(403);
});

it.each([
  { bucket: "_" },
  { key: "../_/api/admin/users" },
  { key: "\ud800" },
  { expires_in: 604_801 },
  { method: "DELETE" },
])("is refused for %j", async (more) => {
  expect((await server.call("POST", "/presign", { bucket, key: "report", ...more })).status).toBe(400);
});

it("needs a caller", async () => {
  expect((await server.call("POST", "/presign", { bucket, key: "report" }, null)).status).toBe(401);
});

it("is listed for its maker and for admins, and either can revoke it alone", async () => {
  const [maker, other] = [await server.createUser("maker", READ), await server.createUser("other", READ)];
  const make = (key = "report") => server.api("POST", "/presign", { bucket, key }, maker);
  const [first, second, third] = [await make(), await make(), await make("elsewhere")];
  const idsAt = async (route, who = ROOT) =>
    (await server.api("GET", route, undefined, who)).links.map(({ id }) => id).sort();

  expect(await idsAt("/links?key=report", maker)).toEqual([first.id, second.id].sort());
  expect(await idsAt("/links", other)).toEqual([]);
  const page = await server.api("GET", "/admin/links?limit=2");
  expect(page.links[0]).toMatchObject({
    id: third.id,
    user: "maker",
    bucket,
    key: "elsewhere",
    method: "GET",
  });
  expect(await idsAt(`/admin/links?limit=1&after=${page.next}`)).toEqual([first.id]);

  expect((await server.call("DELETE", `/links/${first.id}`, undefined, other)).status).toBe(404);
  expect(await statusOf(first.url)).toBe(200);
  await server.api("DELETE", `/links/${first.id}`, undefined, maker);
  const failures = await server.api("GET", "/admin/lockouts");
  expect(await (await fetch(first.url)).text()).toContain("This link has been revoked.");
  expect(await server.api("GET", "/admin/lockouts")).toEqual(failures);
  expect(await statusOf(first.url.replace(`share-${first.id}-`, ""))).toBe(403);
  expect(await statusOf(first.url.replace(first.id, second.id))).toBe(403);
  expect(await statusOf(second.url)).toBe(200);

  await server.api("DELETE", `/admin/links/${second.id}`);
  expect(await statusOf(second.url)).toBe(403);
  expect((await server.api("GET", "/admin/audit?action=link.revoke")).entries).toMatchObject([
    { actor: "root", target: "shared/report" },
    { actor: "maker", target: "shared/report" },
  ]);
});

it("works past a user's 1,000 links, where further ones share an entry and are revoked together", async () => {
  const user = await server.createUser("prolific", READ);
  const make = (expires_in = 3600) =>
    server.api("POST", "/presign", { bucket, key: "report", expires_in }, user);
  const { id, url } = await make();
  await server.sql(
    `INSERT INTO share_links
     SELECT share_links.id || value, user_id, signer, bucket, share_links.key, NULL, method, expires_at
     FROM share_links, json_each(?) WHERE share_links.id = ?`,
    JSON.stringify([...Array(999).keys()]),
    id,
  );
  const further = [await make(600), await make(7200), await make(900)];
  const statuses = () => Promise.all(further.map((link) => statusOf(link.url)));
  expect(await statuses()).toEqual([200, 200, 200]);
  expect((await server.api("GET", "/links?key=", undefined, user)).links).toMatchObject([
    { id: further[2].id, bucket: "", key: "", expires_at: further[1].expires_at },
  ]);

  await server.api("DELETE", `/links/${further[0].id}`, undefined, user);
  expect(await statusOf((await make()).url)).toBe(200);
  expect(await statuses()).toEqual([403, 403, 403]);
  expect(await statusOf(url)).toBe(200);
});

it("is made from a password session too, and expires", async () => {
  const browser = new CookieClient(server.url);
  await browser.call("POST", "/sign-in", { password: BOOTSTRAP_PASSWORD });
  const { id, url } = (await browser.call("POST", "/presign", { bucket, key: "report", expires_in: 120 }))
    .body;
  expect(await statusOf(url)).toBe(200);
  await advanceClock(server, 120_000);
  expect(await statusOf(url)).toBe(403);
  expect(JSON.stringify(await server.api("GET", "/links"))).not.toContain(id);
  await server.maintain();
  expect(await server.sql("SELECT 1 FROM share_links WHERE id = ?", id)).toEqual([]);
});
