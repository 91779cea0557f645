// Public access blocks, ownership controls and default encryption.

import type { ObjectOwnership, PublicAccessBlockConfiguration } from "@aws-sdk/client-s3";
import { beforeAll, describe, expect, it } from "vitest";
import { parsePolicy } from "../../src/worker/access/index.ts";
import { allow, policy } from "../access/support.ts";
import type { Credentials } from "../support/server.ts";
import { outcome, rawOutcome, useS3 } from "./support.ts";

const t = useS3();
const [DENIED, NO_ACLS] = ["403 AccessDenied", "400 AccessControlListNotSupported"];

let guest: Credentials;
let writer: Credentials;
beforeAll(async () => {
  guest = await t.server.createUser("guest");
  writer = await t.server.createUser("writer", [allow("write", "*")]);
});

const block = (PublicAccessBlockConfiguration: PublicAccessBlockConfiguration) =>
  t.s3.putPublicAccessBlock({ Bucket: t.Bucket, PublicAccessBlockConfiguration });
const putPolicy = (...statements: object[]) =>
  t.s3.putBucketPolicy({
    Bucket: t.Bucket,
    Policy: policy(...statements).replaceAll(":::b/", `:::${t.Bucket}/`),
  });
const reads = async (who: Credentials | null, path: string) =>
  (await t.raw("GET", path, {}, "", who)).status === 200;
const patch = async (route: string, body: object) => (await t.server.call("PATCH", route, body)).status;
const setPrefixes = (...public_prefixes: string[]) =>
  patch(`/buckets/${t.Bucket}/settings`, { public_prefixes });
const imported = async (entry: object) =>
  (await t.server.call("POST", "/admin/import", { buckets: [{ name: t.Bucket, ...entry }] })).status;

