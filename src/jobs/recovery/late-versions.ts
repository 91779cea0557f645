// Merges what clients did to versions after a rollback. Both histories have acknowledged locks, and each was blind
// to the other's. So a late write takes effect only as far as the staged lock would have let it at the time, and a
// version that was locked late comes back even if the journal has deleted it.

import { type Database, joinSql, json, rows, type Sql, sql } from "../../core/database.ts";
import { columnsOf, type Row, VERSIONS } from "../../core/tables.ts";
import { type Edit, pick } from "../../store/archive/edits.ts";
import type { Change } from "../../store/archive/pieces.ts";
import { IS_LOCKED, isLocked, mayReplace } from "../../store/retention.ts";
import { columnList } from "../../store/upkeep/table-pages.ts";
import { note } from "./findings.ts";
import { isStagedAs, stage } from "./staging.ts";

/** An edit, and the change of the present index that it stems from. */
export interface LateEdit extends Edit {
  change: Change;
}

const LOCK_COLUMNS = ["retention", "legal_hold"];
const STAGED_RETENTION = sql`row ->> 'retention'`;

/** Edits that stage the versions whose lock these changes set, and which are still locked. They lack `attributes`. */
export async function lockedLate(db: Database, changes: readonly Change[]): Promise<Map<Change, LateEdit>> {
  const locking = changes.filter(
    ({ table, changed = [] }) =>
      table === VERSIONS.name && changed.some((name) => LOCK_COLUMNS.includes(name)),
  );
  if (locking.length === 0) return new Map();
  const names = json(locking.map(({ row }) => VERSIONS.key.map((column) => row[column])));
  const isNamed = VERSIONS.key.map(
    (column, place) => sql`${columnList([column])} = name ->> ${`$[${place}]`}`,
  );
  const found = await db.read(
    rows<Row & { position: number }>(sql`
      SELECT position, ${columnList(columnsOf(VERSIONS).filter((column) => column !== VERSIONS.large))}
      FROM (SELECT key AS position, value AS name FROM json_each(${names})) CROSS JOIN versions
      WHERE ${joinSql(isNamed, " AND ")} AND ${IS_LOCKED}`),
  );
  const edits = new Map<Change, LateEdit>();
  for (const { position, ...present } of found) {
    const change = locking[position];
    if (change)
      edits.set(change, {
        op: "fill",
        table: VERSIONS,
        row: { ...present, ...pick(change.row, LOCK_COLUMNS) },
        change,
      });
  }
  return edits;
}

function wasLocked({ change }: LateEdit): Sql {
  return isLocked(STAGED_RETENTION, sql`row ->> 'legal_hold'`, sql`${change.at}`);
}

function noteIf(condition: Sql, { row }: LateEdit, detail: string): Sql {
  const when = sql`EXISTS (SELECT 1 FROM restored WHERE ${condition})`;
  return note("not-restored", { key: String(row.key) }, detail, when);
}

function nullVersionsOf({ row: { bucket_id = null, key = null } }: LateEdit): Sql {
  return sql`(name, k1, k2) = (${VERSIONS.name}, ${bucket_id}, ${key}) AND row ->> 'is_null'`;
}

/** A locked null version cannot be replaced, and keeps its id. So its rival gets an id of its own. */
function sparingLockedNull(edit: LateEdit): Sql[] {
  if (!edit.change.row.is_null) return [];
  const [nulls, locked] = [nullVersionsOf(edit), wasLocked(edit)];
  return [
    sql`UPDATE restored SET row = json_set(row, '$.is_null', 0)
        WHERE ${nulls} AND NOT ${locked} AND EXISTS (SELECT 1 FROM restored WHERE ${nulls} AND ${locked})`,
  ];
}

function remove(edit: LateEdit, clashes: readonly string[]): Sql[] {
  const itself = isStagedAs(VERSIONS, edit.row);
  // The client named the null version, whichever that has become in the journal.
  const nullVersion = sql`${nullVersionsOf(edit)}
    AND coalesce(row ->> 'content_id', '') NOT IN (SELECT value FROM json_each(${json(clashes)}))`;
  const named = edit.row.is_null ? sql`(${itself} OR (${nullVersion}))` : itself;
  const detail =
    "A version was deleted or replaced after the rollback. It had been locked before, so it is kept.";
  return [
    noteIf(sql`${named} AND ${wasLocked(edit)}`, edit, detail),
    sql`DELETE FROM restored WHERE ${named} AND NOT ${wasLocked(edit)}`,
  ];
}

function put(edit: LateEdit): Sql[] {
  const itself = isStagedAs(VERSIONS, edit.row);
  const isOther = sql`row ->> 'modified_at' <> ${edit.row.modified_at ?? null} OR row ->> 'etag' <> ${edit.row.etag ?? null}`;
  return [
    sql`DELETE FROM restored WHERE ${itself} AND NOT ${wasLocked(edit)}`,
    noteIf(
      sql`${itself} AND (${isOther})`,
      edit,
      "A write after the rollback got the id of a locked version.",
    ),
    stage({ ...edit, op: "fill" }),
  ];
}

function bringBack(edit: LateEdit): Sql[] {
  const { bucket_id = null, key = null, seq = null } = edit.change.row;
  return [
    stage(edit),
    sql`UPDATE restored
        SET large = (SELECT attributes FROM versions WHERE (bucket_id, key, seq) = (${bucket_id}, ${key}, ${seq}))
        WHERE ${isStagedAs(VERSIONS, edit.row)} AND large IS NULL`,
  ];
}

/** Where the staged retention would have refused the late one, the version gets the stricter mode and the later date. */
function patchRetention(edit: LateEdit, retention: string | null): Sql[] {
  const { at, cause } = edit.change;
  const [staged, late] = [STAGED_RETENTION, sql`${retention}`];
  const itself = isStagedAs(VERSIONS, edit.row);
  const isAllowed = mayReplace(staged, late, cause === "bypass", sql`${at}`);
  const both = sql`json_set(json_patch(coalesce(${late}, '{}'), ${staged}),
    '$.until', max(${staged} ->> 'until', coalesce(${late} ->> 'until', 0)),
    '$.mode', iif(${late} ->> 'mode' IS 'COMPLIANCE', 'COMPLIANCE', ${staged} ->> 'mode'))`;
  const detail =
    "Its retention was changed after the rollback, and would have become weaker. It has the stricter of both.";
  return [
    noteIf(sql`${itself} AND NOT ${isAllowed}`, edit, detail),
    // Text that a JSON function made would be nested, unless copied.
    sql`UPDATE restored SET row = json_set(row, '$.retention', iif(${isAllowed}, ${late}, ${both} || '')) WHERE ${itself}`,
  ];
}

function patch(edit: LateEdit): Sql[] {
  const { retention, ...others } = edit.row;
  const lockSteps =
    retention === undefined ? [] : patchRetention(edit, retention === null ? null : String(retention));
  return [stage({ ...edit, row: others }), ...lockSteps];
}

/** `clashes` are uploads that both histories completed. */
export function mergeVersion(edit: LateEdit, clashes: readonly string[]): Sql[] {
  const { op, row } = edit;
  if (op === "remove") return remove(edit, clashes);
  if (op !== "patch" && clashes.includes(String(row.content_id))) {
    const detail = "Its upload was completed before the rollback and again after it. The first one counts.";
    return op === "put" ? [note("not-restored", { key: String(row.key) }, detail)] : [];
  }
  return [...{ put, fill: bringBack, patch }[op](edit), ...sparingLockedNull(edit)];
}
