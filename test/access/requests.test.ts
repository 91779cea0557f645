// What the evaluator's decisions come to in real S3 requests.

import {
  ListBucketsCommand,
  ListMultipartUploadsCommand,
  ListObjectsCommand,
  ListObjectsV2Command,
  ListObjectVersionsCommand,
} from "@aws-sdk/client-s3";
import { beforeAll, describe, expect, test } from "vitest";
import { failure, statusOf } from "../api/admin/support.ts";
import { type Credentials, ROOT, useServer } from "../support/server.ts";
import { usageOf } from "../support/strict/control.ts";
import { allow, deny, policy } from "./support.ts";

const server = useServer();

const status = (credentials: Credentials | null, line: string, init?: RequestInit) =>
  statusOf(server, credentials, line, init);
const PUBLIC = { headers: { "x-amz-acl": "public-read" } };

describe("a user with one prefix", () => {
  const KEYS = [
    "hidden-a",
    "home/ann-hidden/k",
    "home/ann/1",
    "home/ann/hidden/k",
    "home/ann/sub/2",
    "home/hidden/k",
    "zz-hidden/k",
  ];
  let Bucket: string;
  let ann: Credentials;

  beforeAll(async () => {
    await server.newBucket();
    Bucket = await server.newBucket();
    for (const key of KEYS) {
      await server.put(Bucket, key, "data");
      await status(ROOT, `POST /${Bucket}/${key}?uploads`);
    }
    ann = await server.createUser("ann", [
      allow("read write list", `${Bucket}/home/ann/*`),
      deny("*", `${Bucket}/home/ann/hidden/*`),
    ]);
  });

  test("finds the way down to it", async () => {
    const client = server.client(ann);
    const folder = async (Prefix: string) => {
      const page = await client.send(new ListObjectsV2Command({ Bucket, Prefix, Delimiter: "/" }));
      return [
        ...(page.Contents ?? []).map(({ Key }) => Key),
        ...(page.CommonPrefixes ?? []).map(({ Prefix }) => Prefix),
      ];
    };
    expect((await client.send(new ListBucketsCommand())).Buckets).toMatchObject([{ Name: Bucket }]);
    expect([await folder(""), await folder("home/"), await folder("home/ann/")]).toEqual([
      ["home/"],
      ["home/ann/"],
      ["home/ann/1", "home/ann/sub/"],
    ]);
    expect(await status(ann, `GET /${Bucket}?prefix=home/hidden/`)).toBe(403);
    expect(await status(ann, `GET /${Bucket}?prefix=home/ann/hidden/`)).toBe(403);
  });

  test("reads no other key in any listing, marker or token", async () => {
    const client = server.client(ann);
    for (const Delimiter of [undefined, "/", "n", "k"]) {
      for (const limit of [1, 2, 1000]) {
        const request = { Bucket, Delimiter, MaxKeys: limit, MaxUploads: limit };
        for (const Command of [
          ListObjectsCommand,
          ListObjectsV2Command,
          ListObjectVersionsCommand,
          ListMultipartUploadsCommand,
        ]) {
          const page = await client.send(new Command(request));
          const text = JSON.stringify(page) + Buffer.from(page.NextContinuationToken ?? "", "base64");
          expect(text).toContain("home/");
          expect(text).not.toContain("hidden");
          if (limit > 1) expect(page.IsTruncated).toBe(false);
        }
      }
    }
  });

  test("gets 404 inside it, and one answer outside it whether a key exists or not", async () => {
    const keys = ["home/ann/missing", "hidden-a", "missing", "home/ann/hidden/k", "home/ann/hidden/missing"];
    for (const method of ["GET", "HEAD"]) {
      expect(await Promise.all(keys.map((key) => status(ann, `${method} /${Bucket}/${key}`)))).toEqual([
        404, 403, 403, 403, 403,
      ]);
    }
  });

  test("passes what clients ask first, but sees no figures and no settings", async () => {
    const lines = [
      "HEAD /B",
      "GET /B?location",
      "PUT /B",
      "GET /B?policy",
      "DELETE /B",
      "GET /_/api/stats?bucket=B",
    ];
    expect(await Promise.all(lines.map((line) => status(ann, line.replace("B", Bucket))))).toEqual([
      200, 200, 200, 403, 403, 403,
    ]);
  });
});