describe("a public access block", () => {
  it("with BlockPublicAcls refuses a public ACL or mode by every way in, and leaves those that are set", async () => {
    const { s3, Bucket } = t;
    await t.server.put(Bucket, "old", "x", { ACL: "public-read" });
    await block({ BlockPublicAcls: true });
    const open = { Bucket, Key: "k", ACL: "authenticated-read" } as const;
    const attempts = [
      outcome(s3.putObject({ ...open, Body: "x" })),
      outcome(s3.copyObject({ ...open, CopySource: `${Bucket}/old` })),
      outcome(s3.createMultipartUpload(open)),
      outcome(s3.putObjectAcl({ ...open, Key: "old" })),
      outcome(s3.putBucketAcl({ Bucket, ACL: "public-read" })),
      ...["/k", "/old?acl", "?acl"].map((path) => rawOutcome(t.raw("PUT", path, { "x-varve-mode": "704" }))),
    ];
    expect(await Promise.all(attempts)).toEqual(attempts.map(() => DENIED));
    for (const key of [undefined, "old"])
      expect(await patch("/ownership", { bucket: Bucket, key, mode: "701" })).toBe(403);
    for (const entry of [{ acl: "public-read" }, { mode: "755" }]) expect(await imported(entry)).toBe(403);
    expect(await patch("/ownership", { bucket: Bucket, mode: "750" })).toBe(200);
    expect([await t.keys(), await reads(null, "/old")]).toEqual([["old"], true]);
  });

  it("with BlockPublicPolicy refuses a public policy and a new public prefix", async () => {
    await setPrefixes("a", "b");
    await block({ BlockPublicPolicy: true });
    await expect(putPolicy({ Effect: "Deny" }, {})).rejects.toThrow(/statement 2 .* BlockPublicPolicy on/);
    await putPolicy({ Principal: { AWS: "guest" } });
    expect([await setPrefixes("a", "c"), await setPrefixes("a"), await setPrefixes("/")]).toEqual([
      403, 200, 403,
    ]);
    expect(await imported({ public_prefixes: ["c"] })).toBe(403);
    expect(await imported({ public_prefixes: ["c"], public_access_block: null })).toBe(200);
  });

  it("sets stored grants aside for as long as it lasts", async () => {
    for (const key of ["prefix/k", "policy", "named"]) await t.server.put(t.Bucket, key, "x");
    await t.server.put(t.Bucket, "acl", "x", { ACL: "public-read" });
    await t.raw("PUT", "/mode", { "x-varve-mode": "704" });
    await t.s3.putBucketAcl({ Bucket: t.Bucket, ACL: "public-read" });
    await setPrefixes("prefix");
    await putPolicy(
      { Resource: "arn:aws:s3:::b/policy" },
      { Principal: { AWS: "guest" }, Resource: "arn:aws:s3:::b/named" },
    );
    const readable = async () => {
      const paths = ["?versions", "/acl", "/mode", "/prefix/k", "/policy", "/named"];
      const allowed = await Promise.all(paths.map((path) => reads(guest, path)));
      return paths.filter((_, index) => allowed[index]).join(" ");
    };
    await block({ IgnorePublicAcls: true });
    expect(await readable()).toBe("/prefix/k /policy /named");
    expect((await t.s3.getObjectAcl({ Bucket: t.Bucket, Key: "acl" })).Grants).toHaveLength(1);
    await block({ RestrictPublicBuckets: true });
    expect(await readable()).toBe("?versions /acl /mode /named");
    await t.s3.deletePublicAccessBlock({ Bucket: t.Bucket });
    expect(await readable()).toBe("?versions /acl /mode /prefix/k /policy /named");
  });

  it("refuses a misspelt switch, which would leave the bucket open", async () => {
    const body =
      "<PublicAccessBlockConfiguration><BlockPublicAcl>true</BlockPublicAcl></PublicAccessBlockConfiguration>";
    expect(await rawOutcome(t.raw("PUT", "?publicAccessBlock", {}, body))).toBe("400 MalformedXML");
  });

  it.each([
    [{ Bool: { "aws:SecureTransport": "true" } }, true],
    [{ StringLike: { "aws:Referer": "https://example.com/" } }, true],
    [{ IpAddress: { "aws:SourceIp": ["192.0.2.0/24", "2001:db8::/32"] } }, false],
    [{ IpAddress: { "aws:SourceIp": ["192.0.2.0/24", "0.0.0.0/1"] } }, true],
    [{ NotIpAddress: { "aws:SourceIp": "192.0.2.0/24" } }, true],
    [{ StringEquals: { "aws:username": "ann" } }, false],
    [{ StringEqualsIfExists: { "aws:username": "ann" } }, true],
    [{ "ForAllValues:StringEquals": { "aws:username": "ann" } }, true],
    [{ StringLike: { "aws:username": "*" } }, true],
    [{ StringEquals: { "aws:userid": "anonymous" } }, true],
    [{ Null: { "aws:username": "true" } }, true],
  ])("takes a statement for anyone under %j as public: %s", (Condition, isPublic) => {
    expect(parsePolicy(policy({ Condition }), "b")).toMatchObject([{ isPublic }]);
  });
});

