import { CompactSign } from "jose";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { allow } from "../../access/support.ts";
import { type Issuer, newKey, SUBJECT, startIssuer } from "../../support/issuer.ts";
import { useServer } from "../../support/server.ts";
import { advanceClock } from "../../support/strict/control.ts";
import { answerTo, arnOf, assume, outcomeOf } from "./support.ts";

const server = useServer({ variables: { VARVE_RATE_LIMIT_MAX_ATTEMPTS: "1" } });
let issuer: Issuer;
let roles = 0;

async function newRole(settings: object = {}, from = issuer) {
  const name = `role-${++roles}`;
  await server.api("POST", "/admin/roles", { name, ...from.trust, rules: [allow("list", "*")], ...settings });
  const open = async (token: string | Promise<string> = from.token(), seconds?: number) =>
    assume(server, { roleArn: arnOf(name), webIdentityToken: await token, seconds });
  return {
    name,
    path: `/admin/roles/${name}`,
    open,
    takes: (token?: string | Promise<string>) => outcomeOf(open(token)),
  };
}

async function ownIssuer() {
  const own = await startIssuer();
  onTestFinished(own.stop);
  return own;
}

beforeAll(async () => {
  issuer = await startIssuer(newKey("RS256"));
});
afterAll(() => issuer.stop());

describe("a token", () => {
  const now = () => Math.floor(Date.now() / 1000);
  const encoded = (value: object) => Buffer.from(JSON.stringify(value)).toString("base64url");

  test("is held to its issuer, audience, times and the types of its claims", async () => {
    const { takes } = await newRole();
    const cases: [object, string][] = [
      [{}, "ok"],
      [{ aud: ["other", "varve"] }, "ok"],
      [{ nbf: now() + 30, iat: undefined }, "ok"],
      [{ aud: "varve2" }, "InvalidIdentityToken"],
      [{ aud: undefined }, "InvalidIdentityToken"],
      [{ iss: `${issuer.url}/tenant` }, "InvalidIdentityToken"],
      [{ iss: `${issuer.url}/` }, "InvalidIdentityToken"],
      [{ exp: now() - 1 }, "ExpiredTokenException"],
      [{ exp: undefined }, "InvalidIdentityToken"],
      [{ exp: String(now() + 300) }, "InvalidIdentityToken"],
      [{ nbf: now() + 120 }, "InvalidIdentityToken"],
      [{ iat: now() + 120 }, "InvalidIdentityToken"],
      [{ sub: [SUBJECT] }, "InvalidIdentityToken"],
      [{ sub: "repo:acme/app-fork:ref:refs/heads/main" }, "AccessDenied"],
      [{ sub: `x:${SUBJECT}` }, "AccessDenied"],
      [{ sub: SUBJECT.toUpperCase() }, "AccessDenied"],
    ];
    for (const [claims, outcome] of cases)
      expect([claims, await takes(issuer.token(claims))]).toEqual([claims, outcome]);
    expect(await takes(`\ufeff${await issuer.token()}\r\n`)).toBe("ok");
  });

  test("must be signed by a key that its issuer publishes, and a bad one locks nobody out", async () => {
    const { takes } = await newRole();
    const [key] = issuer.keys;
    const [header, payload, signature] = (await issuer.token()).split(".");
    const stranger = newKey();
    const signed = (more: object, secret) =>
      new CompactSign(Buffer.from(payload, "base64url"))
        .setProtectedHeader({ alg: "ES256", ...more })
        .sign(secret);
    const forged = [
      "",
      "not a token",
      `${encoded({ alg: "none" })}.${payload}.`,
      `${header}.${(await issuer.token({ sub: "repo:acme/app:other" })).split(".")[1]}.${signature}`,
      signed(
        { alg: "HS256", kid: key.kid },
        Buffer.from(key.publicKey.export({ format: "pem", type: "spki" })),
      ),
      signed({ jwk: stranger.publicKey.export({ format: "jwk" }) }, stranger.privateKey),
      issuer.token({}, { ...stranger, kid: key.kid }),
    ];
    for (const token of forged) expect(await takes(token)).toBe("InvalidIdentityToken");
    expect(await takes(issuer.token({}, { ...key, kid: undefined }))).toBe("ok");
    expect(await server.sql("SELECT * FROM failed_attempts")).toEqual([]);
  });

  test("must match every claim, where a list matches by an item and an object never", async () => {
    const { takes } = await newRole({ claims: { sub: "repo:acme/*", protected: true, "team.names": "o*" } });
    const good = { protected: "true", team: { names: ["dev", "ops"] } };
    const outcomes = [
      {},
      { protected: true },
      { protected: false },
      { protected: null },
      { team: undefined },
      { team: { names: { ops: 1 } } },
    ].map((claims) => takes(issuer.token({ ...good, ...claims })));
    expect(await Promise.all(outcomes)).toEqual(["ok", "ok", ...Array(4).fill("AccessDenied")]);
  });

  test("is told its own value and not the role's, and only a verified subject is logged", async () => {
    const { name, open, takes } = await newRole({ claims: { sub: "repo:acme/hidden:*" } });
    const { message } = await open().catch((error) => error);
    expect(message).toBe(`The role does not take a token whose sub is ${SUBJECT}.`);
    await takes(issuer.token({ sub: "made-up" }, newKey()));
    const subjects = () =>
      server.sql("SELECT detail ->> 'subject' AS sub FROM audit WHERE target = ? ORDER BY 1", `role/${name}`);
    await expect.poll(subjects).toEqual([{ sub: null }, { sub: SUBJECT }]);
  });
});

