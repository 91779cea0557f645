// Object Lock through the real Worker. Clocks and races are in test/store/locks.test.ts.

import type { ObjectLockRetention, PutObjectCommandInput, S3 } from "@aws-sdk/client-s3";
import { createPresignedPost } from "@aws-sdk/s3-presigned-post";
import { beforeEach, describe, expect, it } from "vitest";
import { DAY } from "../../src/shared/time.ts";
import { allow, deny } from "../access/support.ts";
import { edited, KiB, noise } from "../support/data.ts";
import { usageOf } from "../support/strict/control.ts";
import { outcome, rawOutcome, useS3 } from "./support.ts";

const t = useS3();

const DENIED = "403 AccessDenied";
const BYPASS = { BypassGovernanceRetention: true };
const START = Math.floor(Date.now() / 1000) * 1000;
const inDays = (days: number) => new Date(START + days * DAY);
const daysTo = (date: Date | undefined) => Math.round((Number(date) - Date.now()) / DAY);
const governance = (days = 10) =>
  ({ ObjectLockMode: "GOVERNANCE", ObjectLockRetainUntilDate: inDays(days) }) as const;
const compliance = (days = 10) => ({ ...governance(days), ObjectLockMode: "COMPLIANCE" }) as const;

async function put(more: Partial<PutObjectCommandInput> = {}, s3: S3 = t.s3) {
  const object = { Bucket: t.Bucket, Key: more.Key ?? "k" };
  const { VersionId } = await s3.putObject({ ...object, Body: "kept", ...more });
  return { ...object, VersionId };
}

function configure(DefaultRetention?: object) {
  const Rule = DefaultRetention && { DefaultRetention };
  return t.s3.putObjectLockConfiguration({
    Bucket: t.Bucket,
    ObjectLockConfiguration: { ObjectLockEnabled: "Enabled", Rule },
  });
}

const retain = (
  version: Awaited<ReturnType<typeof put>>,
  Retention: ObjectLockRetention,
  more = {},
  s3 = t.s3,
) => outcome(s3.putObjectRetention({ ...version, Retention, ...more }));

let users = 0;
const userWith = async (...rules: unknown[]) =>
  t.connect(await t.server.createUser(`user-${++users}`, rules));

describe("a bucket without Object Lock", () => {
  it("refuses locks, and takes the bypass header for nothing", async () => {
    const version = await put();
    expect([
      await outcome(t.s3.getObjectLockConfiguration({ Bucket: t.Bucket })),
      await outcome(put(governance())),
      await outcome(t.s3.createMultipartUpload({ ...version, ObjectLockLegalHoldStatus: "ON" })),
      await outcome(t.s3.getObjectRetention(version)),
      await outcome(t.s3.putObjectLegalHold({ ...version, LegalHold: { Status: "ON" } })),
      await outcome(t.s3.createBucket({ Bucket: t.Bucket, ObjectLockEnabledForBucket: true })),
      await outcome(t.s3.deleteObject({ ...version, ...BYPASS })),
    ]).toEqual([
      "404 ObjectLockConfigurationNotFoundError",
      ...Array(4).fill("400 InvalidRequest"),
      "409 BucketAlreadyOwnedByYou",
      "ok",
    ]);
  });

  it("gets it once versioning is enabled, and then protects its null version too", async () => {
    const version = { ...(await put()), VersionId: "null" };
    expect(await outcome(configure())).toBe("409 InvalidBucketState");
    await t.setVersioning("Enabled");
    await configure();
    await retain(version, { Mode: "COMPLIANCE", RetainUntilDate: inDays(1) });
    expect(await outcome(t.setVersioning("Suspended"))).toBe("409 InvalidBucketState");
    await put({ Body: "newer" });
    await t.s3.deleteObject({ Bucket: t.Bucket, Key: "k" });
    expect([await outcome(t.s3.deleteObject(version)), await t.text("k", "null")]).toEqual([DENIED, "kept"]);
  });

  it("is not made with it by one who is denied that", async () => {
    const s3 = await userWith(
      allow("s3:CreateBucket", "*"),
      deny("s3:PutBucketObjectLockConfiguration", "no-*"),
    );
    const create = (Bucket: string) => outcome(s3.createBucket({ Bucket, ObjectLockEnabledForBucket: true }));
    expect([await create("no-lock"), await create("with-lock"), await create("with-lock")]).toEqual([
      DENIED,
      "ok",
      "ok",
    ]);
  });
});

