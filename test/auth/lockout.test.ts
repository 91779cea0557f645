import { describe, expect, it } from "vitest";
import { newSecrets } from "../../src/local/secrets.ts";
import { readSettings } from "../../src/shared/settings.ts";
import { countedAddress, delayAfter, isGuessable } from "../../src/worker/auth/lockout.ts";
import { run } from "../cli/support.ts";
import { CookieClient } from "../support/oidc.ts";
import { BOOTSTRAP_PASSWORD, ROOT, useServer } from "../support/server.ts";
import { presignV4, send, signV4 } from "../support/signer.ts";
import { advanceClock, usageOf } from "../support/strict/control.ts";

it("delays nothing for 10 failures, then 100 ms doubling up to 5 s", () => {
  const { rateLimit } = readSettings({ VARVE_AUTHENTICATION: "none" });
  const delays = [1, 10, 11, 12, 16, 17, 5000].map((failures) => delayAfter(failures, rateLimit));
  expect(delays).toEqual([0, 0, 100, 200, 3200, 5000, 5000]);
});

it.each([
  ["192.0.2.1", "192.0.2.1"],
  ["::ffff:192.0.2.1", "192.0.2.1"],
  ["2001:DB8:0:1:a:b:c:d", "2001:db8:0:1::/64"],
])("counts %s as %s", (ip, counted) => {
  expect(countedAddress(ip)).toBe(counted);
});

it.each([
  [newSecrets().VARVE_SECRET_ACCESS_KEY, false],
  ["0123456789abcdef0123456789abcde", true],
  ["secret".repeat(10), true],
])("root's secret %# could be guessed: $1", (secret, guessable) => {
  const settings = readSettings({ VARVE_ACCESS_KEY_ID: "root", VARVE_SECRET_ACCESS_KEY: secret });
  expect([isGuessable(settings, "root"), isGuessable(settings, "other")]).toEqual([guessable, false]);
});

describe("with a long root secret, on an address that is locked out", () => {
  const root = { ...ROOT, secretAccessKey: "8c1f0b7e5a9d4c3265f0e1d2b3a49788c6d5e4f3" };
  const server = useServer({
    variables: { VARVE_SECRET_ACCESS_KEY: root.secretAccessKey, VARVE_RATE_LIMIT_MAX_ATTEMPTS: "1" },
  });
  const signIn = async (body) => (await server.call("POST", "/sign-in", body, null)).status;
  const varve = (...words: string[]) =>
    run(["admin", "lockouts", ...words], {
      environment: {
        AWS_ENDPOINT_URL: server.url,
        AWS_ACCESS_KEY_ID: root.accessKeyId,
        AWS_SECRET_ACCESS_KEY: root.secretAccessKey,
      },
    });

  it("root and its links pass, the password waits, and the command line is the cure", async () => {
    await server.fetch("/shared", { method: "PUT" }, root);
    await server.fetch("/shared/file", { method: "PUT", body: "text" }, root);
    const link = await server.api("POST", "/presign", { bucket: "shared", key: "file" }, root);
    for (const cure of ["127.0.0.1", "--all"]) {
      expect(await signIn({ password: "wrong" })).toBe(401);
      expect(await signIn({ password: BOOTSTRAP_PASSWORD })).toBe(429);
      expect((await server.call("GET", "/whoami")).status).toBe(429);
      expect(await (await fetch(link.url)).text()).toBe("text");
      expect((await varve()).out).toMatch(/127\.0\.0\.1 +1 +20\d\d-/);
      expect((await varve("clear")).code).toBe(2);
      expect((await varve("clear", cure)).code).toBe(0);
      expect(await signIn({ password: BOOTSTRAP_PASSWORD })).toBe(200);
    }
    expect((await varve("list", "--json")).json()).toEqual({ lockouts: [] });
  });
});