test("a key that may only write cannot read back, publish or delete", async () => {
  const bucket = await server.newBucket();
  const ci = await server.createUser("ci", [allow("write", bucket)]);
  expect(await status(ci, `PUT /${bucket}/k`, { body: "data", headers: { "x-amz-acl": "private" } })).toBe(
    200,
  );
  expect(await status(ci, `GET /${bucket}/k`)).toBe(403);
  expect(await status(ci, `DELETE /${bucket}/k`)).toBe(403);
  expect(await status(ci, `PUT /${bucket}/k?acl`, PUBLIC)).toBe(403);
  expect(await status(ci, `PUT /${bucket}/k`, { body: "data", ...PUBLIC })).toBe(403);
  expect(await status(ci, `POST /${bucket}/k?uploads`, PUBLIC)).toBe(403);
  expect((await server.call("PATCH", "/ownership", { bucket, key: "k", mode: "777" }, ci)).status).toBe(403);
  expect(await status(null, `GET /${bucket}/k`)).toBe(403);
});

test("a bucket's owner controls what guests upload, and a guest keeps no way in once it is closed", async () => {
  const owner = await server.createUser("owner", [allow("s3:CreateBucket", "*")]);
  const guest = await server.createUser("guest");
  const bucket = await server.newBucket(server.client(owner));
  await status(owner, `PUT /${bucket}?acl`, { headers: { "x-amz-acl": "public-read-write" } });
  expect(await status(guest, `PUT /${bucket}/k`, { body: "data" })).toBe(200);
  expect(await status(null, `PUT /${bucket}/anonymous`, { body: "data" })).toBe(200);
  expect(await status(null, `GET /${bucket}/anonymous`)).toBe(403);
  await status(owner, `PUT /${bucket}?acl`, { headers: { "x-amz-acl": "private" } });
  expect(await status(guest, `GET /${bucket}/k`)).toBe(200);
  expect((await server.call("PATCH", "/ownership", { bucket, key: "k", mode: "600" }, guest)).status).toBe(
    403,
  );
  expect(await status(guest, `PUT /${bucket}/k`, { body: "other" })).toBe(403);
  expect(await status(owner, `GET /${bucket}/k`)).toBe(200);
  expect(await status(owner, `DELETE /${bucket}/k`)).toBe(204);
});

test("a key, its user, their groups and a policy are read with the object, in one call", async () => {
  const bucket = await server.newBucket();
  await server.put(bucket, "k", "data");
  await status(ROOT, `PUT /${bucket}?policy`, {
    body: policy({ Effect: "Deny", Resource: `arn:aws:s3:::${bucket}/x` }),
  });
  const reader = await server.createUser("reader");
  await server.api("POST", "/admin/groups", {
    name: "readers",
    members: ["reader"],
    rules: [allow("read", bucket)],
  });
  const lastUse = async () => (await server.api("GET", "/admin/users/reader")).keys[0].last_used_at;
  expect(await status(reader, `GET /${bucket}/k`)).toBe(200);
  await expect.poll(lastUse).not.toBeNull();

  const response = await server.fetch(`/${bucket}/k`, {}, reader);
  expect(await response.text()).toBe("data");
  expect(await usageOf(server, response.headers.get("x-amz-request-id"))).toMatchObject({
    sequentialD1Calls: 1,
    rowsWritten: 0,
  });
});

