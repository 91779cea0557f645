// Blobs that the recovered index does not know. R2 is listed once, and later phases work from the table.

import { json, type Query, rows, type Sql, sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { contentFolder } from "../../store/blobs/format.ts";
import {
  type ListedBlob,
  listBlobs,
  raiseHorizon,
  unknownBlobsQuery,
} from "../../store/maintenance/holdings.ts";
import { note } from "./findings.ts";
import { describe } from "./forms.ts";
import { isExact, type Move, type Recovery } from "./state.ts";

const FOLDERS_PER_MOVE = 50;

const LISTED_COLUMNS = sql`content_id AS contentId, blob_id AS blobId, stored, written_at AS writtenAt`;

/** Hands those that meet the condition to the collector. */
export function discardUnexplained(condition: Sql = sql`true`): Sql[] {
  return [
    sql`INSERT OR IGNORE INTO garbage (content_id, blob_id) SELECT content_id, blob_id FROM unexplained WHERE ${condition}`,
    sql`DELETE FROM unexplained WHERE ${condition}`,
  ];
}

/** Beside a sound content, further blobs are another form of the same bytes. */
const IS_SPARE_FORM = sql`EXISTS (SELECT 1 FROM contents AS own
  LEFT JOIN contents AS reference ON reference.id = own.reference_id
  WHERE own.id = content_id AND own.damage IS NULL AND reference.damage IS NULL)`;

const WAS_DELETED = sql`EXISTS (SELECT 1 FROM restored WHERE name = 'contents' AND k1 = content_id)`;

export async function surveyBlobs(runtime: Runtime, recovery: Recovery): Promise<Move> {
  const { blobs, next } = await listBlobs(runtime, recovery.cursor);
  const unknown = await runtime.db.read(unknownBlobsQuery(blobs));
  const listed = sql`json_each(${json(unknown.map((blob) => [blob.contentId, blob.blobId, blob.stored, blob.writtenAt]))})`;
  const steps = [
    // This refuses the commit of an upload that is still on its way with these blobs.
    raiseHorizon(unknown),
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
export async function accountForRest(runtime: Runtime, { cursor }: Recovery): Promise<Move> {
  const folders = await runtime.db.read(
    rows<ListedBlob & { count: number; bytes: number }>(sql`
      SELECT ${LISTED_COLUMNS}, count(*) AS count, sum(stored) AS bytes FROM unexplained
      WHERE content_id > ${cursor} GROUP BY content_id ORDER BY content_id LIMIT ${FOLDERS_PER_MOVE}`),
  );
  const steps: Sql[] = [];
  for (const folder of folders) {
    const { contentId, count, bytes } = folder;
    const description = await describe(runtime, folder);
    const where = `${contentFolder(contentId)} holds ${count} blobs of ${bytes} bytes that no record explains.`;
    steps.push(
      typeof description === "string"
        ? note("unexplained", { contentId }, `${where} ${description}`)
        : note("unexplained", { contentId, bucket: description.bucket, key: description.key }, where),
    );
  }
  return { steps, cursor: folders.at(-1)?.contentId ?? null };
}
