// A remnant is a large folder that a rule has begun to delete and not finished. What is left still looks like a
// release, and must not displace a complete one from the newest N, so it is recorded in `keep_remnants`. The row is
// written with the cause "expiry", like the deletions, so that a recovery keeps or drops both together.

import { because } from "../../../core/change-log.ts";
import { json, mapQuery, type Query, rows, type Sql, type Step, sql } from "../../../core/database.ts";
import { PAST_ALL } from "../../../store/listing.ts";
import type { Bucket } from "../../../store/model.ts";
import { VISIBLE } from "../../../store/releases.ts";

/** Gives a look-up of each bucket's folders. `bucketIds` is a list or a SELECT. */
export function remnantsQuery(bucketIds: Sql): Query<(bucket: Bucket) => string[]> {
  const found = rows<{ bucketId: number; folder: string }>(
    sql`SELECT bucket_id AS bucketId, folder FROM keep_remnants WHERE bucket_id IN (${bucketIds})`,
  );
  return mapQuery(
    found,
    (list) => (bucket) => list.filter(({ bucketId }) => bucketId === bucket.id).map(({ folder }) => folder),
  );
}

/** Belongs in the commit that deletes from these releases. `unfinished` is the one of which something is left. */
export function remnantSteps(bucket: Bucket, releases: readonly string[], unfinished: string | null): Step[] {
  return because("expiry", [
    unfinished === null
      ? sql`DELETE FROM keep_remnants WHERE bucket_id = ${bucket.id} AND folder IN (SELECT value FROM json_each(${json(releases)}))`
      : sql`INSERT OR IGNORE INTO keep_remnants (bucket_id, folder, created_at)
          VALUES (${bucket.id}, ${unfinished}, ${Date.now()})`,
  ]);
}

/** Once a client has emptied a remnant, what is written there next is a new release. */
export function forgetEmptyRemnants(bucket: Bucket): Step[] {
  return because("expiry", [
    sql`DELETE FROM keep_remnants WHERE bucket_id = ${bucket.id} AND NOT EXISTS (
          SELECT 1 FROM versions INDEXED BY versions_visible
          WHERE bucket_id = ${bucket.id} AND ${VISIBLE} AND key >= folder AND key < folder || ${PAST_ALL})`,
  ]);
}