test("root can remove a policy that denies everyone everything", async () => {
  const bucket = await server.newBucket();
  const body = policy({ Effect: "Deny", Action: "*", Resource: "*" });
  expect(await status(ROOT, `PUT /${bucket}?policy`, { body })).toBe(204);
  expect(await status(ROOT, `GET /${bucket}`)).toBe(403);
  expect(await status(ROOT, `DELETE /${bucket}?policy`)).toBe(204);
  expect(await status(ROOT, `GET /${bucket}`)).toBe(200);
});

describe("changing ownership", () => {
  let member: Credentials;
  let stranger: Credentials;

  beforeAll(async () => {
    [member, stranger] = [await server.createUser("member"), await server.createUser("stranger")];
    await server.api("POST", "/admin/groups", { name: "team", members: ["member"] });
  });

  async function bucketWithObject() {
    const bucket = await server.newBucket();
    await server.put(bucket, "k", "data");
    const readers = () =>
      Promise.all([member, stranger, null].map((caller) => status(caller, `GET /${bucket}/k`)));
    const change = (fields: object, caller = ROOT) =>
      server.call("PATCH", "/ownership", { bucket, ...fields }, caller);
    return { bucket, readers, change };
  }

  test("a bucket's mode opens and closes the objects in it, and never to anonymous callers", async () => {
    const { readers, change } = await bucketWithObject();
    expect((await change({ group: "TEAM", mode: 750 })).body).toMatchObject({
      owner: "root",
      group: "team",
      mode: "750",
    });
    expect(await readers()).toEqual([200, 403, 403]);
    await change({ mode: "0755" });
    expect(await readers()).toEqual([200, 200, 403]);
    await change({ mode: "700" });
    expect(await readers()).toEqual([403, 403, 403]);
  });

  test("an object's own mode holds, through overwrites, until it is taken away", async () => {
    const { bucket, readers, change } = await bucketWithObject();
    await change({ mode: "755" });
    await change({ key: "k", group: "team", mode: "660" });
    expect(await status(member, `PUT /${bucket}/k`, { body: "new" })).toBe(200);
    expect(await readers()).toEqual([200, 403, 403]);
    expect((await change({ key: "k", mode: null })).body).toMatchObject({ mode: "755", inherited: true });
    expect(await readers()).toEqual([200, 200, 403]);
  });

  test("an object's owner may change its mode but not its owner", async () => {
    const { readers, change } = await bucketWithObject();
    await change({ key: "k", owner: "member" });
    expect(await readers()).toEqual([200, 403, 403]);
    expect((await change({ key: "k", owner: "stranger" }, member)).status).toBe(403);
    expect((await change({ key: "k", mode: "604" }, member)).status).toBe(200);
    expect(await readers()).toEqual([200, 200, 403]);
  });

  test("a user or a group that is made again under its old name comes into nothing", async () => {
    const { bucket, readers, change } = await bucketWithObject();
    await server.createUser("gone");
    await server.api("POST", "/admin/groups", { name: "gone" });
    await change({ owner: "gone", group: "gone", mode: "770" });
    await server.api("DELETE", "/admin/users/gone");
    await server.api("DELETE", "/admin/groups/gone");
    await server.api("POST", "/admin/groups", { name: "gone", members: ["member"] });
    expect(await status(await server.createUser("gone"), `GET /${bucket}/k`)).toBe(403);
    expect(await readers()).toEqual([403, 403, 403]);
  });

  test("bad changes are named, but not to strangers", async () => {
    const { change } = await bucketWithObject();
    expect(await change({})).toMatchObject(failure(400, /Give an owner/));
    expect(await change({ mode: "758" })).toMatchObject(failure(400, /^mode: Expected three octal/));
    expect(await change({ owner: "nobody" })).toMatchObject(failure(400, /^owner: There is no user/));
    expect(await change({ key: "missing", mode: "600" })).toMatchObject(failure(404, /does not exist/));
    expect((await change({ key: "missing", group: "nobody" }, stranger)).status).toBe(403);
  });
});
