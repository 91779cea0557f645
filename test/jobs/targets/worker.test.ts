// Targets and notifications as a user meets them: the real Worker, the AWS SDK, and receivers on loopback.

import type { ServerResponse } from "node:http";
import { type Event, type QueueConfiguration, S3 } from "@aws-sdk/client-s3";
import { createPresignedPost } from "@aws-sdk/s3-presigned-post";
import { Webhook } from "standardwebhooks";
import { expect, test, vi } from "vitest";
import { allow } from "../../access/support.ts";
import { type Receiver, startReceiver } from "../../support/receiver.ts";
import { type Credentials, ROOT, useServer } from "../../support/server.ts";
import { usageOf } from "../../support/strict/control.ts";

const server = useServer();

const SECRET = `whsec_${Buffer.from("a signing secret for these tests").toString("base64")}`;
const EVERYTHING: Event[] = ["s3:ObjectCreated:*", "s3:ObjectRemoved:*", "s3:ObjectTagging:*"];

function s3As(credentials: Credentials = ROOT) {
  const requestHandler = { httpAgent: { keepAlive: false } };
  const settings = { region: "us-east-1", forcePathStyle: true, maxAttempts: 1, requestHandler };
  return new S3({ endpoint: server.url, credentials: { ...credentials }, ...settings });
}

async function newHook(name: string, more: object = {}) {
  const receiver = await startReceiver();
  await server.api("POST", "/admin/targets", {
    name,
    kind: "webhook",
    url: receiver.url,
    secret: SECRET,
    ...more,
  });
  return receiver;
}

function rule(name: string, more: Partial<QueueConfiguration> = {}): QueueConfiguration {
  return { QueueArn: `arn:varve:webhook:::${name}`, Events: EVERYTHING, ...more };
}

function configure(Bucket: string, QueueConfigurations: QueueConfiguration[], s3 = s3As()) {
  return s3.putBucketNotificationConfiguration({
    Bucket,
    NotificationConfiguration: { QueueConfigurations },
  });
}

function until(holds: () => unknown) {
  return vi.waitUntil(holds, { timeout: 60_000, interval: 25 });
}

/** A round ships the journal now, which saves the wait for the next shipment. */
async function drained(name: string) {
  await server.maintain();
  await until(async () => {
    const { backlog, unread_pieces } = await server.api("GET", `/admin/targets/${name}`);
    return backlog + unread_pieces === 0;
  });
}

function verify({ attempts }: Receiver, secret: string) {
  for (const { body, headers } of attempts) new Webhook(secret).verify(body, headers);
}

test("an upload is announced unasked, signed, in AWS's document, and costs the request nothing", async () => {
  const [receiver, Bucket] = [await newHook("first"), await server.newBucket()];
  const before = await server.put(Bucket, "before the rule", "old");
  await configure(Bucket, [rule("First", { Id: "builds" })]);
  const put = await server.put(Bucket, "a b/ü+%&.txt", "hello");
  await until(() => receiver.taken.length > 0);

  expect(receiver.records()).toMatchObject([
    {
      eventVersion: "2.1",
      eventSource: "aws:s3",
      eventName: "ObjectCreated:Put",
      eventTime: expect.stringMatching(/^\d{4}-.*\.\d{3}Z$/),
      userIdentity: { principalId: "root" },
      // AWS's own parsers refuse the record unless this is an address.
      requestParameters: { sourceIPAddress: "0.0.0.0" },
      s3: { configurationId: "builds", bucket: { name: Bucket, arn: `arn:aws:s3:::${Bucket}` } },
    },
  ]);
  expect(receiver.records()[0].s3.object).toEqual({
    key: "a+b/%C3%BC%2B%25%26.txt",
    size: 5,
    eTag: put.ETag?.replaceAll('"', ""),
    sequencer: expect.stringMatching(/^[0-9A-F]{16}$/),
  });
  verify(receiver, SECRET);
  expect(() => verify(receiver, `whsec_${"A".repeat(32)}`)).toThrow("No matching signature");
  const [plain, watched] = await Promise.all(
    [before, put].map((one) => usageOf(server, one.$metadata.requestId)),
  );
  expect(watched).toMatchObject({ sequentialD1Calls: plain?.sequentialD1Calls, calls: { fetch: 0 } });
});

