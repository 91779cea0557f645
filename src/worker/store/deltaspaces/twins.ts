// Two contents of one bucket with the same digest are twins. One is kept, and takes over all the other holds.

import { guard, type Query, type Sql, type Step, sql } from "../../core/database.ts";
import { RELEASE_UNUSED, storedContentQuery } from "../contents.ts";
import type { Content, StoredContent } from "../model.ts";
import { outdated } from "../pack-queue/leases.ts";
import { retire } from "../pack-queue/repacks.ts";

/** A batch may run for 30 s. A twin that has more is found again, and merged further. */
const VERSIONS_PER_MERGE = 10_000;

/** Holds for a row of `contents` that must stay as it was uploaded, also while it is pending or has failed. */
export const IS_TURNED_OFF = sql`(status = 'turned-off' OR pack_ratio IS 0)`;

/** One that only a pin keeps alive is on its way out, and does not count. */
export function twinQuery({ id, bucketId, sha256, size }: Content): Query<StoredContent | null> {
  return storedContentQuery(sql`(SELECT twin.id FROM contents AS twin
    WHERE twin.bucket_id = ${bucketId} AND twin.sha256 = ${sha256} AND twin.size = ${size} AND twin.id <> ${id}
      AND twin.version_count + twin.dependent_count > 0 LIMIT 1)`);
}

/** `kept` has just been read and checked. Deltas fit either twin, since the bytes are the same. */
export function mergeSteps(kept: Content, dropped: Content): Step[] {
  const isTurnedOff = ({ id }: Content): Sql =>
    sql`EXISTS (SELECT 1 FROM contents LEFT JOIN jobs ON content_id = id
      WHERE id = ${id} AND (${IS_TURNED_OFF} OR max_ratio = 0))`;
  return [
    guard(
      sql`EXISTS (SELECT 1 FROM contents WHERE id = ${kept.id} AND damage IS NULL
        AND reference_id IS ${kept.referenceId} AND blobs ->> '$[0].id' IS ${kept.blobs[0]?.id ?? null})`,
      outdated,
    ),
    // An upload with packing turned off must not be packed by way of its twin's job, or of a later repack.
    sql`UPDATE jobs SET max_ratio = 0 WHERE content_id = ${kept.id} AND kind = 'pack' AND ${isTurnedOff(dropped)}`,
    sql`UPDATE contents SET pack_ratio = 0 WHERE id = ${kept.id} AND status = 'pending' AND ${isTurnedOff(dropped)}`,
    sql`UPDATE contents SET status = 'turned-off', status_detail = NULL
        WHERE id = ${kept.id} AND status NOT IN ('pending', 'packed') AND ${isTurnedOff(dropped)}`,
    // Its own job publishes no profile, and a series must not lose its reference to it.
    sql`INSERT OR IGNORE INTO profiles (content_id, sketch, traits)
        SELECT ${kept.id}, sketch, traits FROM profiles WHERE content_id = ${dropped.id} AND ${isTurnedOff(kept)}`,
    sql`UPDATE versions SET content_id = ${kept.id}
        WHERE rowid IN (SELECT rowid FROM versions WHERE content_id = ${dropped.id} LIMIT ${VERSIONS_PER_MERGE})`,
    sql`UPDATE contents SET reference_id = ${kept.id} WHERE reference_id = ${dropped.id}`,
    // A job that has pinned the dropped twin lets go of it at its next step.
    retire(dropped.id),
    ...RELEASE_UNUSED,
  ];
}
