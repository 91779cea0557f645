// How access looks through S3, beyond the table in permissions.test.ts.

import { PutObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { describe, expect, it } from "vitest";
import { send } from "../support/signer.ts";
import { outcome, rawOutcome, useS3 } from "./support.ts";

const t = useS3();

let users = 0;
function userWho(actions: string[], prefix = "") {
  const rules =
    actions.length > 0 ? [{ effect: "Allow", actions, resources: [`${t.Bucket}/${prefix}*`] }] : [];
  return t.server.createUser(`user-${++users}`, rules);
}

const anonymously = (method: string, path: string) => rawOutcome(t.raw(method, path, {}, "", null));

describe("operations on more than one key", () => {
  it("check the source of a copy, and keep its tags from those who may not read them", async () => {
    await t.server.put(t.Bucket, "secret", "x");
    await t.server.put(t.Bucket, "open", "x", { ACL: "public-read", Tagging: "cost=high" });
    const s3 = t.connect(await userWho(["read", "write"], "mine/"));
    const target = { Bucket: t.Bucket, Key: "mine/k" };
    const part = { ...target, ...(await s3.createMultipartUpload(target)), PartNumber: 1 };
    for (const source of ["secret", "missing"]) {
      const CopySource = `${t.Bucket}/${source}`;
      expect(await outcome(s3.copyObject({ ...target, CopySource }))).toBe("403 AccessDenied");
      expect(await outcome(s3.uploadPartCopy({ ...part, CopySource }))).toBe("403 AccessDenied");
    }
    await s3.copyObject({ ...target, CopySource: `${t.Bucket}/open` });
    expect((await s3.getObjectTagging(target)).TagSet).toEqual([]);
    expect(await anonymously("GET", "/mine/k")).toBe("403 AccessDenied");
  });

  it("check each key of DeleteObjects, and each version", async () => {
    for (const key of ["mine/a", "mine/b", "theirs"]) await t.server.put(t.Bucket, key, "x");
    const s3 = t.connect(await userWho(["s3:DeleteObject"], "mine/"));
    const Objects = [{ Key: "mine/a" }, { Key: "mine/b", VersionId: "null" }, { Key: "theirs" }];
    const { Errors } = await s3.deleteObjects({ Bucket: t.Bucket, Delete: { Objects } });
    expect(Errors).toMatchObject(Objects.slice(1).map((object) => ({ ...object, Code: "AccessDenied" })));
    expect(await t.keys()).toEqual(["mine/b", "theirs"]);
  });
});

describe("a narrow key", () => {
  it("may create a bucket that it already uses, and learns only of its own missing keys", async () => {
    const s3 = t.connect(await userWho(["read", "write"], "mine/"));
    expect(await outcome(s3.createBucket({ Bucket: t.Bucket }))).toBe("ok");
    expect(await outcome(s3.getObject({ Bucket: t.Bucket, Key: "mine/missing" }))).toBe("404 NoSuchKey");
    expect(await outcome(s3.getObject({ Bucket: t.Bucket, Key: "missing" }))).toBe("403 AccessDenied");
    expect((await s3.listBuckets()).Buckets?.map(({ Name }) => Name)).toEqual([t.Bucket]);
  });

  it("lists its own keys and no others", async () => {
    for (const key of ["mine/a", "mine-not", "theirs/b"]) await t.server.put(t.Bucket, key, "x");
    const lister = await userWho(["list"], "mine/");
    for (const query of ["", "?list-type=2", "?versions", "?prefix=mine", "?prefix=mine/"]) {
      expect((await t.raw("GET", query, {}, "", lister)).text.match(/(?<=<Key>)[^<]*/g)).toEqual(["mine/a"]);
    }
  });

  it("cannot share what it uploads", async () => {
    const writer = await userWho(["write"]);
    for (const headers of [
      { "x-amz-acl": "public-read" },
      { "x-varve-mode": "777" },
      { "x-varve-group": "any" },
    ]) {
      expect(await rawOutcome(t.raw("PUT", "/k", headers, "x", writer))).toBe("403 AccessDenied");
    }
    expect(await rawOutcome(t.raw("PUT", "/k", { "x-amz-acl": "private" }, "x", writer))).toBe("ok");
  });
});

describe("ACLs", () => {
  it("open an object by header, and close it by a document of grants", async () => {
    const object = { Bucket: t.Bucket, Key: "k" };
    await t.s3.putObject({ ...object, Body: "x" });
    const { Owner, Grants: closed } = await t.s3.getObjectAcl(object);
    await t.s3.putObjectAcl({ ...object, ACL: "public-read" });
    const { Grants = [] } = await t.s3.getObjectAcl(object);
    expect(Grants.map(({ Grantee, Permission }) => `${Grantee?.Type} ${Permission}`)).toEqual([
      "Group READ",
      "CanonicalUser FULL_CONTROL",
    ]);
    expect(await anonymously("GET", "/k")).toBe("ok");
    await t.s3.putObjectAcl({ ...object, AccessControlPolicy: { Owner, Grants: closed } });
    expect(await anonymously("GET", "/k")).toBe("403 AccessDenied");
    await t.s3.putBucketAcl({ Bucket: t.Bucket, AccessControlPolicy: { Owner, Grants } });
    expect(await anonymously("GET", "")).toBe("ok");
  });

  it("open every listing of a bucket, but not the names of its users", async () => {
    await t.server.put(t.Bucket, "k", "x");
    await t.uploadParts("k", []);
    await t.s3.putBucketAcl({ Bucket: t.Bucket, ACL: "public-read" });
    for (const query of ["?versions", "?uploads"]) {
      const { text } = await t.raw("GET", query, {}, "", null);
      expect([text.includes("<Key>k<"), text.includes("root")]).toEqual([true, false]);
    }
  });

  it("refuse a grant to one user, which would not be honoured", async () => {
    const Grants = [
      { Permission: "READ" as const, Grantee: { Type: "CanonicalUser" as const, ID: "someone" } },
    ];
    expect(await outcome(t.s3.putBucketAcl({ Bucket: t.Bucket, AccessControlPolicy: { Grants } }))).toBe(
      "501 NotImplemented",
    );
    expect(await outcome(t.server.put(t.Bucket, "k", "x", { GrantRead: "id=someone" }))).toBe(
      "501 NotImplemented",
    );
  });
});

describe("modes", () => {
  it("share an object with a group, and show only to those who may read the ACL", async () => {
    const [member, other] = [await userWho([]), await userWho([])];
    await t.server.api("POST", "/admin/groups", { name: "crew", members: [`user-${users - 1}`] });
    await t.raw("PUT", "/k", { "x-varve-mode": "0640", "x-varve-group": "crew" }, "x");
    const shown = { "x-varve-owner": "root", "x-varve-group": "crew", "x-varve-mode": "640" };
    expect(await t.raw("GET", "/k", {}, "", member)).toMatchObject({ text: "x", headers: shown });
    expect(await rawOutcome(t.raw("GET", "/k", {}, "", other))).toBe("403 AccessDenied");

    await t.raw("PUT", "/k?acl", { "x-varve-mode": "604" });
    expect(await rawOutcome(t.raw("GET", "/k", {}, "", other))).toBe("ok");
    await t.raw("PUT", "/k?acl", { "x-amz-acl": "public-read" });
    const seenByAnyone = await t.raw("HEAD", "/k", {}, "", null);
    expect([seenByAnyone.status, seenByAnyone.headers["x-varve-mode"]]).toEqual([200, undefined]);
    expect(await rawOutcome(t.raw("PUT", "/k?acl", { "x-varve-mode": "rwx" }))).toBe("400 InvalidArgument");
  });

  it("open a bucket to all who are signed in", async () => {
    const other = await userWho([]);
    await t.raw("PUT", "?acl", { "x-varve-mode": "705" });
    expect((await t.raw("HEAD", "")).headers["x-varve-mode"]).toBe("705");
    expect([await rawOutcome(t.raw("GET", "", {}, "", other)), await anonymously("GET", "")]).toEqual([
      "ok",
      "403 AccessDenied",
    ]);
  });
});

describe("bucket policies", () => {
  const policyOf = (statement: object) =>
    JSON.stringify({
      Version: "2012-10-17",
      Statement: [{ Principal: "*", Resource: `arn:aws:s3:::${t.Bucket}/*`, ...statement }],
    });

  it("come back as they were sent, and are refused if not understood", async () => {
    const bucket = { Bucket: t.Bucket };
    const Policy = policyOf({ Effect: "Allow", Action: "s3:GetObject" });
    await t.raw("PUT", "?policy", {}, Buffer.from(`\uFEFF${Policy}`, "utf16le"));
    expect(await outcome(t.s3.putBucketPolicy({ ...bucket, Policy: policyOf({ Effect: "Perhaps" }) }))).toBe(
      "400 MalformedPolicy",
    );
    expect(await t.s3.getBucketPolicy(bucket)).toMatchObject({ Policy });
    expect((await t.s3.getBucketPolicyStatus(bucket)).PolicyStatus?.IsPublic).toBe(true);
    await t.s3.deleteBucketPolicy(bucket);
    expect(await outcome(t.s3.getBucketPolicy(bucket))).toBe("404 NoSuchBucketPolicy");
    expect((await t.s3.getBucketPolicyStatus(bucket)).PolicyStatus?.IsPublic).toBe(false);
  });

  it("hold the parts of an upload to the headers that it began with, and a copy to the tags that it sets", async () => {
    const denyUnless = (Condition: object) =>
      t.s3.putBucketPolicy({
        Bucket: t.Bucket,
        Policy: policyOf({
          Effect: "Deny",
          Action: "s3:PutObject",
          Condition: { StringNotEquals: Condition },
        }),
      });
    await denyUnless({ "s3:x-amz-server-side-encryption": "AES256" });
    expect(await outcome(t.uploadParts("k", ["x"]))).toBe("403 AccessDenied");
    await t.s3.completeMultipartUpload(await t.uploadParts("k", ["x"], { ServerSideEncryption: "AES256" }));

    await denyUnless({ "s3:RequestObjectTag/team": "a" });
    const copy = { Bucket: t.Bucket, Key: "copy", CopySource: `${t.Bucket}/k`, Tagging: "team=a" };
    expect(await outcome(t.s3.copyObject(copy))).toBe("403 AccessDenied");
    expect(await outcome(t.s3.copyObject({ ...copy, TaggingDirective: "REPLACE" }))).toBe("ok");
  });

  it("see a header that a presigned URL carries, and no other spelling gets around them", async () => {
    const Condition = { StringEquals: { "s3:x-amz-acl": "public-read" } };
    await t.s3.putBucketPolicy({
      Bucket: t.Bucket,
      Policy: policyOf({ Effect: "Deny", Action: "s3:PutObject", Condition }),
    });
    const user = await userWho(["*"]);
    const url = await getSignedUrl(
      t.connect(user),
      new PutObjectCommand({ Bucket: t.Bucket, Key: "k", ACL: "public-read" }),
    );
    expect(await rawOutcome(send({ method: "PUT", url, body: "x" }))).toBe("403 AccessDenied");
    expect(await rawOutcome(t.raw("PUT", "/k", { "x-amz-acl": "Public-Read" }, "x", user))).toBe(
      "400 InvalidArgument",
    );
  });
});
