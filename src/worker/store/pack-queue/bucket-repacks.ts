// The repack of a bucket, which an admin starts to give its whole contents another try at packing. (The `repack` jobs
// of repacks.ts are something else.) A row of `bucket_repacks` holds a cursor over content ids. Each round of
// maintenance makes a page of contents pending again, oldest first, and gives them ordinary pack jobs. A recovery
// restores pending contents with their jobs, but not the cursor.
//
// Triggers: `job_deleted` and `profile_deleted` clean up behind the deletes, and `content_counted` updates `usage`.

import { firstRow, mapQuery, type Query, type Sql, sql } from "../../core/database.ts";
import { idFloor } from "../../core/ids.ts";
import { CAN_BE_REFERENCE } from "../deltaspaces/candidates.ts";
import { IS_TURNED_OFF } from "../deltaspaces/twins.ts";

/** No index leads from a bucket to its contents, so a round looks at those of all buckets. */
const PER_ROUND = { searched: 20_000, queued: 1000 };

export interface RepackTerms {
  maxRatio: number;
  /** Smaller contents are left alone. */
  minSize: number;
  includesTurnedOff: boolean;
}

/**
 * These two read a row of `bucket_repacks`. The repack's jobs are known by their `created_at`, which is its start
 * time.
 */
const ITS_JOBS = sql`FROM jobs WHERE jobs.bucket_id = bucket_repacks.bucket_id AND created_at = started_at`;
const IS_RUNNING = sql`(cursor IS NOT NULL OR EXISTS (SELECT 1 ${ITS_JOBS}))`;

/** Does nothing while the bucket's previous repack is still running. */
export function beginRepack(bucketId: number, terms: RepackTerms): Sql {
  const now = Date.now();
  return sql`INSERT OR REPLACE INTO bucket_repacks
      (bucket_id, started_at, max_ratio, min_size, includes_turned_off, cursor, through, queued, stored_size_before)
    SELECT bucket_id, ${now}, ${terms.maxRatio}, ${terms.minSize}, ${terms.includesTurnedOff}, '', ${idFloor(now + 1)}, 0, stored_size
    FROM usage WHERE bucket_id = ${bucketId}
      AND NOT EXISTS (SELECT 1 FROM bucket_repacks WHERE bucket_id = ${bucketId} AND ${IS_RUNNING})`;
}

export interface RepackProgress {
  /** Null if the bucket has had none. */
  startedAt: number | null;
  isSearching: boolean;
  queued: number;
  remaining: number;
  storedSizeBefore: number;
  storedSize: number;
}

export function repackProgressQuery(bucketId: number): Query<RepackProgress | null> {
  const found = firstRow<Omit<RepackProgress, "isSearching"> & { cursor: string | null }>(sql`
    SELECT started_at AS startedAt, cursor, coalesce(queued, 0) AS queued, (SELECT count(*) ${ITS_JOBS}) AS remaining,
      coalesce(stored_size_before, stored_size) AS storedSizeBefore, stored_size AS storedSize
    FROM usage LEFT JOIN bucket_repacks USING (bucket_id) WHERE usage.bucket_id = ${bucketId}`);
  return mapQuery(found, (row) => row && { ...row, isSearching: row.cursor !== null });
}

/**
 * Whether the repack in a row of `bucket_repacks` should retry a row of `contents`. A reference cannot become a
 * delta, so it is retried only if it is not compressed yet.
 */
const MAY_GAIN = sql`+contents.bucket_id = bucket_repacks.bucket_id AND ${CAN_BE_REFERENCE} AND size >= max(1, min_size)
  AND status <> 'pending' AND (includes_turned_off OR NOT ${IS_TURNED_OFF})
  AND (dependent_count = 0 OR stored_size >= size)`;

/** The stretch of content ids that one round gives jobs to. */
export interface RepackPage {
  bucketId: number;
  startedAt: number;
  after: string;
  /** Null when it reaches the end. */
  last: string | null;
}

/** The next page of the repack with the lowest cursor, so that buckets take turns. Null when none has pages left. */
export const REPACK_PAGE: Query<RepackPage | null> = firstRow(sql`
  SELECT bucket_id AS bucketId, started_at AS startedAt, cursor AS after,
    coalesce((SELECT id FROM contents WHERE id > cursor AND id <= coalesce(horizon, through) AND ${MAY_GAIN}
      ORDER BY id LIMIT 1 OFFSET ${PER_ROUND.queued - 1}), horizon) AS last
  FROM (SELECT *, (SELECT id FROM contents WHERE id > cursor AND id <= through
      ORDER BY id LIMIT 1 OFFSET ${PER_ROUND.searched - 1}) AS horizon
    FROM (SELECT * FROM bucket_repacks WHERE cursor IS NOT NULL ORDER BY cursor LIMIT 1)) AS bucket_repacks`);

/**
 * Safe to repeat or to run twice at once, since every step checks that the cursor has not moved. The order matters:
 * `chosen` excludes pending contents, so the status is set after its other uses, and the cursor moves last.
 */
export function queuePageSteps({ bucketId, startedAt, after, last }: RepackPage): Sql[] {
  const unmoved = sql`bucket_repacks.bucket_id = ${bucketId} AND started_at = ${startedAt} AND cursor = ${after}`;
  const chosen = sql`FROM bucket_repacks CROSS JOIN contents
    WHERE ${unmoved} AND id > cursor AND id <= coalesce(${last}, through) AND ${MAY_GAIN}`;
  const keptReason = sql`iif(dependent_count > 0 AND status IN ('nothing-similar', 'poor-ratio'),
    json_object('name', 'surveying', 'verdict', status), '{}')`;
  return [
    // A content has only one job, and may still have a `profile` job from a recovery.
    sql`DELETE FROM jobs WHERE content_id IN (SELECT id ${chosen})`,
    // Each gets its profile back when its job has run, so a job sees only older contents, as it did at upload.
    sql`DELETE FROM profiles WHERE content_id IN (SELECT id ${chosen} AND dependent_count = 0)`,
    // References go first, so that the others are compared with their new sketches.
    sql`INSERT INTO jobs (content_id, bucket_id, key, max_ratio, created_at, progress)
      SELECT id, contents.bucket_id, coalesce((SELECT key FROM versions WHERE content_id = id LIMIT 1), ''),
        max_ratio, started_at, ${keptReason} ${chosen} ORDER BY dependent_count = 0, id`,
    sql`UPDATE bucket_repacks SET queued = queued + (SELECT count(*) ${chosen}) WHERE ${unmoved}`,
    sql`UPDATE contents SET status = 'pending', status_detail = NULL,
        pack_ratio = (SELECT max_ratio FROM jobs WHERE content_id = id) WHERE id IN (SELECT id ${chosen})`,
    sql`UPDATE bucket_repacks SET cursor = ${last} WHERE ${unmoved}`,
  ];
}
