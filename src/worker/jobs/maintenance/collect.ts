// The collector: the only code that deletes a content's blobs. They are listed in `garbage` by triggers
// (`content_deleted`, `content_rewritten`, `part_deleted`, `job_deleted`, `job_restarted`), by sweep.ts, and after a
// refused commit (store/staging.ts). `stampGarbage` notes when each was first seen there. `collectGarbage` deletes it
// once the grace period has passed and both kept snapshots began after that stamp, so that no reader, snapshot or
// piece of the journal can still need it. The row is deleted after the blob, so a crash leaves no blob unlisted.

import type { Settings } from "../../../shared/settings.ts";
import { SECOND } from "../../../shared/time.ts";
import { firstRow, type Guard, mapQuery, type Query, rows, type Sql, sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { callR2 } from "../../store/blobs/r2.ts";
import { RELEASE_UNUSED } from "../../store/contents.ts";
import { type BlobName, blobKey, isHeld, namedBlobs } from "../../store/maintenance/known-blobs.ts";
import { SNAPSHOTS } from "../../store/maintenance/snapshots.ts";
import type { Progress } from "./step.ts";

const STAMPS_PER_ROUND = 5000;
/** What R2 deletes in one call. */
const BATCH_BLOBS = 1000;
const BATCHES_PER_ROUND = 5;

/** When the older of the two kept snapshots began. */
const SAVED_UP_TO = sql`coalesce(${SNAPSHOTS.text} ->> '$.previous.beganAt', 0)`;

/** The latest stamp whose grace period is over. */
function graceCutoff(settings: Settings): number {
  return Date.now() - settings.gcGraceSeconds * SECOND;
}

/** Whether some garbage is past its grace period, and waits only for newer snapshots. */
export function awaitsSnapshotQuery(settings: Settings): Query<boolean> {
  const found = firstRow(
    sql`SELECT 1 FROM garbage WHERE seen_at BETWEEN ${SAVED_UP_TO} AND ${graceCutoff(settings)} LIMIT 1`,
  );
  return mapQuery(found, (row) => row !== null);
}

/** Starts the grace period. A stamp is never earlier than the last snapshot's start, whatever the clock says. */
export async function stampGarbage({ db }: Runtime, trusted: Guard): Promise<Progress> {
  const stamped = await db.write(
    [trusted, ...RELEASE_UNUSED],
    rows(sql`
      UPDATE garbage SET seen_at = max(${Date.now()}, ${SNAPSHOTS.text} ->> 'lastBeganAt')
      WHERE (content_id, blob_id) IN
        (SELECT content_id, blob_id FROM garbage WHERE seen_at IS NULL LIMIT ${STAMPS_PER_ROUND})
      RETURNING 1`),
  );
  return { counts: { retired_blobs: stamped.length }, backlog: stamped.length === STAMPS_PER_ROUND };
}

function deleteGarbageRows(chosen: Sql): Sql {
  return sql`DELETE FROM garbage WHERE (content_id, blob_id) IN (SELECT content_id, blob_id FROM (${chosen}))`;
}

/** Gives the number deleted. A blob that turns out to be still in use is kept, and only taken off the list. */
async function deleteBlobs({ db, r2 }: Runtime, trusted: Guard, due: BlobName[]): Promise<number> {
  const unheld = await db.write(
    [trusted, deleteGarbageRows(sql`SELECT * FROM (${namedBlobs(due)}) WHERE ${isHeld(due)}`)],
    rows<BlobName>(sql`SELECT content_id AS contentId, blob_id AS blobId
      FROM (${namedBlobs(due)}) CROSS JOIN garbage USING (content_id, blob_id)`),
  );
  if (unheld.length === 0) return 0;
  await callR2(() => r2.delete(unheld.map(blobKey)));
  await db.write([deleteGarbageRows(namedBlobs(unheld))]);
  return unheld.length;
}

export async function collectGarbage(runtime: Runtime, trusted: Guard): Promise<Progress> {
  const dueQuery = rows<BlobName>(sql`
    SELECT content_id AS contentId, blob_id AS blobId FROM garbage
    WHERE seen_at <= min(${SAVED_UP_TO} - 1, ${graceCutoff(runtime.settings)})
    LIMIT ${BATCH_BLOBS}`);
  const counts = { deleted_blobs: 0 };
  for (let batch = 0; batch < BATCHES_PER_ROUND; batch++) {
    const due = await runtime.db.read(dueQuery);
    if (due.length > 0) counts.deleted_blobs += await deleteBlobs(runtime, trusted, due);
    if (due.length < BATCH_BLOBS) return { counts };
  }
  return { counts, backlog: true };
}