test("each kind of write has its event, in order, and replacing or packing has none", async () => {
  const [receiver, Bucket, s3] = [await newHook("kinds"), await server.newBucket(), s3As()];
  await configure(Bucket, [rule("kinds")]);
  const large = crypto.getRandomValues(new Uint8Array(60_000));
  await server.put(Bucket, "k", "first");
  await server.put(Bucket, "k", large);
  await server.put(Bucket, "twin", large);
  await s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/k` });
  const { url, fields } = await createPresignedPost(s3, { Bucket, Key: "form" });
  const form = new FormData();
  for (const [name, value] of Object.entries({ ...fields, file: new Blob(["posted"]) }))
    form.append(name, value);
  expect((await fetch(url, { method: "POST", body: form })).status).toBe(204);
  const parts = { Bucket, Key: "parts" };
  const { UploadId } = await s3.createMultipartUpload(parts);
  const { ETag } = await s3.uploadPart({ ...parts, UploadId, PartNumber: 1, Body: "part" });
  await s3.completeMultipartUpload({
    ...parts,
    UploadId,
    MultipartUpload: { Parts: [{ ETag, PartNumber: 1 }] },
  });
  await s3.copyObject({ Bucket, Key: "copy2", CopySource: `${Bucket}/parts` });
  await s3.putObjectTagging({ Bucket, Key: "k", Tagging: { TagSet: [{ Key: "a", Value: "b" }] } });
  await s3.deleteObjectTagging({ Bucket, Key: "k" });
  await s3.putObjectAcl({ Bucket, Key: "k", ACL: "authenticated-read" });
  await server.packed(Bucket);
  await s3.deleteObjects({ Bucket, Delete: { Objects: [{ Key: "k" }, { Key: "never there" }] } });
  await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
  const version = await server.put(Bucket, "v", "kept");
  const marker = await s3.deleteObject({ Bucket, Key: "v" });
  await s3.deleteObject({ Bucket, Key: "v", VersionId: marker.VersionId });
  await configure(Bucket, []);
  await server.put(Bucket, "after the rule", "late");
  await drained("kinds");

  expect(receiver.events()).toEqual([
    ...["ObjectCreated:Put k", "ObjectCreated:Put k", "ObjectCreated:Put twin", "ObjectCreated:Copy copy"],
    ...["ObjectCreated:Post form", "ObjectCreated:CompleteMultipartUpload parts", "ObjectCreated:Copy copy2"],
    ...["ObjectTagging:Put k", "ObjectTagging:Delete k", "ObjectRemoved:Delete k"],
    ...["ObjectCreated:Put v", "ObjectRemoved:DeleteMarkerCreated v", "ObjectRemoved:Delete v"],
  ]);
  const objects = receiver.records().map(({ s3 }) => s3.object);
  expect(objects.flatMap(({ versionId }) => versionId ?? [])).toEqual(
    [version, marker, marker].map((one) => one.VersionId),
  );
  const sequencers = objects.map(({ sequencer }) => sequencer);
  expect(sequencers).toEqual([...new Set(sequencers)].sort());
});

test("filters take any letter case in their names, and come back as AWS gives them", async () => {
  const [receiver, Bucket] = [await newHook("filtered"), await server.newBucket()];
  const filter = (prefix: string) => ({
    Key: {
      FilterRules: [
        { Name: "Prefix", Value: prefix },
        { Name: "SUFFIX", Value: ".zip" },
      ] as never,
    },
  });
  const Events: Event[] = ["s3:ObjectCreated:Put"];
  await configure(Bucket, [
    rule("filtered", { Id: "<plain>", Events, Filter: filter("my builds/") }),
    rule("filtered", { Events, Filter: filter("a+b/") }),
  ]);
  for (const key of ["my builds/a.zip", "my builds/a.tar", "My builds/a.zip", "a b/c.zip"])
    await server.put(Bucket, key, "x");
  await s3As().deleteObject({ Bucket, Key: "my builds/a.zip" });
  await drained("filtered");
  expect(receiver.events()).toEqual(["ObjectCreated:Put my+builds/a.zip", "ObjectCreated:Put a+b/c.zip"]);
  expect((await s3As().getBucketNotificationConfiguration({ Bucket })).QueueConfigurations).toMatchObject([
    {
      ...rule("filtered", { Id: "<plain>", Events }),
      Filter: {
        Key: {
          FilterRules: [
            { Name: "Prefix", Value: "my builds/" },
            { Name: "Suffix", Value: ".zip" },
          ],
        },
      },
    },
    { Id: "notification-1" },
  ]);
  await configure(Bucket, [rule("filtered", { Id: "notification-2" }), rule("filtered")]);
});

test("a configuration that cannot work is refused with its cause", async () => {
  const Bucket = await server.newBucket();
  await newHook("strict");
  await newHook("chat", { format: "slack", secret: undefined });
  const refusals: [QueueConfiguration[], string][] = [
    [[rule("nobody")], "no webhook target named nobody"],
    [[rule("chat")], "for alerts only"],
    [[rule("strict", { QueueArn: "arn:aws:sqs:us-east-1:1:q" })], "arn:varve:webhook:::NAME"],
    [[rule("strict", { Events: ["s3:ObjectRestore:*"] })], "is not supported"],
    [[rule("strict", { Id: "a" }), rule("strict", { Id: "a" })], "Two rules"],
    [
      [rule("strict", { Filter: { Key: { FilterRules: [{ Name: "infix" as never, Value: "" }] } } })],
      "prefix or suffix",
    ],
    [Array(101).fill(rule("strict")), "at most 100"],
  ];
  for (const [rules, cause] of refusals) await expect(configure(Bucket, rules)).rejects.toThrow(cause);
  const NotificationConfiguration = { EventBridgeConfiguration: {} };
  await expect(
    s3As().putBucketNotificationConfiguration({ Bucket, NotificationConfiguration }),
  ).rejects.toThrow("Use a QueueConfiguration");
});

test("a bucket's owner may use only the targets that list the bucket, and may keep an admin's rule", async () => {
  const owner = s3As(await server.createUser("owner", [allow("s3:CreateBucket", "*")]));
  const Bucket = "team-builds";
  await owner.createBucket({ Bucket });
  await newHook("closed", { buckets: ["other-*"] });
  await newHook("open", { buckets: ["Team-*"] });
  const admins = rule("closed", { Id: "admin's" });
  await expect(configure(Bucket, [admins], owner)).rejects.toMatchObject({ name: "AccessDenied" });
  await configure(Bucket, [admins]);
  await configure(Bucket, [admins, rule("open")], owner);
  await expect(configure(Bucket, [{ ...admins, Events: ["s3:ObjectCreated:*"] }], owner)).rejects.toThrow(
    "Only an admin",
  );
});

test("a bucket policy that allows everything makes nobody an admin", async () => {
  const [, Bucket] = [await newHook("guarded"), await server.newBucket()];
  const guest = await server.createUser("guest", []);
  const Statement = [{ Effect: "Allow", Principal: "*", Action: "*", Resource: `arn:aws:s3:::${Bucket}` }];
  await s3As().putBucketPolicy({ Bucket, Policy: JSON.stringify({ Version: "2012-10-17", Statement }) });
  await configure(Bucket, [], s3As(guest));
  await expect(configure(Bucket, [rule("guarded")], s3As(guest))).rejects.toThrow("Only an admin");
  expect((await server.call("GET", "/admin/targets", undefined, guest)).status).toBe(403);
});

test("a target that buckets name cannot be deleted", async () => {
  const [, Bucket] = [await newHook("named"), await server.newBucket()];
  await configure(Bucket, [rule("named")]);
  expect((await server.api("GET", "/admin/targets/named")).used_by).toEqual([Bucket]);
  expect(await server.call("DELETE", "/admin/targets/named")).toMatchObject({
    status: 409,
    body: { error: { message: expect.stringContaining(Bucket) } },
  });
  await configure(Bucket, []);
  await server.api("DELETE", "/admin/targets/named");
  expect((await server.call("GET", "/admin/targets/named")).status).toBe(404);
});

test("a secret is shown only if Varve made it, and only once", async () => {
  const receiver = await startReceiver();
  const { secret } = await server.api("POST", "/admin/targets", {
    name: "made",
    kind: "webhook",
    url: receiver.url,
  });
  const slack = { name: "hidden", kind: "webhook", format: "slack", url: `${receiver.url}/T0/slack-token` };
  const created = await server.api("POST", "/admin/targets", slack);
  await server.api("PATCH", "/admin/targets/hidden", { alerts: ["index.halted"] });
  expect(await server.api("POST", "/admin/targets/made/test")).toEqual({ ok: true, error: null });
  verify(receiver, secret);
  await server.api("POST", "/admin/targets/hidden/test");
  receiver.handle = ({ path }, response) => void response.writeHead(404).end(`Cannot POST ${path}`);
  expect((await server.api("POST", "/admin/targets/hidden/test")).error).toContain("POST /hook/T0/…");
  expect(receiver.taken.map(({ path }) => path)).toEqual(["/hook", "/hook/T0/slack-token"]);

  const shown = await Promise.all(
    ["targets", "audit", "export"].map((path) => server.api("GET", `/admin/${path}`)),
  );
  const all = JSON.stringify([created, shown, await server.sql("SELECT * FROM targets"), server.logs]);
  for (const hidden of [secret.slice(6), SECRET.slice(6), "slack-token"]) expect(all).not.toContain(hidden);
});

test.each([
  [{ url: "http://example.invalid/" }, "https://"],
  [{ url: "http://127.0.0.1.invalid/" }, "https://"],
  [{ url: "ftp://127.0.0.1/" }, "https://"],
  [{ url: "https://user:word@example.invalid/" }, "password"],
  [{ secret: "hunter2" }, "whsec_"],
  [{ name: "a/b" }, "name"],
  [{ kind: "pigeon" }, "webhook or s3"],
  [{ alerts: ["everything"] }, "damage.found"],
  [{ bucket: "b" }, "not a known field"],
])("a target with %o is refused", async (fields, cause) => {
  const target = { name: "bad", kind: "webhook", url: "https://example.invalid/", ...fields };
  const { status, body } = await server.call("POST", "/admin/targets", target);
  expect([status, body.error.message]).toEqual([400, expect.stringContaining(cause)]);
  expect(body.error.message).not.toContain("hunter2");
});

test("the test follows no redirect, reads no endless answer, and says what went wrong", async () => {
  const [receiver, elsewhere] = [await newHook("odd"), await startReceiver()];
  const failure = async () => (await server.api("POST", "/admin/targets/odd/test")).error;
  receiver.handle = (_, response) => void response.writeHead(307, { location: elsewhere.url }).end();
  expect(await failure()).toContain("redirect (307)");
  expect(elsewhere.attempts).toEqual([]);
  receiver.handle = (_, response) => void response.writeHead(500).write("no\n".repeat(100_000));
  expect(await failure()).toMatch(/^127.0.0.1:\d+ answered 500: no no .{190,200}$/);
  receiver.handle = (_, response) => void response.writeHead(200).write("and never ends");
  expect(await failure()).toBeNull();
  receiver.close();
  expect(await failure()).toContain("could not be reached");
  expect((await server.api("GET", "/admin/targets/odd")).last_error).toContain("could not be reached");
});

test("a target that stalls holds up neither another target nor the packer", async () => {
  const [stalled, sound, Bucket] = [
    await newHook("stalled"),
    await newHook("sound"),
    await server.newBucket(),
  ];
  let waiting: ServerResponse | undefined;
  stalled.handle = (_, response) => {
    waiting = response;
    return undefined;
  };
  await configure(Bucket, [rule("stalled"), rule("sound")]);
  await server.put(Bucket, "first", "1");
  await server.maintain();

  // On a slow machine a call may reach its time limit first. Then the next one is watched.
  let overtook = false;
  for (let round = 0; round < 4 && !overtook; round++) {
    await until(() => waiting?.closed === false);
    const call = waiting;
    await server.put(Bucket, `later-${round}`, crypto.getRandomValues(new Uint8Array(60_000)));
    await server.packed(Bucket);
    await drained("sound");
    overtook = call?.closed === false;
  }
  expect(overtook).toBe(true);

  stalled.handle = () => 200;
  waiting?.destroy();
  await drained("stalled");
  expect(stalled.events()).toEqual(sound.events());
  expect(JSON.stringify(server.logs)).not.toContain("detach a job");
});

test("a failing target shows its backlog, and gets it with the same ids once its secret is mended", async () => {
  const [receiver, Bucket] = [await newHook("mended"), await server.newBucket()];
  const status = () => server.api("GET", "/admin/targets/mended");
  receiver.handle = () => 401;
  await configure(Bucket, [rule("mended")]);
  for (const key of ["a", "b", "c"]) await server.put(Bucket, key, key);
  await server.maintain();
  await until(async () => receiver.attempts.length >= 2 && (await status()).backlog === 3);
  expect(await status()).toMatchObject({ last_success_at: null, last_error: expect.stringContaining("401") });
  const metrics = await (await server.fetch("/_/api/metrics")).text();
  expect(metrics).toContain('varve_target_backlog{target="mended",kind="webhook"} 3\n');

  const secret = `whsec_${"B".repeat(32)}`;
  await server.api("PATCH", "/admin/targets/mended", { secret });
  receiver.handle = ({ body, headers }) => {
    try {
      new Webhook(secret).verify(body, headers);
      return 204;
    } catch {
      return 401;
    }
  };
  await drained("mended");
  expect(receiver.events().sort()).toEqual(["a", "b", "c"].map((key) => `ObjectCreated:Put ${key}`));
  expect(new Set(receiver.attempts.map(({ headers }) => headers["webhook-id"])).size).toBe(3);
  expect(await status()).toMatchObject({ failing_since: null, last_success_at: expect.any(String) });
});