describe("ownership controls", () => {
  const control = (ObjectOwnership: ObjectOwnership) =>
    t.s3.putBucketOwnershipControls({
      Bucket: t.Bucket,
      OwnershipControls: { Rules: [{ ObjectOwnership }] },
    });
  const upload = (who: Credentials, key: string, acl?: string) =>
    rawOutcome(t.raw("PUT", `/${key}`, acl ? { "x-amz-acl": acl } : {}, "x", who));
  const owners = async () =>
    (await t.s3.listObjects({ Bucket: t.Bucket })).Contents?.map(({ Owner }) => Owner?.DisplayName);
  const inviteGuest = () => putPolicy({ Principal: { AWS: "guest" }, Action: "s3:PutObject" });

  it("BucketOwnerPreferred takes the objects that are handed over", async () => {
    await Promise.all([inviteGuest(), control("BucketOwnerPreferred")]);
    await upload(guest, "given", "bucket-owner-full-control");
    await upload(guest, "kept");
    expect(await owners()).toEqual(["root", "guest"]);
    expect([await reads(guest, "/given"), await reads(guest, "/kept")]).toEqual([false, true]);
  });

  it("BucketOwnerEnforced takes older objects too and turns their ACLs off, until it is removed", async () => {
    await inviteGuest();
    await upload(guest, "before");
    await t.server.put(t.Bucket, "open", "x", { ACL: "public-read" });
    await control("BucketOwnerEnforced");
    await upload(guest, "during");
    const access = async () => [await owners(), await reads(guest, "/before"), await reads(null, "/open")];
    expect(await access()).toEqual([["root", "root", "root"], false, false]);
    await t.s3.deleteBucketOwnershipControls({ Bucket: t.Bucket });
    expect(await access()).toEqual([["guest", "root", "root"], true, true]);
  });

  it("BucketOwnerEnforced refuses an ACL that asks for something", async () => {
    const { s3, Bucket } = t;
    await Promise.all([inviteGuest(), control("BucketOwnerEnforced")]);
    expect(await upload(guest, "k", "bucket-owner-full-control")).toBe("ok");
    expect([await upload(guest, "k", "private"), await upload(writer, "k", "private")]).toEqual([
      NO_ACLS,
      "ok",
    ]);
    expect(await outcome(s3.putObjectAcl({ Bucket, Key: "k", ACL: "public-read" }))).toBe(NO_ACLS);
    expect(await outcome(s3.putBucketAcl({ Bucket, ACL: "private" }))).toBe(NO_ACLS);
    expect(await patch("/ownership", { bucket: Bucket, key: "k", owner: "guest" })).toBe(400);
    expect(await imported({ acl: "public-read" })).toBe(400);
  });

  it("are set at creation, but never together with a public ACL", async () => {
    const made = { Bucket: "enforced", ObjectOwnership: "BucketOwnerEnforced" } as const;
    const conflict = "400 InvalidBucketAclWithObjectOwnership";
    expect(await outcome(t.s3.createBucket({ ...made, ACL: "public-read" }))).toBe(conflict);
    for (const _ of [1, 2]) await t.s3.createBucket(made);
    expect(await t.server.api("GET", "/buckets/enforced/settings")).toMatchObject({
      object_ownership: made.ObjectOwnership,
    });
    expect(await outcome(t.s3.createBucket({ ...made, Bucket: t.Bucket }))).toBe(
      "409 BucketAlreadyOwnedByYou",
    );
    await t.s3.putBucketAcl({ Bucket: t.Bucket, ACL: "public-read" });
    expect(await outcome(control("BucketOwnerEnforced"))).toBe(conflict);
  });
});

describe("default encryption", () => {
  const putDefault = (fields: string) =>
    t.raw(
      "PUT",
      "?encryption",
      {},
      `<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault>${fields}</ApplyServerSideEncryptionByDefault></Rule></ServerSideEncryptionConfiguration>`,
    );

  it("marks new objects, and says that only R2 encrypts while no key is set", async () => {
    const { s3, Bucket } = t;
    await t.server.put(Bucket, "before", "x");
    expect((await putDefault("<SSEAlgorithm>AES256</SSEAlgorithm>")).headers["x-varve-encrypted-by"]).toBe(
      "r2",
    );
    await t.server.put(Bucket, "put", "x");
    await s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/before` });
    await s3.completeMultipartUpload(await t.uploadParts("parts", ["x"]));
    const heads = await Promise.all(
      ["before", "put", "copy", "parts"].map((Key) => s3.headObject({ Bucket, Key })),
    );
    expect(heads.map((head) => head.ServerSideEncryption)).toEqual([undefined, "AES256", "AES256", "AES256"]);
    expect(await t.server.api("GET", `/buckets/${Bucket}/settings`)).toMatchObject({
      default_encryption: "AES256",
      encrypted_by_varve: false,
    });
  });

  it.each([
    ["<SSEAlgorithm>aws:kms</SSEAlgorithm>", "501 NotImplemented"],
    ["<SSEAlgorithm>AES256</SSEAlgorithm><KMSMasterKeyID>k</KMSMasterKeyID>", "400 InvalidArgument"],
    ["<SSEAlgorithm>AES128</SSEAlgorithm>", "400 MalformedXML"],
  ])("refuses %s", async (fields, refusal) => {
    expect(await rawOutcome(putDefault(fields))).toBe(refusal);
  });
});
