// The calls of Terraform's AWS provider 6 (internal/service/s3) for aws_s3_bucket and its companion resources,
// in its order. The provider waits until it reads back what it wrote, and tells "unset" by the error's code.

import { describe, expect, it } from "vitest";
import { allow } from "../access/support.ts";
import { type Credentials, ROOT } from "../support/server.ts";
import { send, signV4 } from "../support/signer.ts";
import { outcome, rawOutcome, useS3 } from "./support.ts";

const t = useS3({ variables: { VARVE_DOMAIN: "varve.test" } });
const ACCOUNT = "123456789012";

/** An S3 Control call as the SDKs send it, with the account's number before the host. */
function control(method: string, bucket: string, { query = "", body = "", key = ROOT } = {}) {
  const url = `${t.server.url}/v20180820/tags/${encodeURIComponent(`arn:aws:s3:::${bucket}`)}${query}`;
  const headers = { host: `${ACCOUNT}.varve.test`, "x-amz-account-id": ACCOUNT };
  return send(signV4({ method, url, headers, body }, key));
}

function tagRequest(tags: Record<string, string>) {
  const list = Object.entries(tags).map(
    ([key, value]) => `<Tag><Key>${key}</Key><Value>${value}</Value></Tag>`,
  );
  return `<TagResourceRequest xmlns="http://awss3control.amazonaws.com/doc/2018-08-20/"><Tags>${list.join("")}</Tags></TagResourceRequest>`;
}

async function listedTags(bucket: string, key?: Credentials) {
  const { text } = await control("GET", bucket, { key });
  expect(text).toMatch(/<ListTagsForResourceResult [^>]+><Tags>.*<\/Tags>/);
  return Object.fromEntries(
    [...text.matchAll(/<Key>(.*?)<\/Key><Value>(.*?)</g)].map((match) => match.slice(1)),
  );
}

/** The answer without the SDK's own fields, or the error's code. */
function answerTo(call: Promise<{ $metadata: object }>) {
  return call.then(
    ({ $metadata, ...answer }) => answer,
    (error) => error.name,
  );
}

