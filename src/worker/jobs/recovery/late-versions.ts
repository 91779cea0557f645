// The part of the "merge" phase that applies late writes to the staged versions. After a rollback there are two
// histories: the journal's, and the present index's. Each may have acknowledged an Object Lock that the other did
// not know of, and both must be honoured. So:
// - a late write takes effect only as far as the staged version's lock would have allowed at that time;
// - a version that was locked late is restored, even if the journal has deleted it.
//
// All statements work on `restored`, which has no triggers. Their order matters: each tests the staged row as the
// one before has left it, so a finding comes before the delete or update that it reports on.

import { type Database, json, rows, type Sql, sql } from "../../core/database.ts";
import { columnsOf, type Row, VERSIONS } from "../../core/tables.ts";
import { type Edit, pick } from "../../store/archive/edits.ts";
import type { Change } from "../../store/archive/pieces.ts";
import { columnList } from "../../store/maintenance/table-pages.ts";
import { isLocked, mayReplace } from "../../store/retention.ts";
import { addFinding } from "./findings.ts";
import { isStagedAs, stage } from "./staging.ts";

/** An edit, and the change of the present index that it stems from. */
export interface LateEdit extends Edit {
  change: Change;
}

const LOCK_COLUMNS = ["retention", "legal_hold"];
const STAGED_RETENTION = sql`row ->> 'retention'`;

/**
 * For each change that left a version locked, an edit that stages that version, if the present index still has it.
 * The edits lack the large column `attributes`, which `restoreLocked` copies.
 */
export async function lateLockEdits(
  db: Database,
  changes: readonly Change[],
): Promise<Map<Change, LateEdit>> {
  const locking = changes.filter(
    ({ table, changed = [] }) =>
      table === VERSIONS.name && changed.some((name) => LOCK_COLUMNS.includes(name)),
  );
  if (locking.length === 0) return new Map();
  const late = json(locking.map(({ at, row }) => ({ at, ...pick(row, [...VERSIONS.key, ...LOCK_COLUMNS]) })));
  const found = await db.read(
    rows<Row & { position: number }>(sql`
      SELECT position, ${columnList(columnsOf(VERSIONS).filter((column) => column !== VERSIONS.large))}
      FROM (SELECT key AS position, value AS late FROM json_each(${late})) CROSS JOIN versions
      WHERE (bucket_id, key, seq) = (late ->> 'bucket_id', late ->> 'key', late ->> 'seq')
        AND ${isLocked(sql`late ->> 'retention'`, sql`late ->> 'legal_hold'`, sql`late ->> 'at'`)}`),
  );
  const edits = new Map<Change, LateEdit>();
  for (const { position, ...present } of found) {
    const change = locking[position];
    if (!change) continue;
    const row = { ...present, ...pick(change.row, LOCK_COLUMNS) };
    edits.set(change, { op: "fill", table: VERSIONS, row, change });
  }
  return edits;
}

function wasLocked({ change }: LateEdit): Sql {
  return isLocked(STAGED_RETENTION, sql`row ->> 'legal_hold'`, sql`${change.at}`);
}

function addFindingIf(condition: Sql, { row }: LateEdit, detail: string): Sql {
  const when = sql`EXISTS (SELECT 1 FROM restored WHERE ${condition})`;
  return addFinding("not-restored", { key: String(row.key) }, detail, when);
}

function nullVersionsOf({ row: { bucket_id = null, key = null } }: LateEdit): Sql {
  return sql`(name, k1, k2) = (${VERSIONS.name}, ${bucket_id}, ${key}) AND row ->> 'is_null'`;
}

/** Excludes versions of an upload that both histories completed. For those, the journal's version is kept. */
function notAmong(clashes: readonly string[]): Sql {
  return sql`coalesce(row ->> 'content_id', '') NOT IN (SELECT value FROM json_each(${json(clashes)}))`;
}

/**
 * Makes sure that the key has only one null version, now that this one has been staged.
 * 1. If another null version is locked, the new one gets a version id instead.
 * 2. Otherwise, if the new one is locked, the others get version ids.
 * 3. Otherwise, the new one replaces those that are older.
 */
