// An index that was lost or rolled back gives out ids of buckets that the journal has given to others. So rows of
// the present index find their bucket among the staged ones by its name.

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

/** Uploads outlast their bucket for a while, and must not pass to another. */
const STAGED_IDS = sql`SELECT k1 AS id FROM restored WHERE name = 'buckets'
  UNION SELECT row ->> 'bucket_id' FROM restored WHERE name = 'uploads'`;

export function bucketColumn(table: SavedTable): string {
  return table === BUCKETS ? "id" : "bucket_id";
}

function bucketOf({ table, row }: Edit): SqlValue {
  return row[bucketColumn(table)] ?? null;
}

/** Each of these ids whose bucket, be it deleted by now, has a staged namesake. */
function namesakesOf(ids: SqlValue[]): Sql {
  const wanted = sql`SELECT value FROM json_each(${json(ids)})`;
  return sql`SELECT own.id, k1 AS stagedId FROM (
      SELECT id, name FROM buckets WHERE id IN (${wanted})
      UNION SELECT row ->> 'id', row ->> 'name' FROM changes WHERE name = 'buckets' AND row ->> 'id' IN (${wanted})
    ) AS own JOIN restored ON restored.name = 'buckets' AND restored.row ->> 'name' = own.name`;
}

/**
 * Gives the edits with staged ids, and steps that come first. Those stage a bucket that gains rows and has no
 * namesake, even if the journal has deleted it. Edits to any other bucket are left out.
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