describe("a session", () => {
  test("ends when the role would no longer take its token, and goes on while it would", async () => {
    const { path, open } = await newRole();
    const session = await open();
    const answerAfter = async (change: object) => {
      await server.api("PATCH", path, { ...issuer.trust, ...change });
      return answerTo(server, session, "GET /");
    };
    expect(await answerAfter({ claims: { sub: "repo:acme/*" } })).toBe("ok");
    for (const change of [
      { claims: { sub: "repo:acme/app:ref:refs/tags/*" } },
      { claims: { ...issuer.trust.claims, environment: "*" } },
      { audience: "other" },
      { issuer: `${issuer.url}/other` },
      { issuer: null, audience: undefined, claims: undefined },
    ]) {
      expect([change, await answerAfter(change)]).toEqual([change, "AccessDenied"]);
    }
  });

  test("ends when it is revoked, and with its role even if a namesake follows", async () => {
    const { name, path, open } = await newRole();
    const first = await open();
    await server.api("POST", `${path}/revoke`);
    const second = await open();
    const answers = () => Promise.all([first, second].map((one) => answerTo(server, one, "GET /")));
    expect(await answers()).toEqual(["AccessDenied", "ok"]);
    await server.api("DELETE", path);
    expect(await outcomeOf(open())).toBe("AccessDenied");
    await server.api("POST", "/admin/roles", { name, ...issuer.trust });
    expect(await answers()).toEqual(["AccessDenied", "AccessDenied"]);
    expect(await server.sql("SELECT * FROM failed_attempts")).toEqual([]);
  });
});

describe("an issuer's keys", () => {
  test("are fetched once for many jobs, and again as soon as a new key shows", async () => {
    const own = await ownIssuer();
    const { takes } = await newRole({ issuer: `${own.url}/` }, own);
    expect(await Promise.all(Array.from({ length: 8 }, () => takes()))).toEqual(Array(8).fill("ok"));
    expect(own.fetches).toBe(1);
    const [old] = own.keys.splice(0, 1, newKey());
    expect([await takes(), await takes(), own.fetches]).toEqual(["ok", "ok", 2]);
    expect(await takes(own.token({}, old))).toBe("InvalidIdentityToken");
  });

  test.each([
    ["another issuer", { issuer: "http://127.0.0.1:1" }],
    ["no jwks_uri with https", { jwks_uri: "data:application/json,{}" }],
    ["does not hold", { jwks_uri: undefined }],
    ["larger than", { padding: "x".repeat(300_000) }],
  ])("are not taken from a discovery document with: %s", async (cause, change) => {
    const own = await ownIssuer();
    Object.assign(own.discovery, change);
    await expect((await newRole({}, own)).open()).rejects.toMatchObject({
      code: "IDPCommunicationError",
      message: expect.stringContaining(cause),
    });
  });

  // The tests from here on move the clock.
  test("are fetched within an allowance, however many strangers ask", async () => {
    const own = await ownIssuer();
    const { takes } = await newRole({}, own);
    await takes(own.token({ iss: issuer.url }));
    await takes(own.token({ exp: 1 }));
    expect(own.fetches).toBe(0);
    const startedAt = Date.now();
    for (let count = 0; count < 15; count++) await takes(own.token({}, newKey()));
    expect(own.fetches).toBeLessThanOrEqual(5 + (Date.now() - startedAt) / 10_000);
    expect(await takes()).toBe("ok");
    own.keys = [newKey()];
    await advanceClock(server, 11_000);
    expect(await takes()).toBe("ok");
  });

  test("lapse after five minutes, or after an hour while the issuer is down", async () => {
    const [withdrawing, down] = [await ownIssuer(), await ownIssuer()];
    const [first, second] = [await newRole({}, withdrawing), await newRole({}, down)];
    await advanceClock(server, 0);
    expect([await first.takes(), await second.takes()]).toEqual(["ok", "ok"]);
    const [withdrawn] = withdrawing.keys.splice(0, 1, newKey());
    down.status = 503;
    await advanceClock(server, 301_000);
    expect(await first.takes(withdrawing.token({}, withdrawn))).toBe("InvalidIdentityToken");
    expect([await second.takes(), down.fetches]).toEqual(["ok", 2]);
    await advanceClock(server, 3_300_000);
    expect(await second.takes()).toBe("IDPCommunicationError");
  });
});

test("a session lasts as long as was asked, within the role's limit as it is now", async () => {
  await advanceClock(server, 0);
  const { path, open } = await newRole({ max_session_seconds: 7200 });
  expect(await Promise.all([899, 7201].map((seconds) => outcomeOf(open(undefined, seconds))))).toEqual(
    Array(2).fill("ValidationError"),
  );
  const sessions = [await open(undefined, 900), await open(), await open(undefined, 7200)];
  const minutes = sessions.map(
    ({ expiration }) => Math.round((Number(expiration) - Date.now()) / 900_000) * 15,
  );
  expect(minutes).toEqual([15, 60, 120]);
  const answers = () => Promise.all(sessions.map((session) => answerTo(server, session, "GET /")));
  await advanceClock(server, 901_000);
  expect(await answers()).toEqual(["ExpiredToken", "ok", "ok"]);
  await server.api("PATCH", path, { max_session_seconds: 900 });
  expect(await answers()).toEqual(Array(3).fill("ExpiredToken"));
});
