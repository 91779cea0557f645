import { expect, it } from "vitest";
import { createClient, getNotifications, setNotifications } from "../../src/client/index.ts";
import { startReceiver } from "../support/receiver.ts";
import { ROOT, useServer } from "../support/server.ts";
import { cliFor, folderWith } from "./support.ts";

const server = useServer();
const varve = cliFor(server);
const targets = (...args: string[]) => varve("admin", "targets", ...args);

const SECRET = `whsec_${"C".repeat(32)}`;

it("creates, tests, changes and deletes a target", async () => {
  const receiver = await startReceiver();
  expect((await targets("create", "Ops", "--url", receiver.url, "--alerts", "all")).out).toMatch(
    /arn:varve:webhook:::ops.*target\.failing.*not shown again: whsec_/s,
  );
  expect(await targets("test", "ops")).toMatchObject({ code: 0 });
  receiver.handle = () => 418;
  expect(await targets("test", "ops")).toMatchObject({
    code: 1,
    err: expect.stringContaining("answered 418"),
  });
  expect((await targets("show", "ops")).out).toMatch(
    /Backlog: +0\nLast success: +\d{4}.*\nLast error: .*418/,
  );

  const folder = folderWith({ secret: Buffer.from(`\ufeff${SECRET}\r\n`, "utf16le") });
  const change = ["--secret-file", `${folder}/secret`, "--alerts", "", "--buckets", "a-*, b", "--json"];
  expect(JSON.parse((await targets("update", "ops", ...change)).out)).toMatchObject({
    alerts: [],
    buckets: ["a-*", "b"],
  });
  expect(await targets("update", "ops", "--target-region", "auto")).toMatchObject({
    code: 2,
    err: expect.stringContaining("--target-region is not"),
  });
  expect((await targets("update", "ops", "--alerts", "bogus")).err).toMatch(/^varve: --alerts: Expected/);
  expect((await targets("list")).out).toMatch(/ops +webhook +0 /);
  await targets("delete", "ops");
  expect(JSON.parse((await targets("list", "--json")).out)).toEqual({ targets: [] });
});

it("creates an S3 target with a key of its own", async () => {
  const args = [
    "admin",
    "targets",
    "create",
    "copy",
    "--kind",
    "s3",
    "--url",
    server.url,
    "--bucket",
    await server.newBucket(),
  ];
  expect((await varve(...args)).err).toContain("--target-key-id is required");
  const folder = folderWith({ secret: `${ROOT.secretAccessKey}\n` });
  args.push(
    "--target-region",
    "auto",
    "--target-key-id",
    ROOT.accessKeyId,
    "--secret-file",
    `${folder}/secret`,
  );
  expect((await varve(...args)).out).toMatch(/ in auto\nAccess key: +VARVETESTROOT/);
  expect(await targets("test", "copy")).toMatchObject({ code: 0 });
  await targets("delete", "copy");
});

it("exports targets and rules without secrets, and imports them", async () => {
  const [receiver, bucket] = [await startReceiver(), await server.newBucket()];
  const client = createClient({ endpoint: server.url, credentials: ROOT });
  const rules = [{ id: "a&b", target: "ci", events: ["s3:ObjectCreated:*"], suffix: " .zip" }];
  await targets("create", "ci", "--url", receiver.url);
  await targets("create", "chat", "--url", receiver.url, "--format", "slack");
  await setNotifications(client, bucket, rules);
  const exported = await server.api("GET", "/admin/export");
  expect((await server.api("POST", "/admin/import", exported)).changes).toEqual([]);

  await setNotifications(client, bucket, []);
  for (const name of ["ci", "chat"]) await targets("delete", name);
  const lacking = await server.call("POST", "/admin/import", { ...exported, targets: [] });
  expect(lacking.body.error.message).toContain(".notifications: There is no webhook target named ci");
  const { warnings } = await server.api("POST", "/admin/import", exported);
  expect(warnings).toEqual([
    expect.stringContaining("chat --url"),
    expect.stringContaining("ci --secret-file"),
  ]);
  expect(await getNotifications(client, bucket)).toEqual(rules);
  expect((await targets("test", "ci")).err).toContain("imported without its secret");

  const report = await server.api("POST", "/admin/import", {
    targets: [{ ...exported.targets[1], secret: SECRET }],
  });
  expect(JSON.stringify([report, await server.api("GET", "/admin/audit")])).not.toContain(SECRET);
  expect(await targets("test", "ci")).toMatchObject({ code: 0 });
  expect(await server.api("GET", "/admin/export")).toEqual(exported);
});
