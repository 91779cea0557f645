import { VarveError } from "../../shared/errors.ts";
import { type Guard, guard, type Query, rows, type Sql, sql } from "../core/database.ts";
import type { Bucket } from "./model.ts";

/**
 * A bucket's exact counters, kept by the triggers `content_created`, `content_counted` and `content_deleted`. Every
 * version counts as an object, except delete markers.
 */
export interface Usage {
  bucketId: number;
  objectCount: number;
  totalSize: number;
  storedSize: number;
  deltaObjects: number;
  pendingObjects: number;
  damagedContents: number;
}

/** `rest` follows `FROM usage`. */
export function usageQuery(rest: Sql = sql``): Query<Usage[]> {
  return rows<Usage>(sql`
    SELECT bucket_id AS bucketId, object_count AS objectCount, total_size AS totalSize,
      stored_size AS storedSize, delta_objects AS deltaObjects, pending_objects AS pendingObjects,
      damaged_contents AS damagedContents
    FROM usage ${rest}`);
}

export function quotaExceeded({ name, config }: Bucket): VarveError {
  return new VarveError(
    "QuotaExceeded",
    `This would take ${name} past its quota of ${config.quotaBytes} bytes.`,
  );
}

/** A write that does not grow the bucket always passes, so a bucket over its quota can be shrunk. */
export function withinQuota(bucket: Bucket, growth: Sql): Guard[] {
  const quota = bucket.config.quotaBytes;
  if (quota === undefined) return [];
  return [
    guard(
      sql`${growth} <= max(0, ${quota} - (SELECT total_size FROM usage WHERE bucket_id = ${bucket.id}))`,
      () => quotaExceeded(bucket),
    ),
  ];
}
