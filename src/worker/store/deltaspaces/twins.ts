// Merges duplicates. Two contents of one bucket with the same SHA-256 are twins. One is kept, and the other's
// versions and dependents are moved to it, after which the other is unused and is deleted.
//
// The triggers `version_moved` and `content_repacked` move the counts from one twin to the other, and
// `content_counted` updates `usage`. `reference_adopted` cancels the kept twin's retirement if it gets a version
// again.

import { guard, type Query, type Sql, type Step, sql } from "../../core/database.ts";
import { RELEASE_UNUSED, storedContentQuery } from "../contents.ts";
import type { Content, StoredContent } from "../model.ts";
import { jobOutdated } from "../pack-queue/leases.ts";
import { retire } from "../pack-queue/repacks.ts";

/**
 * Keeps a batch within D1's 30 s. If the dropped twin has more versions, the job finds it again and merges the rest.
 */
const VERSIONS_PER_MERGE = 10_000;

/** True for a row of `contents` that has packing turned off, even while its status is `pending` or `failed`. */
export const IS_TURNED_OFF = sql`(status = 'turned-off' OR pack_ratio IS 0)`;

/** A twin of this content. One that has neither versions nor dependents is about to be deleted, and is ignored. */
export function twinQuery({ id, bucketId, sha256, size }: Content): Query<StoredContent | null> {
  return storedContentQuery(sql`(SELECT twin.id FROM contents AS twin
    WHERE twin.bucket_id = ${bucketId} AND twin.sha256 = ${sha256} AND twin.size = ${size} AND twin.id <> ${id}
      AND twin.version_count + twin.dependent_count > 0 LIMIT 1)`);
}

/**
 * The caller has just read and verified `kept`, and the guard checks that it has not changed since. Deltas against
 * `dropped` decode against `kept` too, since the bytes are the same.
 */
export function mergeSteps(kept: Content, dropped: Content): Step[] {
  const isTurnedOff = ({ id }: Content): Sql =>
    sql`EXISTS (SELECT 1 FROM contents LEFT JOIN jobs ON content_id = id
      WHERE id = ${id} AND (${IS_TURNED_OFF} OR max_ratio = 0))`;
  return [
    guard(
      sql`EXISTS (SELECT 1 FROM contents WHERE id = ${kept.id} AND damage IS NULL
        AND reference_id IS ${kept.referenceId} AND blobs ->> '$[0].id' IS ${kept.blobs[0]?.id ?? null})`,
      jobOutdated,
    ),
    // If the dropped twin had packing turned off, the kept one inherits that, or its job or a repack would pack it.
    sql`UPDATE jobs SET max_ratio = 0 WHERE content_id = ${kept.id} AND kind = 'pack' AND ${isTurnedOff(dropped)}`,
    sql`UPDATE contents SET pack_ratio = 0 WHERE id = ${kept.id} AND status = 'pending' AND ${isTurnedOff(dropped)}`,
    sql`UPDATE contents SET status = 'turned-off', status_detail = NULL
        WHERE id = ${kept.id} AND status NOT IN ('pending', 'packed') AND ${isTurnedOff(dropped)}`,
    // A content with packing off gets no profile of its own. It inherits the dropped twin's, so that later uploads
    // still find their reference.
    sql`INSERT OR IGNORE INTO profiles (content_id, sketch, traits)
        SELECT ${kept.id}, sketch, traits FROM profiles WHERE content_id = ${dropped.id} AND ${isTurnedOff(kept)}`,
    sql`UPDATE versions SET content_id = ${kept.id}
        WHERE rowid IN (SELECT rowid FROM versions WHERE content_id = ${dropped.id} LIMIT ${VERSIONS_PER_MERGE})`,
    sql`UPDATE contents SET reference_id = ${kept.id} WHERE reference_id = ${dropped.id}`,
    // A pin may keep the dropped twin alive. Retiring it makes the pinning job choose another reference.
    retire(dropped.id),
    ...RELEASE_UNUSED,
  ];
}
