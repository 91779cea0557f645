import path from "node:path";
import { expect, test } from "vitest";
import { createClient, getLockConfiguration, headObject } from "../../src/client/index.ts";
import { DAY } from "../../src/shared/time.ts";
import { ROOT, useServer } from "../support/server.ts";
import { bucketOn, cliFor, folderWith } from "./support.ts";

const server = useServer();
const varve = cliFor(server);
const connect = () => createClient({ endpoint: server.url, credentials: ROOT });
const GOVERNANCE = ["--lock-mode", "governance"];

test("turns Object Lock on only when asked to twice, and sets and clears the default", async () => {
  const bucket = await bucketOn(server, {});
  const lock = (...words: Parameters<typeof varve>) => varve("lock", `s3://${bucket}`, ...words);
  expect(await lock(...GOVERNANCE, "--retain-for", "1d")).toMatchObject({
    code: 2,
    err: expect.stringContaining("--enable"),
  });
  expect((await lock("--enable", { stdin: "n\n" })).code).toBe(1);
  expect((await lock()).out).toContain("does not have Object Lock");
  const enabled = await lock("--enable", ...GOVERNANCE, "--retain-for", " 2 Years", "--event-hold", "30d", {
    stdin: "y\n",
  });
  expect(enabled.out).toContain("governance mode for 2 years, and until 30 days after");
  expect((await lock("--enable", "--json")).json().default_retention).toEqual({
    mode: "GOVERNANCE",
    period: { years: 2 },
    event_hold: { days: 30 },
  });
  await lock("--clear");
  expect(await getLockConfiguration(connect(), bucket)).toEqual({});
});

test("locks uploads and copies, and deletes them only with a bypass", async () => {
  const file = path.join(folderWith({ f: "text" }), "f");
  await varve("mb", "s3://vault", "--object-lock");
  await varve("cp", file, "s3://vault/a", ...GOVERNANCE, "--retain-for", "3d");
  await varve("cp", "s3://vault/a", "s3://vault/b", "--legal-hold", "on");
  const [a, b] = await Promise.all(["a", "b"].map((key) => headObject(connect(), { bucket: "vault", key })));
  expect(Math.round((Number(a?.retention?.until) - Date.now()) / DAY)).toBe(3);
  expect([b?.retention, b?.legalHold]).toEqual([undefined, true]);

  await varve("cp", file, "s3://vault/a");
  const emptied = await varve("rb", "s3://vault", "--force");
  expect([emptied.code, emptied.err.match(/protected by Object Lock/g)?.length]).toEqual([1, 2]);
  expect(
    (await varve("rm", "s3://vault/a", "--version-id", a?.versionId ?? "", "--bypass-governance")).code,
  ).toBe(0);
  expect((await varve("lock", "s3://vault/b", "--legal-hold", "off")).out).toContain("not locked");
  expect((await varve("rb", "s3://vault", "--force")).code).toBe(0);
});

test("locks a folder, goes on past a refusal, and releases an event hold", async () => {
  const bucket = await bucketOn(server, { "v1/a": "a", "v1/b": "b", other: "c" });
  const lock = (key: string, ...words: string[]) => varve("lock", `s3://${bucket}/${key}`, ...words);
  await lock("", "--enable", "--yes");
  const strict = ["--lock-mode", "compliance", "--event-hold", "5d"];
  expect((await lock("v1/a", ...strict)).code).toBe(1);
  expect((await lock("v1/a", ...strict, "--yes")).out).toContain("event hold of 5 days");
  expect(await lock("v1", "-r", ...GOVERNANCE, "--retain-until", "2140-01-31")).toMatchObject({
    code: 1,
    out: `s3://${bucket}/v1/b: governance until 2140-01-31T00:00:00.000Z\n`,
    err: expect.stringContaining("v1/a"),
  });
  expect((await lock("v1/a", "--release", "--json")).json().objects).toMatchObject([
    { retention: { mode: "COMPLIANCE", event_hold: null } },
  ]);
  expect([
    (await lock("v1/b", "--clear")).code,
    (await lock("v1/b", "--clear", "--bypass-governance")).code,
  ]).toEqual([1, 0]);
});

test.each([
  [...GOVERNANCE],
  ["--retain-for", "3d"],
  [...GOVERNANCE, "--retain-for", "3m"],
  [...GOVERNANCE, "--retain-until", "2140-02-30"],
  [...GOVERNANCE, "--retain-until", "2140-01-01T10:00:00"],
  ["--legal-hold", "yes"],
])("takes %s %s %s %s for wrong usage", async (...words) => {
  expect((await varve("lock", "s3://any/key", ...words)).code).toBe(2);
});
