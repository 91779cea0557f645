// What lifecycle rules mean. The expiry job and the x-amz-expiration header both read them through here.

import { DAY } from "../../shared/time.ts";
import type { Bucket, LifecycleRule, Upload, Version } from "./model.ts";

type Filtered = Pick<Version, "key" | "size" | "tags">;

export interface Expiry {
  at: number;
  ruleId: string;
}

function applies(rule: LifecycleRule, { key, size, tags }: Filtered): boolean {
  return (
    rule.enabled &&
    key.startsWith(rule.prefix ?? "") &&
    size > (rule.sizeGreaterThan ?? -1) &&
    size < (rule.sizeLessThan ?? Number.POSITIVE_INFINITY) &&
    rule.tags.every(([name, value]) => tags.some((tag) => tag[0] === name && tag[1] === value))
  );
}

/** As on AWS, days are added and the result is rounded up to midnight UTC. */
function daysAfter(time: number, days: number | undefined): number | undefined {
  return days === undefined ? undefined : Math.ceil((time + days * DAY) / DAY) * DAY;
}

function earliest(
  bucket: Bucket,
  subject: Filtered,
  timeBy: (rule: LifecycleRule) => number | undefined,
): Expiry | null {
  let first: Expiry | null = null;
  for (const rule of bucket.config.lifecycle?.rules ?? []) {
    const at = applies(rule, subject) ? timeBy(rule) : undefined;
    if (at !== undefined && (first === null || at < first.at)) first = { at, ruleId: rule.id };
  }
  return first;
}

/** When a current version expires. */
export function objectExpiry(bucket: Bucket, version: Filtered & Pick<Version, "modifiedAt">): Expiry | null {
  return earliest(
    bucket,
    version,
    ({ expiration }) => expiration?.date ?? daysAfter(version.modifiedAt, expiration?.days),
  );
}

/** When a non-current version expires, given how many non-current versions of its key are newer. */
export function noncurrentExpiry(bucket: Bucket, version: Version, newerVersions: number): Expiry | null {
  return earliest(bucket, version, ({ noncurrentExpiration: rule }) => {
    if (!rule || newerVersions < (rule.newerVersions ?? 0)) return undefined;
    return daysAfter(version.supersededAt ?? version.modifiedAt, rule.days) ?? 0;
  });
}

/** When a delete marker expires that is the only version of its key. */
export function loneMarkerExpiry(bucket: Bucket, marker: Version): Expiry | null {
  return earliest(bucket, marker, ({ expiration }) =>
    expiration?.expiredObjectDeleteMarker
      ? 0
      : (expiration?.date ?? daysAfter(marker.modifiedAt, expiration?.days)),
  );
}

/** When a rule aborts an unfinished upload. */
export function uploadExpiry(bucket: Bucket, upload: Pick<Upload, "key" | "createdAt">): Expiry | null {
  const subject = { key: upload.key, size: 0, tags: [] };
  return earliest(bucket, subject, (rule) => daysAfter(upload.createdAt, rule.abortUploadDays));
}
