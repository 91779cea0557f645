// Changes a version's retention or legal hold. The caller has authorised the change, and retention.ts has the rules.
// The trigger `compliance_kept` fails the batch if a compliance retention would be weakened all the same.

import { VarveError } from "../../shared/errors.ts";
import { because } from "../core/change-log.ts";
import { type Guard, guard, type Step, sql } from "../core/database.ts";
import { bucketExists } from "./buckets.ts";
import type { Bucket, Version } from "./model.ts";
import { changedRetention, mayReplace, type RetentionChange } from "./retention.ts";
import { sameVersion } from "./versions.ts";

export function protectedByLock(): VarveError {
  return new VarveError("AccessDenied", "Access Denied because the version is protected by Object Lock.");
}

export function lockNotEnabled({ name }: Bucket): VarveError {
  return new VarveError("InvalidRequest", "The bucket does not have Object Lock enabled.", {
    details: { BucketName: name },
  });
}

/** Object Lock cannot be turned off, but a recovery may have replaced the bucket's row since it was read. */
export function lockEnabled(bucket: Bucket): Guard {
  return guard(sql`(SELECT object_lock FROM buckets WHERE id = ${bucket.id}) IS NOT NULL`, () =>
    lockNotEnabled(bucket),
  );
}

/** Null removes the retention. `bypass` says that the caller may, and wants to, bypass governance. */
export function retentionSteps(
  bucket: Bucket,
  version: Version,
  change: RetentionChange | null,
  bypass: boolean,
): Step[] {
  const { where, stillThere } = sameVersion(bucket, version);
  const next = change ? changedRetention(sql`retention`, change, bypass) : sql`NULL`;
  const update = sql`UPDATE versions SET retention = ${next} WHERE ${where}`;
  return [
    bucketExists(bucket),
    lockEnabled(bucket),
    stillThere,
    guard(
      sql`(SELECT ${mayReplace(sql`retention`, sql`next`, bypass)}
           FROM (SELECT retention, ${next} AS next FROM versions WHERE ${where}))`,
      protectedByLock,
    ),
    ...(bypass ? because("bypass", [update]) : [update]),
  ];
}

export function legalHoldSteps(bucket: Bucket, version: Version, isOn: boolean): Step[] {
  const { where, stillThere } = sameVersion(bucket, version);
  return [
    bucketExists(bucket),
    lockEnabled(bucket),
    stillThere,
    sql`UPDATE versions SET legal_hold = ${isOn} WHERE ${where}`,
  ];
}