describe("a bucket with Object Lock", () => {
  beforeEach(async () => {
    t.Bucket += "-locked";
    await t.s3.createBucket({ Bucket: t.Bucket, ObjectLockEnabledForBucket: true });
  });

  it("keeps a version in compliance mode from root, by every way of deleting", async () => {
    const [locked, free] = [await put(compliance()), await put()];
    expect(await outcome(t.s3.deleteObject({ ...locked, ...BYPASS }))).toBe(DENIED);
    const { Bucket } = t;
    const Objects = [locked, free, { Key: "k" }];
    expect(await t.s3.deleteObjects({ Bucket, Delete: { Objects }, ...BYPASS })).toMatchObject({
      Errors: [{ Key: "k", VersionId: locked.VersionId, Code: "AccessDenied" }],
      Deleted: [{ VersionId: free.VersionId }, { DeleteMarker: true }],
    });
    expect(await outcome(t.s3.deleteBucket({ Bucket }))).toBe("409 BucketNotEmpty");
    expect(await t.text("k", locked.VersionId)).toBe("kept");
  });

  it.each([
    ["GOVERNANCE", "GOVERNANCE", 11, "ok", "ok"],
    ["GOVERNANCE", "GOVERNANCE", 9, DENIED, "ok"],
    ["GOVERNANCE", "COMPLIANCE", 10, DENIED, "ok"],
    ["GOVERNANCE", undefined, 0, DENIED, "ok"],
    ["COMPLIANCE", "COMPLIANCE", 10, "ok", "ok"],
    ["COMPLIANCE", "COMPLIANCE", 9, DENIED, DENIED],
    ["COMPLIANCE", "GOVERNANCE", 11, DENIED, DENIED],
    ["COMPLIANCE", undefined, 0, DENIED, DENIED],
  ] as const)(
    "changes 10 days of %s into %s of %i: %s, and with a bypass %s",
    async (ObjectLockMode, Mode, days, plain, bypassed) => {
      const version = await put({ ...governance(), ObjectLockMode });
      const wanted = { Mode, RetainUntilDate: Mode && inDays(days) };
      expect([await retain(version, wanted), await retain(version, wanted, BYPASS)]).toEqual([
        plain,
        bypassed,
      ]);
      const head = await t.s3.headObject(version);
      expect([head.ObjectLockMode, head.ObjectLockRetainUntilDate]).toEqual(
        bypassed === "ok" ? [Mode, wanted.RetainUntilDate] : [ObjectLockMode, inDays(10)],
      );
    },
  );

  it("lets governance be bypassed only with both the header and the permission, and records it", async () => {
    const version = await put(governance());
    const writer = await userWith(allow("read write delete", t.Bucket));
    expect([
      await outcome(writer.deleteObject({ ...version, ...BYPASS })),
      await retain(version, {}, BYPASS, writer),
      await outcome(t.s3.deleteObject(version)),
      await outcome(t.s3.deleteObject({ ...version, ...BYPASS })),
      await outcome(t.s3.headObject(version)),
    ]).toEqual([DENIED, DENIED, DENIED, "ok", "404 NotFound"]);
    const entries = () =>
      t.server.sql(
        "SELECT detail FROM audit WHERE action = 's3:BypassGovernanceRetention' AND target = ?",
        t.Bucket,
      );
    await expect.poll(entries).toEqual([{ detail: expect.stringContaining(String(version.VersionId)) }]);
  });

  it("keeps a version under a legal hold, with its retention, until an admin lifts the hold", async () => {
    const version = await put({ ...governance(), ObjectLockLegalHoldStatus: "ON" });
    const lift = { ...version, LegalHold: { Status: "OFF" } } as const;
    const writer = await userWith(allow("write", t.Bucket));
    expect([
      await outcome(t.s3.deleteObject({ ...version, ...BYPASS })),
      await outcome(writer.putObjectLegalHold(lift)),
    ]).toEqual([DENIED, DENIED]);
    expect((await t.s3.getObjectRetention(version)).Retention).toEqual({
      Mode: "GOVERNANCE",
      RetainUntilDate: inDays(10),
    });
    await t.s3.putObjectLegalHold(lift);
    expect((await t.s3.getObjectLegalHold(version)).LegalHold).toEqual({ Status: "OFF" });
    expect(await outcome(t.s3.deleteObject({ ...version, ...BYPASS }))).toBe("ok");
  });

  it("takes a lock, or else gives the default, on every way of writing", async () => {
    const source = await put({ Key: "source", ...compliance(50), ObjectLockLegalHoldStatus: "ON" });
    await configure({ Mode: "GOVERNANCE", Years: 1 });
    const { Bucket } = t;
    const copy = { Bucket, Key: "k", CopySource: `${Bucket}/${source.Key}` };
    const ways = [
      (lock: object) => put(lock),
      (lock: object) => t.s3.copyObject({ ...copy, ...lock }),
      (lock: object) => t.s3.copyObject({ ...copy, ChecksumAlgorithm: "SHA1", ...lock }),
      async (lock: object) => t.s3.completeMultipartUpload(await t.uploadParts("k", ["part"], lock)),
      async (lock: object) => {
        const Fields = {
          "x-amz-object-lock-mode": "COMPLIANCE",
          "x-amz-object-lock-retain-until-date": inDays(3).toISOString(),
        };
        const { url, fields } = await createPresignedPost(t.s3, {
          Bucket,
          Key: "k",
          Fields: "ObjectLockMode" in lock ? Fields : {},
        });
        const body = new FormData();
        for (const [name, value] of Object.entries({ ...fields, file: new Blob(["form"]) }))
          body.append(name, value);
        expect((await fetch(url, { method: "POST", body })).status).toBe(204);
      },
    ];
    const shown = async () => {
      const head = await t.s3.headObject({ Bucket, Key: "k" });
      return [head.ObjectLockMode, daysTo(head.ObjectLockRetainUntilDate), head.ObjectLockLegalHoldStatus];
    };
    for (const write of ways) {
      await write(compliance(3));
      expect(await shown()).toEqual(["COMPLIANCE", 3, undefined]);
      await write({});
      expect(await shown()).toEqual(["GOVERNANCE", 365, undefined]);
    }
    await configure();
    expect(await outcome(t.s3.getObjectRetention(await put()))).toBe("404 NoSuchObjectLockConfiguration");
  });

  it("holds a version until its event, and then for the duration", async () => {
    const DefaultRetention = { Mode: "GOVERNANCE", Days: 5, DefaultEventHold: { Years: 1 } };
    await configure(DefaultRetention);
    expect(await t.s3.getObjectLockConfiguration({ Bucket: t.Bucket })).toMatchObject({
      ObjectLockConfiguration: { Rule: { DefaultRetention } },
    });
    expect(await t.s3.headObject(await put())).toMatchObject({
      ObjectLockEventHold: "ON",
      ObjectLockEventHoldDurationYears: 1,
    });

    const version = await put({
      ObjectLockMode: "GOVERNANCE",
      ObjectLockEventHold: "ON",
      ObjectLockEventHoldDurationDays: 30,
    });
    expect(await outcome(t.s3.deleteObject({ ...version, ...BYPASS }))).toBe(DENIED);
    expect(
      await retain(version, { Mode: "GOVERNANCE", EventHold: "ON", EventHoldDuration: { Days: 2 } }),
    ).toBe("ok");
    expect(await retain(version, { Mode: "GOVERNANCE", EventHold: "OFF" })).toBe("ok");
    const { Retention } = await t.s3.getObjectRetention(version);
    expect([Retention?.EventHold, daysTo(Retention?.RetainUntilDate)]).toEqual(["OFF", 30]);
    expect(await outcome(t.s3.deleteObject({ ...version, ...BYPASS }))).toBe("ok");
  });

  it("sets and shows a lock only with the permissions for that", async () => {
    const narrow = await userWith(allow("s3:PutObject s3:GetObject", t.Bucket));
    expect([
      await outcome(put(governance(), narrow)),
      await outcome(put({ ObjectLockLegalHoldStatus: "ON" }, narrow)),
    ]).toEqual([DENIED, DENIED]);
    await put({ ...governance(), ObjectLockLegalHoldStatus: "ON" });
    const head = await narrow.headObject({ Bucket: t.Bucket, Key: "k" });
    expect([head.ObjectLockMode, head.ObjectLockLegalHoldStatus]).toEqual([undefined, undefined]);
  });

  it.each([
    [{ NumericGreaterThan: { "s3:object-lock-remaining-retention-days": 10 } }, governance(11)],
    [{ StringNotEquals: { "s3:object-lock-mode": "GOVERNANCE" } }, compliance()],
    [{ DateGreaterThan: { "s3:object-lock-retain-until-date": inDays(10).toISOString() } }, governance(11)],
    [{ StringEquals: { "s3:object-lock-legal-hold": "ON" } }, { ObjectLockLegalHoldStatus: "ON" }],
    [
      { StringEquals: { "s3:object-lock-event-hold": "ON" } },
      { ...governance(), ObjectLockEventHold: "ON", ObjectLockEventHoldDurationDays: 1 },
    ],
    [
      { NumericEquals: { "s3:object-lock-event-hold-duration-days": 365 } },
      { ObjectLockMode: "GOVERNANCE", ObjectLockEventHold: "ON", ObjectLockEventHoldDurationYears: 1 },
    ],
  ] as [object, Partial<PutObjectCommandInput>][])(
    "lets a policy deny on %j, in headers and in documents",
    async (Condition, lock) => {
      const Statement = {
        Effect: "Deny",
        Principal: "*",
        Action: "s3:PutObject*",
        Resource: `arn:aws:s3:::${t.Bucket}/*`,
        Condition,
      };
      await t.s3.putBucketPolicy({ Bucket: t.Bucket, Policy: JSON.stringify({ Statement }) });
      const version = await put(governance());
      await t.s3.completeMultipartUpload(await t.uploadParts("parts", ["part"], governance()));
      const {
        ObjectLockEventHold: EventHold,
        ObjectLockEventHoldDurationDays: Days,
        ObjectLockEventHoldDurationYears: Years,
      } = lock;
      const retention = {
        Mode: lock.ObjectLockMode,
        RetainUntilDate: lock.ObjectLockRetainUntilDate,
        EventHold,
        EventHoldDuration: EventHold && { Days, Years },
      };
      const later = lock.ObjectLockMode
        ? retain(version, retention, BYPASS)
        : outcome(t.s3.putObjectLegalHold({ ...version, LegalHold: { Status: "ON" } }));
      expect([await later, await outcome(put(lock))]).toEqual([DENIED, DENIED]);
    },
  );

  it.each([
    [{ mode: "GOVERNANCE" }, "400 InvalidArgument"],
    [{ "retain-until-date": "2140-01-01T00:00:00Z" }, "400 InvalidArgument"],
    [{ mode: "governance", "retain-until-date": "2140-01-01T00:00:00Z" }, "400 InvalidArgument"],
    [{ mode: "GOVERNANCE", "retain-until-date": "2001-01-01T00:00:00Z" }, "400 InvalidArgument"],
    [{ mode: "GOVERNANCE", "retain-until-date": "2140-02-30T00:00:00Z" }, "400 InvalidArgument"],
    [{ mode: "GOVERNANCE", "retain-until-date": "2140-13-01T00:00:00Z" }, "400 InvalidArgument"],
    [{ mode: "GOVERNANCE", "retain-until-date": "2140" }, "400 InvalidArgument"],
    [{ "legal-hold": "yes" }, "400 InvalidArgument"],
    [{ "event-hold": "ON", "event-hold-duration-days": "1" }, "400 InvalidRequest"],
    [{ mode: "GOVERNANCE", "event-hold": "ON" }, "400 InvalidRequest"],
    [
      { mode: "GOVERNANCE", "event-hold": "ON", "event-hold-duration-years": "101" },
      "400 InvalidRetentionPeriod",
    ],
    [{ forever: "true" }, "501 NotImplemented"],
  ])("refuses an upload with %j", async (given, expected) => {
    const headers = Object.fromEntries(
      Object.entries(given).map(([name, value]) => [`x-amz-object-lock-${name}`, value]),
    );
    expect([await rawOutcome(t.raw("PUT", "/k", headers, "x")), await t.keys()]).toEqual([expected, []]);
  });

  it("refuses a default or a retention that is not whole", async () => {
    const version = await put();
    expect([
      await outcome(configure({ Mode: "GOVERNANCE" })),
      await outcome(configure({ Mode: "GOVERNANCE", Days: 1, Years: 1 })),
      await retain(version, { Mode: "GOVERNANCE" }),
      await retain(version, { RetainUntilDate: inDays(1) }),
      await outcome(configure({ Mode: "GOVERNANCE", Days: 0 })),
      await retain(version, { Mode: "GOVERNANCE", EventHold: "OFF" }),
    ]).toEqual([...Array(4).fill("400 MalformedXML"), "400 InvalidRetentionPeriod", "400 InvalidRequest"]);
  });

  it("packs and merges locked versions, and takes no more calls to D1 in sequence", async () => {
    await configure({ Mode: "COMPLIANCE", Days: 1 });
    const first = noise(100 * KiB);
    const bodies = [first, edited(first, 2), first];
    for (const body of bodies) await put({ Body: body });
    expect((await t.server.packed(t.Bucket)).delta_objects).toBeGreaterThan(0);
    const { Versions = [] } = await t.s3.listObjectVersions({ Bucket: t.Bucket });
    for (const [index, { VersionId }] of Versions.entries()) {
      expect((await t.raw("GET", `/k?versionId=${VersionId}`)).body).toEqual(bodies[index]);
      expect(await outcome(t.s3.deleteObject({ Bucket: t.Bucket, Key: "k", VersionId }))).toBe(DENIED);
    }
    const calls = async (method: string, body = "") =>
      (await usageOf(t.server, String((await t.raw(method, "/small", {}, body)).headers["x-amz-request-id"])))
        .sequentialD1Calls;
    expect([await calls("PUT", "x"), await calls("GET")]).toEqual([2, 1]);
  });

  it("is exported and imported, and no import suspends its versioning", async () => {
    await configure({ Mode: "COMPLIANCE", Days: 7 });
    const { buckets } = await t.server.api("GET", "/admin/export");
    const entry = buckets.find(({ name }: { name: string }) => name === t.Bucket);
    const Bucket = `${t.Bucket}-twin`;
    await t.server.api("POST", "/admin/import", { buckets: [{ ...entry, name: Bucket }] });
    await t.server.api("POST", "/admin/import", { buckets: [{ name: Bucket, quota_bytes: 1 }] });
    expect((await t.s3.getObjectLockConfiguration({ Bucket })).ObjectLockConfiguration?.Rule).toEqual({
      DefaultRetention: { Mode: "COMPLIANCE", Days: 7 },
    });
    const suspending = await t.server.call("POST", "/admin/import", {
      buckets: [{ name: Bucket, versioning: "Suspended" }],
    });
    expect(suspending.status).toBe(409);
  });
});
