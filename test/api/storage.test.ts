import { DeleteObjectCommand } from "@aws-sdk/client-s3";
import { beforeAll, describe, expect, test } from "vitest";
import { edited, KiB, noise, sha256 } from "../support/data.ts";
import { useServer } from "../support/server.ts";

const server = useServer();

const first = noise(400 * KiB, "storage");
const second = edited(first, 2);

const info = (bucket: string, key: string, credentials?) =>
  server.api("GET", `/object?bucket=${bucket}&key=${encodeURIComponent(key)}`, undefined, credentials);

async function bucketWithSeries() {
  const bucket = await server.newBucket();
  await server.put(bucket, "secret/v1/app", first);
  await server.packed(bucket);
  await server.put(bucket, "shared/v2/app", second, { Metadata: { commit: "abc" } });
  await server.put(bucket, "readme", "hello");
  await server.packed(bucket);
  return bucket;
}

describe("a bucket with a reference, a delta and a small file", () => {
  let bucket = "";
  beforeAll(async () => {
    bucket = await bucketWithSeries();
  });

  test("its stats count every byte that R2 holds for it", async () => {
    const r2 = await server.r2();
    let stored = 0;
    for (const { id, blobs } of await server.sql("SELECT id, blobs FROM contents")) {
      for (const blob of JSON.parse(blobs)) stored += (await r2.head(`blobs/${id}/${blob.id}`)).size;
    }
    const total = first.length + second.length + 5;
    expect(stored).toBeLessThan(first.length + 4 * KiB);
    expect(await server.stats(bucket)).toEqual({
      bucket,
      object_count: 3,
      total_size: total,
      compressed_size: stored,
      space_saved: total - stored,
      average_compression_ratio: (total - stored) / total,
      delta_objects: 1,
      direct_objects: 2,
      pending_objects: 0,
      damaged_contents: 0,
    });
  });

  test("each object says how it is stored and why", async () => {
    expect(await info(bucket, "shared/v2/app")).toMatchObject({
      size: second.length,
      sha256: sha256(second),
      metadata: { commit: "abc" },
      storage: { form: "delta", reason: null, reference: { key: "secret/v1/app", size: first.length } },
    });
    const storage = { form: "reference", reason: "nothing-similar", dependents: 1 };
    expect(await info(bucket, "secret/v1/app")).toMatchObject({ storage });
    expect(await info(bucket, "readme")).toMatchObject({ storage: { form: "whole", reason: "too-small" } });
  });

  test("a user with one prefix learns neither how a file is stored nor the bucket's figures", async () => {
    const rules = [{ effect: "Allow", actions: ["read", "list"], resources: [`${bucket}/shared/*`] }];
    const user = await server.createUser("one-prefix", rules);
    expect((await info(bucket, "shared/v2/app", user)).storage).toMatchObject({
      form: "whole",
      stored_size: second.length,
      reason: null,
      reference: null,
      content_id: "",
      copies: 1,
    });
    const refused = [
      `/stats?bucket=${bucket}`,
      `/stats/history?bucket=${bucket}`,
      `/buckets/${bucket}/deltaspaces`,
      `/buckets/${bucket}/settings`,
      `/object?bucket=${bucket}&key=secret/v1/app`,
      `/object?bucket=${bucket}&key=secret/missing`,
    ];
    for (const route of refused)
      expect((await server.call("GET", route, undefined, user)).status, route).toBe(403);
    expect((await server.api("GET", "/stats", undefined, user)).object_count).toBe(0);
    expect((await server.api("GET", "/buckets", undefined, user)).buckets).toMatchObject([
      { name: bucket, stats: null },
    ]);
  });

  test("history ends with today's figures and keeps earlier days", async () => {
    await server.maintain();
    await server.sql("UPDATE usage_history SET day = day - 2");
    await server.put(bucket, "later", "1234");
    const { days } = await server.api("GET", `/stats/history?bucket=${bucket}`);
    expect(days.map((day) => day.object_count)).toEqual([3, 4]);
  });
});