function settleNullVersion(edit: LateEdit, clashes: readonly string[]): Sql[] {
  if (!edit.row.is_null) return [];
  const [itself, locked] = [isStagedAs(VERSIONS, edit.row), wasLocked(edit)];
  const others = sql`${nullVersionsOf(edit)} AND NOT ${itself}`;
  const giveId = (which: Sql, rival: Sql): Sql => sql`UPDATE restored SET row = json_set(row, '$.is_null', 0)
    WHERE ${which} AND EXISTS (SELECT 1 FROM restored WHERE ${rival} AND ${locked})`;
  return [
    giveId(itself, others),
    giveId(others, sql`${itself} AND row ->> 'is_null'`),
    sql`DELETE FROM restored
        WHERE ${others} AND NOT ${locked} AND row ->> 'seq' < ${edit.row.seq ?? null} AND ${notAmong(clashes)}
          AND EXISTS (SELECT 1 FROM restored WHERE ${itself} AND row ->> 'is_null')`,
  ];
}

function remove(edit: LateEdit, clashes: readonly string[]): Sql[] {
  const itself = isStagedAs(VERSIONS, edit.row);
  // The client deleted "the null version", which in the journal's history may be another row.
  const named = edit.row.is_null
    ? sql`(${itself} OR (${nullVersionsOf(edit)} AND ${notAmong(clashes)}))`
    : itself;
  const detail =
    "A version was deleted or replaced after the rollback. It had been locked before, so it is kept.";
  return [
    addFindingIf(sql`${named} AND ${wasLocked(edit)}`, edit, detail),
    sql`DELETE FROM restored WHERE ${named} AND NOT ${wasLocked(edit)}`,
  ];
}

function put(edit: LateEdit): Sql[] {
  const itself = isStagedAs(VERSIONS, edit.row);
  const isOther = sql`row ->> 'modified_at' <> ${edit.row.modified_at ?? null} OR row ->> 'etag' <> ${edit.row.etag ?? null}`;
  return [
    sql`DELETE FROM restored WHERE ${itself} AND NOT ${wasLocked(edit)}`,
    addFindingIf(
      sql`${itself} AND (${isOther})`,
      edit,
      "A write after the rollback got the id of a locked version.",
    ),
    stage({ ...edit, op: "fill" }),
  ];
}

function restoreLocked(edit: LateEdit): Sql[] {
  const { bucket_id = null, key = null, seq = null } = edit.change.row;
  return [
    stage(edit),
    sql`UPDATE restored
        SET large = (SELECT attributes FROM versions WHERE (bucket_id, key, seq) = (${bucket_id}, ${key}, ${seq}))
        WHERE ${isStagedAs(VERSIONS, edit.row)} AND large IS NULL`,
  ];
}

/**
 * Applies a late change of retention. If the staged retention would have refused it, the version gets the stricter
 * mode and the later date of the two. A staged event hold is ended only by an explicit release, even with a bypass:
 * the client may not have known of the hold.
 */
function patchRetention(edit: LateEdit, retention: string | null): Sql[] {
  const { at, cause } = edit.change;
  const [staged, late] = [STAGED_RETENTION, sql`${retention}`];
  const itself = isStagedAs(VERSIONS, edit.row);
  const hold = sql`${staged} -> 'eventHold'`;
  const isAllowed = sql`(${mayReplace(staged, late, cause === "bypass", sql`${at}`)}
    AND (${hold} IS NULL OR coalesce(${late} -> 'eventHold', ${late} -> 'released') IS NOT NULL))`;
  const both = sql`json_set(json_patch(coalesce(${late}, '{}'), ${staged}),
    '$.until', max(${staged} ->> 'until', coalesce(${late} ->> 'until', 0)),
    '$.mode', iif(${late} ->> 'mode' IS 'COMPLIANCE', 'COMPLIANCE', ${staged} ->> 'mode'))`;
  const detail =
    "Its retention was changed after the rollback, and would have become weaker. It has the stricter of both.";
  return [
    addFindingIf(sql`${itself} AND NOT ${isAllowed}`, edit, detail),
    // `|| ''` makes it plain text. SQLite would otherwise nest the result of a JSON function as an object.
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
  if (op === "patch") return patch(edit);
  if (clashes.includes(String(row.content_id))) {
    const detail = "Its upload was completed before the rollback and again after it. The first one counts.";
    return op === "put" ? [addFinding("not-restored", { key: String(row.key) }, detail)] : [];
  }
  return [...(op === "put" ? put(edit) : restoreLocked(edit)), ...settleNullVersion(edit, clashes)];
}