describe("with a limit of 5 failures in 60 s, for 120 s", () => {
  const server = useServer({
    variables: {
      VARVE_RATE_LIMIT_MAX_ATTEMPTS: "5",
      VARVE_RATE_LIMIT_WINDOW_SECS: "60",
      VARVE_RATE_LIMIT_LOCKOUT_SECS: "120",
    },
  });
  const WRONG = { ...ROOT, secretAccessKey: "a-wrong-secret" };
  const from = (ip, headers = {}) => ({ "cf-connecting-ip": ip, ...headers });
  const signed = (ip, credentials = ROOT, path = "/_/api/whoami", headers = {}) =>
    send(signV4({ url: server.url + path, headers: from(ip, headers) }, credentials));
  const signIn = (ip, body) => new CookieClient(server.url, from(ip)).call("POST", "/sign-in", body);
  const times = (count, call) => Promise.all(Array.from({ length: count }, (_, index) => call(index)));
  const lockOut = (ip) => times(5, () => signed(ip, WRONG));

  it("counts every kind of wrong credential, then refuses all that could be guessed", async () => {
    const ip = "192.0.2.1";
    const user = await server.createUser("counted");
    const failures = [
      await signed(ip, WRONG),
      await signed(ip, { ...user, secretAccessKey: "wrong" }),
      await signed(ip, { ...ROOT, accessKeyId: "UNKNOWN" }),
      await signIn(ip, { password: "wrong" }),
    ];
    expect((await signed(ip)).status).toBe(200);
    failures.push(await signIn(ip, { access_key_id: user.accessKeyId, secret_access_key: "wrong" }));
    expect(failures.map(({ status }) => status)).toEqual([403, 403, 403, 401, 401]);

    const refusals = [
      await signed(ip),
      await signed(ip, { ...user, secretAccessKey: "wrong" }),
      await signed(ip, WRONG),
      await signed(ip, ROOT, "/"),
    ];
    expect(refusals.map(({ code }) => code)).toEqual(Array(4).fill("TooManyFailedAttempts"));
    expect(Number(refusals[0].headers["retry-after"])).toBeGreaterThan(60);
    expect((await signIn(ip, { password: BOOTSTRAP_PASSWORD })).status).toBe(429);
    expect((await signed("192.0.2.2")).status).toBe(200);

    const passed = await signed(ip, user);
    expect(passed.status).toBe(200);
    expect((await usageOf(server, String(passed.headers["x-amz-request-id"]))).sequentialD1Calls).toBe(1);
    const key = { access_key_id: user.accessKeyId, secret_access_key: user.secretAccessKey };
    expect((await signIn(ip, key)).status).toBe(200);
  });

  it.each([
    ["is disabled", "192.0.2.20", true, { disabled: true }],
    ["expired at 2020", "192.0.2.21", true, { expires_at: "2020-01-01" }],
    ["belongs to a disabled user", "192.0.2.22", false, { disabled: true }],
  ])("does not count a key that %s, and names it in the audit log", async (reason, ip, isOfKey, change) => {
    const name = `holder-${ip}`;
    const key = await server.createUser(name);
    const link = await server.api("POST", "/presign", { bucket: "any", key: "file" }, key);
    await server.api("PATCH", `/admin/users/${name}${isOfKey ? `/keys/${key.accessKeyId}` : ""}`, change);
    const answers = await times(6, () => signed(ip, key, "/"));
    answers.push(await send({ url: link.url, headers: from(ip) }));
    for (const { code, text } of answers)
      expect([code, text]).toEqual(["InvalidAccessKeyId", expect.stringContaining(reason)]);
    const typed = { access_key_id: key.accessKeyId, secret_access_key: key.secretAccessKey };
    expect((await signIn(ip, typed)).status).toBe(401);
    await expect
      .poll(() =>
        server.sql("SELECT actor, target, sum(count) AS n FROM audit WHERE ip = ? GROUP BY 1, 2", ip),
      )
      .toEqual([{ actor: name, target: key.accessKeyId, n: 8 }]);

    const failures = () => server.sql("SELECT failures FROM failed_attempts WHERE address = ?", ip);
    await server.api("DELETE", `/admin/users/${name}`);
    expect((await send({ url: link.url, headers: from(ip) })).status).toBe(403);
    expect(await failures()).toEqual([]);
  });

  it("does not count a deleted key, and names it in the audit log", async () => {
    const ip = "192.0.2.24";
    const key = await server.createUser("stale");
    await server.api("DELETE", `/admin/users/stale/keys/${key.accessKeyId}`);
    const answers = await times(6, () => signed(ip, key, "/"));
    expect(answers.map(({ code }) => code)).toEqual(Array(6).fill("InvalidAccessKeyId"));
    expect((await signIn(ip, { password: BOOTSTRAP_PASSWORD })).status).toBe(200);
    const logged = "SELECT target, sum(count) AS n FROM audit WHERE ip = ? AND kind = 'failure' GROUP BY 1";
    await expect.poll(() => server.sql(logged, ip)).toEqual([{ target: key.accessKeyId, n: 6 }]);
  });

  it("counts a wrong signature for a disabled key, and tells it nothing", async () => {
    const key = await server.createUser("guessed");
    await server.api("PATCH", "/admin/users/guessed", { disabled: true });
    const answers = await times(6, () => signed("192.0.2.23", { ...key, secretAccessKey: "wrong" }));
    expect(answers.map(({ code }) => code).sort()).toEqual([
      ...Array(5).fill("SignatureDoesNotMatch"),
      "TooManyFailedAttempts",
    ]);
  });

  it("answers only 5 of many guesses that run at once", async () => {
    const guesses = await times(40, (index) => signIn("192.0.2.3", { password: `guess ${index}` }));
    expect(guesses.filter(({ status }) => status === 401)).toHaveLength(5);
    expect(guesses.filter(({ status }) => status === 429)).toHaveLength(35);
  });

  it("obeys a lock that another isolate set, and writes nothing more for it", async () => {
    for (const [index, credentials] of [ROOT, WRONG].entries()) {
      const ip = `198.51.100.${index}`;
      await server.sql("INSERT INTO failed_attempts VALUES (?, 5, 1, ?)", ip, Date.now() + 60_000);
      const { status, headers } = await signed(ip, credentials);
      expect(status).toBe(429);
      expect((await usageOf(server, String(headers["x-amz-request-id"]))).rowsWritten).toBe(0);
    }
  });

  it("takes an IPv6 /64 for one client, and ignores headers that a client can set", async () => {
    await times(5, (n) =>
      signed(`2001:db8::${n}`, WRONG, "/", {
        "x-forwarded-for": `203.0.113.${n}`,
        "x-real-ip": `203.0.113.${n}`,
      }),
    );
    expect((await signed("2001:db8::ffff")).status).toBe(429);
    expect((await signed("2001:db8:0:1::1")).status).toBe(200);
  });

  it("does not count denials, anonymous requests, expired links, wrong clocks or stale cookies", async () => {
    const headers = from("192.0.2.4");
    const url = `${server.url}/_/api/admin/users`;
    const user = await server.createUser("denied");
    const answers = [
      await send(signV4({ url, headers }, user)),
      await send({ url, headers }),
      await send(presignV4({ url, headers }, ROOT, { expiresIn: 0 })),
      await send(signV4({ url, headers }, ROOT, { date: new Date(Date.now() - 3_600_000) })),
      await send({ url, headers: { ...headers, cookie: "varve_session=stale" } }),
    ];
    expect(answers.map(({ status }) => status)).toEqual([403, 401, 403, 403, 401]);
    expect(await server.sql("SELECT * FROM failed_attempts WHERE address = '192.0.2.4'")).toEqual([]);
  });

  it("lets an admin who was already signed in see and lift their own lock-out", async () => {
    const ip = "2001:db8:0:2::1";
    const browser = new CookieClient(server.url, from(ip));
    await browser.call("POST", "/sign-in", { password: BOOTSTRAP_PASSWORD });
    await lockOut(ip);
    const address = "2001:db8:0:2::/64";
    expect((await browser.call("GET", "/admin/lockouts")).body.lockouts).toContainEqual({
      address,
      failures: 5,
      locked_until: expect.any(String),
    });
    const lift = () => browser.call("DELETE", `/admin/lockouts/${encodeURIComponent(address)}`);
    expect([(await lift()).status, (await lift()).status, (await signed(ip)).status]).toEqual([
      204, 404, 200,
    ]);
  });

  it("audits failures and lock-outs without what was typed", async () => {
    const ip = "192.0.2.5";
    await signIn(ip, { access_key_id: "typed-in-the-wrong-field", secret_access_key: "x" });
    await times(4, () => signIn(ip, { password: "typed-by-mistake" }));
    const entries = () =>
      server.sql("SELECT action, sum(count) AS count FROM audit WHERE ip = ? GROUP BY action", ip);
    await expect.poll(entries).toEqual([
      { action: "authenticate", count: 5 },
      { action: "lockout", count: 1 },
    ]);
    expect(JSON.stringify([await server.sql("SELECT * FROM audit"), server.logs])).not.toContain("typed-");
  });

  it("forgets failures after the window, and a lock after its time", async () => {
    const [slow, locked] = ["192.0.2.6", "192.0.2.7"];
    await times(4, () => signed(slow, WRONG));
    await lockOut(locked);
    await advanceClock(server, 61_000);
    await times(4, () => signed(slow, WRONG));
    expect([(await signed(slow)).status, (await signed(locked, WRONG)).status]).toEqual([200, 429]);
    await advanceClock(server, 60_000);
    expect([(await signed(locked, WRONG)).status, (await signed(locked)).status]).toEqual([403, 200]);
  });

  it("keeps a bounded number of addresses", async () => {
    await server.sql(
      "INSERT INTO failed_attempts (rowid, address, failures, locked, expires_at) VALUES (60000, 'recent', 1, 0, 0)",
    );
    await signed("192.0.2.8", WRONG);
    expect(await server.sql("SELECT address FROM failed_attempts ORDER BY rowid")).toEqual([
      { address: "recent" },
      { address: "192.0.2.8" },
    ]);
  });
});