it("applies, refreshes, changes and destroys a bucket with all its companions", async () => {
  const key = await t.server.createUser("terraform", [allow("s3:CreateBucket", "*")]);
  const s3 = t.connect(key, { region: "eu-west-1" });
  const Bucket = "managed";
  const named = { Bucket };
  const refresh = async () => ({
    policy: await answerTo(s3.getBucketPolicy(named)),
    acl: (await s3.getBucketAcl(named)).Grants?.map(({ Permission }) => Permission),
    cors: await answerTo(s3.getBucketCors(named)),
    website: await answerTo(s3.getBucketWebsite(named)),
    versioning: await answerTo(s3.getBucketVersioning(named)),
    accelerate: await answerTo(s3.getBucketAccelerateConfiguration(named)),
    payment: await answerTo(s3.getBucketRequestPayment(named)),
    logging: await answerTo(s3.getBucketLogging(named)),
    lifecycle: await answerTo(s3.getBucketLifecycleConfiguration(named)),
    replication: await answerTo(s3.getBucketReplication(named)),
    encryption: await answerTo(s3.getBucketEncryption(named)),
    lock: await answerTo(s3.getObjectLockConfiguration(named)),
    region: (await s3.headBucket(named)).BucketRegion,
    tags: await listedTags(Bucket, key),
    block: await answerTo(s3.getPublicAccessBlock(named)),
    ownership: await answerTo(s3.getBucketOwnershipControls(named)),
    notification: await answerTo(s3.getBucketNotificationConfiguration(named)),
  });

  const Tags = [
    { Key: "env", Value: "test" },
    { Key: "old name", Value: "x" },
  ];
  await s3.createBucket({
    Bucket,
    ACL: "private",
    CreateBucketConfiguration: { LocationConstraint: "eu-west-1", Tags },
  });
  const bare = await refresh();
  expect(bare).toEqual({
    policy: "NoSuchBucketPolicy",
    acl: ["FULL_CONTROL"],
    cors: "NoSuchCORSConfiguration",
    website: "NoSuchWebsiteConfiguration",
    versioning: {},
    accelerate: {},
    payment: { Payer: "BucketOwner" },
    logging: {},
    lifecycle: "NoSuchLifecycleConfiguration",
    replication: "ReplicationConfigurationNotFoundError",
    encryption: "ServerSideEncryptionConfigurationNotFoundError",
    lock: "ObjectLockConfigurationNotFoundError",
    region: "eu-west-1",
    tags: { env: "test", "old name": "x" },
    block: "NoSuchPublicAccessBlockConfiguration",
    ownership: "OwnershipControlsNotFoundError",
    notification: {},
  });

  const Statement = {
    Effect: "Deny",
    Principal: "*",
    Action: "s3:*",
    Resource: "arn:aws:s3:::managed/*",
    Condition: { IpAddress: { "aws:SourceIp": "192.0.2.0/24" } },
  };
  const wanted = {
    ownership: { OwnershipControls: { Rules: [{ ObjectOwnership: "BucketOwnerPreferred" as const }] } },
    block: {
      PublicAccessBlockConfiguration: {
        BlockPublicAcls: true,
        BlockPublicPolicy: true,
        IgnorePublicAcls: false,
        RestrictPublicBuckets: true,
      },
    },
    versioning: { Status: "Enabled" as const },
    encryption: {
      ServerSideEncryptionConfiguration: {
        Rules: [
          {
            ApplyServerSideEncryptionByDefault: { SSEAlgorithm: "AES256" as const },
            BucketKeyEnabled: true,
            BlockedEncryptionTypes: { EncryptionType: ["SSE-C" as const] },
          },
        ],
      },
    },
    policy: { Policy: JSON.stringify({ Version: "2012-10-17", Statement }) },
    cors: { CORSRules: [{ AllowedOrigins: ["*"], AllowedMethods: ["GET"], MaxAgeSeconds: 0 }] },
    lifecycle: {
      Rules: [
        {
          ID: "old",
          Status: "Enabled" as const,
          Filter: { Prefix: "" },
          NoncurrentVersionExpiration: { NoncurrentDays: 30 },
        },
      ],
      TransitionDefaultMinimumObjectSize: "all_storage_classes_128K" as const,
    },
  };
  // Companions do not depend on each other, so the provider sends them at once.
  await Promise.all([
    s3.putBucketOwnershipControls({ Bucket, ...wanted.ownership }),
    s3.putPublicAccessBlock({ Bucket, ...wanted.block }),
    s3.putBucketAcl({ Bucket, ACL: "private" }),
    s3.putBucketVersioning({ Bucket, VersioningConfiguration: wanted.versioning }),
    s3.putBucketEncryption({ Bucket, ...wanted.encryption }),
    s3.putBucketPolicy({ Bucket, ...wanted.policy }),
    s3.putBucketCors({ Bucket, CORSConfiguration: wanted.cors }),
    s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules: wanted.lifecycle.Rules } }),
  ]);
  await control("DELETE", Bucket, { query: "?tagKeys=old%20name", key });
  await control("POST", Bucket, { body: tagRequest({ env: "live", team: "a" }), key });
  const tags = { env: "live", team: "a" };
  expect(await refresh()).toEqual({ ...bare, ...wanted, tags });

  await s3.putObject({ Bucket, Key: "left behind", Body: "x" });
  await Promise.all([
    s3.deleteBucketOwnershipControls(named),
    s3.deletePublicAccessBlock(named),
    s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Suspended" } }),
    s3.deleteBucketEncryption(named),
    s3.deleteBucketPolicy(named),
    s3.deleteBucketCors(named),
    s3.deleteBucketLifecycle(named),
  ]);
  expect(await refresh()).toEqual({ ...bare, tags, versioning: { Status: "Suspended" } });

  // force_destroy
  expect(await outcome(s3.deleteBucket(named))).toBe("409 BucketNotEmpty");
  const { Versions = [] } = await s3.listObjectVersions(named);
  const Objects = Versions.map(({ Key, VersionId }) => ({ Key, VersionId }));
  await s3.deleteObjects({ Bucket, Delete: { Objects, Quiet: true } });
  await s3.deleteBucket(named);
  expect(await outcome(s3.headBucket(named))).toBe("404 NotFound");
});

