// Blobs in R2 that the recovered index does not know. The "survey" phase lists R2 once and puts them in the table
// `unexplained`. The salvage phases use what they can, and the "account" phase reports the rest.

import { json, type Query, rows, type Sql, sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { contentFolder } from "../../store/blobs/format.ts";
import {
  type ListedBlob,
  listBlobs,
  raiseSweepHorizon,
  unknownBlobsQuery,
} from "../../store/maintenance/known-blobs.ts";
import { addFinding } from "./findings.ts";
import { inspectBlob } from "./forms.ts";
import { isExact, type Move, type Recovery } from "./state.ts";

const FOLDERS_PER_MOVE = 50;

const LISTED_COLUMNS = sql`content_id AS contentId, blob_id AS blobId, stored, written_at AS writtenAt`;

/** Moves the unexplained blobs that meet the condition to `garbage`, for the collector to delete. */
export function discardUnexplained(condition: Sql = sql`true`): Sql[] {
  return [
    sql`INSERT OR IGNORE INTO garbage (content_id, blob_id) SELECT content_id, blob_id FROM unexplained WHERE ${condition}`,
    sql`DELETE FROM unexplained WHERE ${condition}`,
  ];
}

/** The folder's content is undamaged, so its other blobs are only a spare form of the same bytes. */
const IS_SPARE_FORM = sql`EXISTS (SELECT 1 FROM contents AS own
  LEFT JOIN contents AS reference ON reference.id = own.reference_id
  WHERE own.id = content_id AND own.damage IS NULL AND reference.damage IS NULL)`;

/** load.ts leaves a content staged if no version needs it. */
const WAS_DELETED = sql`EXISTS (SELECT 1 FROM restored WHERE name = 'contents' AND k1 = content_id)`;

export async function listUnexplained(runtime: Runtime, recovery: Recovery): Promise<Move> {
  const { blobs, next } = await listBlobs(runtime, recovery.cursor);
  const unknown = await runtime.db.read(unknownBlobsQuery(blobs));
  const listed = sql`json_each(${json(unknown.map((blob) => [blob.contentId, blob.blobId, blob.stored, blob.writtenAt]))})`;
  const steps = [
    // An upload that has written these blobs but not yet committed is refused from now on.
    raiseSweepHorizon(unknown),
    sql`INSERT INTO unexplained (content_id, blob_id, stored, written_at)
        SELECT value ->> 0, value ->> 1, value ->> 2, value ->> 3 FROM ${listed}`,
    ...discardUnexplained(
      sql`content_id IN (SELECT value ->> 0 FROM ${listed})
        AND (${IS_SPARE_FORM} OR ${isExact(recovery)} AND ${WAS_DELETED})`,
    ),
  ];
  return { steps, cursor: next };
}

/** The blobs of the first folder after `after` that meets the condition. */
export function nextFolderQuery(after: string, condition: Sql): Query<ListedBlob[]> {
  return rows(sql`SELECT ${LISTED_COLUMNS} FROM unexplained WHERE content_id =
    (SELECT content_id FROM unexplained WHERE content_id > ${after} AND ${condition} ORDER BY content_id LIMIT 1)`);
}

/** One finding for each folder that is left. */
export async function reportUnexplained(runtime: Runtime, { cursor }: Recovery): Promise<Move> {
  const folders = await runtime.db.read(
    rows<ListedBlob & { count: number; bytes: number }>(sql`
      SELECT ${LISTED_COLUMNS}, count(*) AS count, sum(stored) AS bytes FROM unexplained
      WHERE content_id > ${cursor} GROUP BY content_id ORDER BY content_id LIMIT ${FOLDERS_PER_MOVE}`),
  );
  const steps: Sql[] = [];
  for (const folder of folders) {
    const { contentId, count, bytes } = folder;
    const inspection = await inspectBlob(runtime, folder);
    const where = `${contentFolder(contentId)} holds ${count} R2 objects of ${bytes} bytes that no record explains.`;
    steps.push(
      "fault" in inspection
        ? addFinding("unexplained", { contentId }, `${where} ${inspection.fault}`)
        : addFinding(
            "unexplained",
            { contentId, bucket: inspection.blob.bucket, key: inspection.blob.key },
            where,
          ),
    );
  }
  return { steps, cursor: folders.at(-1)?.contentId ?? null };
}
