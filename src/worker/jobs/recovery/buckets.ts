// Translates bucket ids. An index that was lost or rolled back may have given a new bucket an id that the journal
// has for another. So a row of the present index is matched to its staged bucket by the bucket's name.

import {
  combine,
  type Database,
  firstRow,
  json,
  rows,
  type Sql,
  type SqlValue,
  sql,
} from "../../core/database.ts";
import { BUCKETS, columnsOf, type Row, type SavedTable } from "../../core/tables.ts";
import type { Edit } from "../../store/archive/edits.ts";
import { columnList } from "../../store/maintenance/table-pages.ts";
import { stage } from "./staging.ts";

/** Includes the bucket ids of uploads: those outlive a deleted bucket for a while, and must not pass to a new one. */
const STAGED_IDS = sql`SELECT k1 AS id FROM restored WHERE name = 'buckets'
  UNION SELECT row ->> 'bucket_id' FROM restored WHERE name = 'uploads'`;

export function bucketColumn(table: SavedTable): string {
  return table === BUCKETS ? "id" : "bucket_id";
}

function bucketOf({ table, row }: Edit): SqlValue {
  return row[bucketColumn(table)] ?? null;
}

/** Pairs each of these ids with that of the staged bucket of the same name. The change log names deleted buckets. */
function namesakesOf(ids: SqlValue[]): Sql {
  const wanted = sql`SELECT value FROM json_each(${json(ids)})`;
  return sql`SELECT own.id, k1 AS stagedId FROM (
      SELECT id, name FROM buckets WHERE id IN (${wanted})
      UNION SELECT row ->> 'id', row ->> 'name' FROM changes WHERE name = 'buckets' AND row ->> 'id' IN (${wanted})
    ) AS own JOIN restored ON restored.name = 'buckets' AND restored.row ->> 'name' = own.name`;
}

/**
 * Gives the edits with staged bucket ids, and steps that must run before them. If edits add rows to a bucket whose
 * name is not staged, the steps stage that bucket, even if the journal has deleted it. Other edits to a bucket that
 * is not staged are dropped.
 */
export async function matchBuckets<Kind extends Edit>(
  db: Database,
  edits: readonly Kind[],
): Promise<{ steps: Sql[]; edits: Kind[] }> {
  const ids = [...new Set(edits.flatMap((edit) => bucketOf(edit) ?? []))];
  if (ids.length === 0) return { steps: [], edits: [...edits] };
  const namesakes = await db.read(rows<{ id: number; stagedId: number }>(namesakesOf(ids)));
  const stagedIds = new Map<SqlValue, SqlValue>(namesakes.map(({ id, stagedId }) => [id, stagedId]));

  const gaining = edits.filter(({ op }) => op === "put" || op === "fill").map(bucketOf);
  const missing = sql`SELECT value FROM json_each(${json(ids.filter((id) => gaining.includes(id) && !stagedIds.has(id)))})`;
  const { present, highest } = await db.read(
    combine({
      present: rows<Row & { taken: number }>(sql`SELECT ${columnList(columnsOf(BUCKETS))},
        id IN (${STAGED_IDS}) AS taken FROM buckets WHERE id IN (${missing})`),
      highest: firstRow<{
        id: number;
      }>(sql`SELECT max(id) AS id FROM (${STAGED_IDS} UNION SELECT id FROM buckets)
        WHERE EXISTS (${missing})`),
    }),
  );
  const steps = present.map(({ taken, ...row }, position) => {
    const id = taken ? (highest?.id ?? 0) + 1 + position : (row.id ?? null);
    stagedIds.set(row.id ?? null, id);
    return stage({ op: "put", table: BUCKETS, row: { ...row, id } });
  });

  const matched = edits.flatMap((edit) => {
    if (bucketOf(edit) === null) return edit;
    const id = stagedIds.get(bucketOf(edit));
    return id === undefined ? [] : { ...edit, row: { ...edit.row, [bucketColumn(edit.table)]: id } };
  });
  return { steps, edits: matched };
}