it("applies and destroys a bucket with Object Lock, whose versioning it cannot suspend", async () => {
  const Bucket = `${t.Bucket}-locked`;
  const configure = (Rule?: object) =>
    t.s3.putObjectLockConfiguration({
      Bucket,
      ObjectLockConfiguration: { ObjectLockEnabled: "Enabled", Rule },
    });
  const version = (Status: "Enabled" | "Suspended") =>
    t.s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status } });
  const Rule = { DefaultRetention: { Mode: "GOVERNANCE", Days: 5 } };
  await t.s3.createBucket({ Bucket, ObjectLockEnabledForBucket: true });
  await t.s3.putObject({ Bucket, Key: "held", Body: "x", ObjectLockLegalHoldStatus: "ON" });
  await version("Enabled");
  await configure(Rule);
  expect(await answerTo(t.s3.getObjectLockConfiguration({ Bucket }))).toEqual({
    ObjectLockConfiguration: { ObjectLockEnabled: "Enabled", Rule },
  });
  await t.s3.putObject({ Bucket, Key: "retained", Body: "x" });

  // The provider passes over this refusal only if it has these words.
  await configure();
  await expect(version("Suspended")).rejects.toMatchObject({
    name: "InvalidBucketState",
    message: expect.stringContaining(
      "An Object Lock configuration is present on this bucket, so the versioning state cannot be changed",
    ),
  });

  // force_destroy bypasses governance, and lifts the legal hold of whatever is left.
  const { Versions = [] } = await t.s3.listObjectVersions({ Bucket });
  const Delete = { Objects: Versions.map(({ Key, VersionId }) => ({ Key, VersionId })), Quiet: true };
  const { Errors = [] } = await t.s3.deleteObjects({ Bucket, Delete, BypassGovernanceRetention: true });
  expect(Errors).toMatchObject([{ Key: "held", Code: "AccessDenied" }]);
  const held = { Bucket, Key: "held", VersionId: Errors[0]?.VersionId };
  await t.s3.putObjectLegalHold({ ...held, LegalHold: { Status: "OFF" } });
  await t.s3.deleteObject(held);
  expect(await outcome(t.s3.deleteBucket({ Bucket }))).toBe("ok");
});

describe("S3 Control's tag calls", () => {
  it("share their tags with GetBucketTagging, whatever the text, up to the limit", async () => {
    const odd = { 'q"\\é😀': "\u2028", b: "" };
    for (const tags of [odd, { c: "3" }]) await control("POST", t.Bucket, { body: tagRequest(tags) });
    const { TagSet = [] } = await t.s3.getBucketTagging({ Bucket: t.Bucket });
    expect(Object.fromEntries(TagSet.map(({ Key, Value }) => [Key, Value]))).toEqual({ ...odd, c: "3" });
    const many = Object.fromEntries(Array.from({ length: 48 }, (_, index) => [`t${index}`, ""]));
    expect(await rawOutcome(control("POST", t.Bucket, { body: tagRequest(many) }))).toBe("400 InvalidTag");
    const query = `?${TagSet.map(({ Key = "" }) => `tagKeys=${encodeURIComponent(Key)}`).join("&")}`;
    await control("DELETE", t.Bucket, { query });
    expect(await listedTags(t.Bucket)).toEqual({});
  });

  it("lose no tag when they come at once", async () => {
    const keys = ["a", "b", "c", "d", "e", "f"];
    const answers = await Promise.all(
      keys.map((key) => control("POST", t.Bucket, { body: tagRequest({ [key]: "" }) })),
    );
    expect(Object.keys(await listedTags(t.Bucket))).toEqual(
      keys.filter((_, index) => answers[index]?.status !== 409),
    );
  });

  it("leave a bucket named v20180820 alone", async () => {
    const [Bucket, Key] = ["v20180820", `tags/arn:aws:s3:::${t.Bucket}`];
    await t.s3.createBucket({ Bucket });
    await t.server.put(Bucket, Key, "mine");
    await control("DELETE", t.Bucket, { query: "?tagKeys=a" });
    const other = await control("PUT", "not/a/bucket");
    expect(other.text).toMatch(/<ErrorResponse><Error><Code>NotImplemented/);
    expect(String(await t.server.get(Bucket, Key))).toBe("mine");
    expect((await t.server.stats(Bucket)).object_count).toBe(1);
  });
});