test("an object is called public when a stranger can download it", async () => {
  const bucket = await server.newBucket();
  await server.api("PATCH", `/buckets/${bucket}/settings`, { public_prefixes: ["open/"] });
  await server.put(bucket, "open/a", "x");
  await server.put(bucket, "by-acl", "x", { ACL: "public-read" });
  await server.put(bucket, "members", "x", { ACL: "authenticated-read" });
  const answers = await Promise.all(["open/a", "by-acl", "members"].map((key) => info(bucket, key)));
  expect(answers.map((answer) => answer.public)).toEqual([true, true, false]);
});

test("a deltaspace outlives its reference's own object", async () => {
  const bucket = await bucketWithSeries();
  await server.put(bucket, "shared/v3/app", edited(first, 3));
  await server.packed(bucket);
  await server.s3.send(new DeleteObjectCommand({ Bucket: bucket, Key: "secret/v1/app" }));

  const { deltaspaces } = await server.api("GET", `/buckets/${bucket}/deltaspaces`);
  expect(deltaspaces).toMatchObject([{ reference: { key: null, size: first.length }, dependents: 2 }]);
  const route = `/buckets/${bucket}/deltaspaces/${deltaspaces[0].reference.id}?limit=1`;
  const page = await server.api("GET", route);
  const rest = await server.api("GET", `${route}&after=${page.next}`);
  expect([...page.members, ...rest.members].map(({ key }) => key)).toEqual([
    "shared/v2/app",
    "shared/v3/app",
  ]);
  expect(rest.next).toBeNull();
});

describe("bucket settings", () => {
  test("a change leaves the other settings, and null returns to the default", async () => {
    const route = `/buckets/${await server.newBucket()}/settings`;
    await server.api("PATCH", route, { packing: false, quota_bytes: 10 });
    expect(await server.api("PATCH", route, { max_ratio: 0.2 })).toMatchObject({
      packing: false,
      max_ratio: 0.2,
      quota_bytes: 10,
    });
    expect(await server.api("PATCH", route, { packing: null, quota_bytes: null })).toMatchObject({
      packing: true,
      max_ratio: 0.2,
      quota_bytes: null,
    });
  });

  test("a public prefix is always a whole folder", async () => {
    const bucket = await server.newBucket();
    await server.put(bucket, "releases/a", "open");
    await server.put(bucket, "releases-internal/a", "closed");
    await server.api("PATCH", `/buckets/${bucket}/settings`, { public_prefixes: [" /releases "] });
    expect((await server.fetch(`/${bucket}/releases/a`, {}, null)).status).toBe(200);
    expect((await server.fetch(`/${bucket}/releases-internal/a`, {}, null)).status).toBe(403);
  });

  test("a quota refuses growth, allows shrinking, and is not the owner's to lift", async () => {
    const owner = await server.createUser("owner", [
      { effect: "Allow", actions: ["s3:CreateBucket"], resources: ["*"] },
    ]);
    const bucket = await server.newBucket(server.client(owner));
    await server.put(bucket, "a", "12345678");
    await server.api("PATCH", `/buckets/${bucket}/settings`, { quota_bytes: 5 });
    await expect(server.put(bucket, "b", "1")).rejects.toMatchObject({ name: "QuotaExceeded" });
    await server.put(bucket, "a", "1234");
    const racing = await Promise.allSettled(["b", "c", "d"].map((key) => server.put(bucket, key, key)));
    expect(racing.filter(({ status }) => status === "fulfilled")).toHaveLength(1);
    expect(
      (await server.call("PATCH", `/buckets/${bucket}/settings`, { quota_bytes: null }, owner)).status,
    ).toBe(403);
  });

  test.each([
    [{ max_ratio: 2 }, "max_ratio"],
    [{ paking: false }, "paking is not a known field"],
    [{ public_prefixes: ["releases/*"] }, "without a wildcard"],
  ])("%j is refused by name", async (change, words) => {
    const { status, body } = await server.call(
      "PATCH",
      `/buckets/${await server.newBucket()}/settings`,
      change,
    );
    expect(status).toBe(400);
    expect(body.error.message).toContain(words);
  });
});

test("routes need credentials, and unknown ones answer in JSON", async () => {
  expect((await server.call("GET", "/stats", undefined, null)).status).toBe(401);
  expect((await server.call("GET", "/stats?bucket=missing")).body.error.code).toBe("NoSuchBucket");
  expect((await server.call("GET", "/nothing")).body.error).toMatchObject({
    code: "NotFound",
    request_id: expect.any(String),
  });
});
