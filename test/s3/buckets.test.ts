import { PutObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { describe, expect, it } from "vitest";
import { MiB, noise } from "../support/data.ts";
import { ROOT } from "../support/server.ts";
import { presignV4, send, signV2, signV4 } from "../support/signer.ts";
import { usageOf } from "../support/strict/control.ts";
import { outcome, rawOutcome, useS3 } from "./support.ts";

const t = useS3({ variables: { VARVE_DOMAIN: "s3.example.com" } });

describe("buckets", () => {
  it("are created in a region, found, and deleted with their unfinished uploads", async () => {
    const bucket = { Bucket: "in.a-region" };
    const elsewhere = { ...bucket, CreateBucketConfiguration: { LocationConstraint: "eu-west-1" as const } };
    await t.s3.createBucket(elsewhere);
    expect(await outcome(t.s3.createBucket(elsewhere))).toBe("409 BucketAlreadyOwnedByYou");
    expect(await outcome(t.s3.createBucket(bucket))).toBe("ok");
    expect((await t.s3.getBucketLocation(bucket)).LocationConstraint).toBe("eu-west-1");
    expect((await t.s3.headBucket(bucket)).BucketRegion).toBe("eu-west-1");
    await t.s3.createMultipartUpload({ ...bucket, Key: "open" });
    await t.s3.deleteBucket(bucket);
    expect(await outcome(t.s3.getBucketLocation(bucket))).toBe("404 NoSuchBucket");
  });

  it.each(["ab", "a".repeat(64), "Upper", "a_b", "-ab", "a..b", "a.-b", "10.0.0.1", "cdn-cgi"])(
    "cannot be named %s",
    async (name) => {
      const request = signV4({ method: "PUT", url: `${t.server.url}/${name}` }, ROOT);
      expect(await rawOutcome(send(request))).toBe("400 InvalidBucketName");
    },
  );

  it("are listed by prefix and by page", async () => {
    for (const Bucket of ["page-a", "page-b", "page-c"]) await t.s3.createBucket({ Bucket });
    const first = await t.s3.listBuckets({ Prefix: "page-", MaxBuckets: 2 });
    const rest = await t.s3.listBuckets({ Prefix: "page-", ContinuationToken: first.ContinuationToken });
    expect([first, rest].map(({ Buckets = [] }) => Buckets.map(({ Name }) => Name))).toEqual([
      ["page-a", "page-b"],
      ["page-c"],
    ]);
    expect(rest.ContinuationToken).toBeUndefined();
  });

  it("carry tags", async () => {
    const bucket = { Bucket: t.Bucket };
    const TagSet = [{ Key: "team", Value: "a & b" }];
    await t.s3.putBucketTagging({ ...bucket, Tagging: { TagSet } });
    expect((await t.s3.getBucketTagging(bucket)).TagSet).toEqual(TagSet);
    await t.s3.deleteBucketTagging(bucket);
    expect(await outcome(t.s3.getBucketTagging(bucket))).toBe("404 NoSuchTagSet");
  });

  it("are addressed by host name under the configured domain", async () => {
    const headers = { host: `${t.Bucket}.s3.example.com` };
    await send(signV4({ method: "PUT", url: `${t.server.url}/dir/k`, headers, body: "hosted" }, ROOT));
    expect(await t.text("dir/k")).toBe("hosted");
    expect((await send(signV4({ url: `${t.server.url}/`, headers }, ROOT))).text).toContain(
      "<Key>dir/k</Key>",
    );
    expect(
      (await send(signV2({ url: `${t.server.url}/dir/k`, headers }, ROOT, `/${t.Bucket}/dir/k`))).text,
    ).toBe("hosted");
    expect((await t.raw("GET", "/dir/k", { host: "s3.example.com" })).text).toBe("hosted");
    await send(signV4({ method: "PUT", url: `${t.server.url}/_/health`, headers, body: "a key" }, ROOT));
    expect(await t.text("_/health")).toBe("a key");
  });

  it("refuse what passes their quota before storing it, but let an object be replaced", async () => {
    await t.server.api("PATCH", `/buckets/${t.Bucket}/settings`, { quota_bytes: 1.5 * MiB });
    await t.server.put(t.Bucket, "k", noise(MiB));
    const { code, headers } = await t.raw("PUT", "/more", {}, noise(MiB));
    expect(code).toBe("QuotaExceeded");
    expect((await usageOf(t.server, String(headers["x-amz-request-id"]))).r2CallsBeforeResponse).toBe(0);
    expect(await outcome(t.server.put(t.Bucket, "k", noise(1.5 * MiB)))).toBe("ok");
    expect(await outcome(t.server.put(t.Bucket, "small", "x"))).toBe("403 QuotaExceeded");
  });
});

describe("lifecycle configuration", () => {
  const put = (rules: string) =>
    t.raw("PUT", "?lifecycle", {}, `<LifecycleConfiguration>${rules}</LifecycleConfiguration>`);

  it("comes back as it was sent, with the header that Terraform waits for", async () => {
    const Status = "Enabled" as const;
    const Tags = [
      { Key: "z", Value: "1" },
      { Key: "a", Value: "" },
    ];
    const Rules = [
      { ID: "legacy", Status, Prefix: "old/", Expiration: { Date: new Date("2040-01-01") } },
      { ID: "all", Status: "Disabled" as const, Filter: {}, Expiration: { ExpiredObjectDeleteMarker: true } },
      {
        ID: "empty",
        Status,
        Filter: { Prefix: "" },
        AbortIncompleteMultipartUpload: { DaysAfterInitiation: 2 },
      },
      { ID: "tag", Status, Filter: { Tag: Tags[0] }, Expiration: { Days: 3 } },
      {
        ID: "and",
        Status,
        Filter: { And: { Prefix: "p", Tags, ObjectSizeGreaterThan: 0, ObjectSizeLessThan: 9 } },
        NoncurrentVersionExpiration: { NoncurrentDays: 4, NewerNoncurrentVersions: 5 },
      },
    ];
    const bucket = { Bucket: t.Bucket };
    await t.s3.putBucketLifecycleConfiguration({ ...bucket, LifecycleConfiguration: { Rules } });
    const { $metadata, ...found } = await t.s3.getBucketLifecycleConfiguration(bucket);
    expect(found).toEqual({ Rules, TransitionDefaultMinimumObjectSize: "all_storage_classes_128K" });
    await t.s3.deleteBucketLifecycle(bucket);
    expect(await outcome(t.s3.getBucketLifecycleConfiguration(bucket))).toBe(
      "404 NoSuchLifecycleConfiguration",
    );
  });

  it("shows when an object will expire", async () => {
    await put(
      "<Rule><ID>a b</ID><Status>Enabled</Status><Prefix>tmp/</Prefix><Expiration><Date>2040-01-01T00:00:00Z</Date></Expiration></Rule>",
    );
    const Expiration = 'expiry-date="Sun, 01 Jan 2040 00:00:00 GMT", rule-id="a%20b"';
    expect(await t.server.put(t.Bucket, "tmp/k", "x")).toMatchObject({ Expiration });
    expect(await t.s3.headObject({ Bucket: t.Bucket, Key: "tmp/k" })).toMatchObject({ Expiration });
    expect((await t.server.put(t.Bucket, "kept", "x")).Expiration).toBeUndefined();
  });

  const IN_A_DAY = "<Expiration><Days>1</Days></Expiration>";
  it.each([
    ["a misspelt filter", `<Filter><Prefx>a</Prefx></Filter>${IN_A_DAY}`, "400 MalformedXML"],
    ["text in place of a filter", `<Filter>logs/</Filter>${IN_A_DAY}`, "400 MalformedXML"],
    [
      "two conditions without And",
      `<Filter><Prefix/><ObjectSizeLessThan>1</ObjectSizeLessThan></Filter>${IN_A_DAY}`,
      "400 MalformedXML",
    ],
    ["no action", "<Filter/>", "400 InvalidRequest"],
    ["zero days", "<Expiration><Days>0</Days></Expiration>", "400 InvalidArgument"],
    ["a date at noon", "<Expiration><Date>2040-01-01T12:00:00Z</Date></Expiration>", "400 InvalidArgument"],
    ["a transition", "<Transition><Days>1</Days></Transition>", "501 NotImplemented"],
  ])("refuses %s", async (_, rule, refusal) => {
    expect(await rawOutcome(put(`<Rule><Status>Enabled</Status>${rule}</Rule>`))).toBe(refusal);
  });
});

describe("CORS", () => {
  const origin = "https://app.example.org";
  const CORSRules = [
    {
      AllowedOrigins: ["https://*.example.org"],
      AllowedMethods: ["PUT", "GET"],
      AllowedHeaders: ["content-*"],
      MaxAgeSeconds: 60,
    },
  ];
  const allow = () => t.s3.putBucketCors({ Bucket: t.Bucket, CORSConfiguration: { CORSRules } });

  it("lets a page upload to a presigned URL and read the ETag", async () => {
    const url = await getSignedUrl(t.s3, new PutObjectCommand({ Bucket: t.Bucket, Key: "k" }));
    const asks = {
      origin,
      "access-control-request-method": "PUT",
      "access-control-request-headers": "Content-Type",
    };
    const preflight = (more = {}) => send({ method: "OPTIONS", url, headers: { ...asks, ...more } });
    expect(await rawOutcome(preflight())).toBe("403 AccessForbidden");
    await allow();
    expect((await t.s3.getBucketCors({ Bucket: t.Bucket })).CORSRules).toEqual(CORSRules);
    expect((await preflight()).headers).toMatchObject({
      "access-control-allow-origin": origin,
      "access-control-allow-headers": "content-type",
      "access-control-max-age": "60",
    });
    for (const other of [
      { origin: "https://example.org.evil.test" },
      { "access-control-request-method": "DELETE" },
      { "access-control-request-headers": "x-other" },
    ]) {
      expect(await rawOutcome(preflight(other))).toBe("403 AccessForbidden");
    }
    expect(await send({ method: "PUT", url, headers: { origin }, body: "x" })).toMatchObject({
      status: 200,
      headers: { "access-control-allow-origin": origin, "access-control-expose-headers": "ETag" },
    });
    await t.s3.deleteBucketCors({ Bucket: t.Bucket });
    expect(await rawOutcome(preflight())).toBe("403 AccessForbidden");
  });

  it("lets a page read why its link failed", async () => {
    await allow();
    const expired = presignV4({ url: `${t.server.url}/${t.Bucket}/k` }, ROOT, {
      date: new Date(Date.now() - 7_200_000),
    });
    expect(await send({ ...expired, headers: { origin } })).toMatchObject({
      status: 403,
      headers: { "access-control-allow-origin": origin },
    });
  });
});
