// Requests at the edge of what a narrow key, a guest or the public may do.

import { expect, it } from "vitest";
import { allow, deny } from "../access/support.ts";
import { statusOf } from "../api/admin/support.ts";
import { ROOT, useServer } from "../support/server.ts";

const server = useServer();

const withAcl = (acl: string) => ({ headers: { "x-amz-acl": acl } });
const WITH_MODE = { headers: { "x-varve-mode": "600" } };

it("lets a guest share an upload by ACL, but not give it a mode", async () => {
  const [bucket, guest] = [await server.newBucket(), await server.createUser("guest")];
  await statusOf(server, ROOT, `PUT /${bucket}?acl`, withAcl("public-read-write"));
  expect([
    await statusOf(server, guest, `PUT /${bucket}/k`, WITH_MODE),
    await statusOf(server, guest, `POST /${bucket}/k?uploads`, WITH_MODE),
    await statusOf(server, guest, `PUT /${bucket}/k`),
    await statusOf(server, guest, `PUT /${bucket}/k?acl`, WITH_MODE),
    await statusOf(server, guest, `PUT /${bucket}/k?acl`, withAcl("public-read")),
  ]).toEqual([403, 403, 200, 403, 200]);
});

it("judges the end of a multipart upload by the object that it would replace", async () => {
  const [bucket, ann] = [await server.newBucket(), await server.createUser("ann")];
  const giveTo = (owner: string) => server.api("PATCH", "/ownership", { bucket, key: "k", owner });
  await server.put(bucket, "k", "old");
  await giveTo("ann");
  const started = await server.fetch(`/${bucket}/k?uploads`, { method: "POST" }, ann);
  const upload = `/${bucket}/k?uploadId=${/<UploadId>(\w+)/.exec(await started.text())?.[1]}`;
  const part = await server.fetch(`${upload}&partNumber=1`, { method: "PUT", body: "new" }, ann);
  const body = `<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>${part.headers.get("etag")}</ETag></Part></CompleteMultipartUpload>`;

  await giveTo("root");
  expect(await statusOf(server, ann, `POST ${upload}`, { body })).toBe(403);
  await giveTo("ann");
  expect(await statusOf(server, ann, `POST ${upload}`, { body })).toBe(200);
});

it("lets a writer send back a private object's ACL, as s3cmd cp does, and nothing more", async () => {
  const bucket = await server.newBucket();
  const writer = await server.createUser("writer", [
    allow("read write", `${bucket}/*`),
    deny("s3:PutObjectAcl", `${bucket}/denied`),
  ]);
  const reader = await server.createUser("reader", [allow("read", bucket)]);
  for (const key of ["k", "denied", "public"]) await statusOf(server, writer, `PUT /${bucket}/${key}`);
  await statusOf(server, ROOT, `PUT /${bucket}/public?acl`, withAcl("public-read"));
  const aclOf = async (key: string) => (await server.fetch(`/${bucket}/${key}?acl`)).text();
  const [closed, open] = [await aclOf("k"), await aclOf("public")];
  const send = (key: string, body: string, caller = writer, more = {}) =>
    statusOf(server, caller, `PUT /${bucket}/${key}?acl`, { body, ...more });

  expect(await send("k", closed)).toBe(200);
  expect([
    await send("k", open),
    await send("public", closed),
    await send("denied", closed),
    await send("k", closed, reader),
    await send("k", closed, writer, WITH_MODE),
  ]).toEqual(Array(5).fill(403));
  expect([await aclOf("k"), await aclOf("public")]).toEqual([closed, open]);
});

it("refuses an anonymous caller before reading a body that could not help them", async () => {
  const bucket = await server.newBucket();
  const body = "not XML";
  expect(await statusOf(server, null, `POST /${bucket}?delete`, { body })).toBe(403);
  expect(await statusOf(server, null, `PUT /${bucket}/k?tagging`, { body })).toBe(403);
  await statusOf(server, ROOT, `PUT /${bucket}?acl`, withAcl("public-read-write"));
  expect(await statusOf(server, null, `POST /${bucket}?delete`, { body })).toBe(400);
});

it("does not tell the public who uploaded what is in a public folder", async () => {
  const bucket = await server.newBucket();
  const ada = await server.createUser("ada@example.com", [allow("write", bucket)]);
  await statusOf(server, ada, `PUT /${bucket}/open/k`);
  await server.api("PATCH", `/buckets/${bucket}/settings`, { public_prefixes: ["open/"] });
  for (const query of ["prefix=open/", "prefix=open/&list-type=2&fetch-owner=true"]) {
    const listing = await (await server.fetch(`/${bucket}?${query}`, {}, null)).text();
    expect(listing).toContain("open/k");
    expect(listing).not.toContain("ada@");
  }
});
