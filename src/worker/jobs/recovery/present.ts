// Stages what only the present index has. The "carry" phase copies rows from its tables where the journal does not
// reach, and the "merge" phase applies the changes in its log that were never shipped.
//
// After a rollback, the index went on from an old state, unaware of the history in the journal. Its clients' writes
// are applied on top of that history. The work of its background jobs is dropped: maintenance has deleted no blobs
// for an index in that state, and the jobs will run again.

import {
  type Database,
  identifier,
  joinSql,
  json,
  rows,
  type Sql,
  type SqlValue,
  sql,
} from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { BUCKETS, CONTENTS, columnsOf, type Row, SAVED_TABLES, VERSIONS } from "../../core/tables.ts";
import { type Edit, editsOfChange } from "../../store/archive/edits.ts";
import type { Change } from "../../store/archive/pieces.ts";
import { changesQuery, LAST_CHANGE, stretchQuery } from "../../store/journal/changes.ts";
import { readTablePage } from "../../store/maintenance/table-pages.ts";
import type { BucketConfig } from "../../store/model.ts";
import { bucketColumn, matchBuckets } from "./buckets.ts";
import { addFinding } from "./findings.ts";
import { type LateEdit, lateLockEdits, mergeVersion } from "./late-versions.ts";
import { isStagedAs, stage, stagedQuery } from "./staging.ts";
import { type Move, NOTHING_TO_DO, type Recovery } from "./state.ts";

const CHANGES_PER_MOVE = 200;

/** Stages the contents of these versions, with their references, unless they are staged. */
function stageContentsOf(edits: readonly Edit[]): Sql {
  const ids = edits.flatMap(({ table, op, row }) =>
    table === VERSIONS && op !== "remove" ? (row.content_id ?? []) : [],
  );
  const own = sql`SELECT value FROM json_each(${json(ids)})`;
  const fields = columnsOf(CONTENTS)
    .filter((column) => column !== CONTENTS.large)
    .map((column) => sql`${column}, ${identifier(column)}`);
  return sql`INSERT OR IGNORE INTO restored (name, k1, k2, k3, row, large)
    SELECT ${CONTENTS.name}, id, 0, 0, json_object(${joinSql(fields, ", ")}), blobs FROM contents
    WHERE id IN (${own} UNION SELECT reference_id FROM contents WHERE id IN (${own}))`;
}

async function idsOf(db: Database, statement: Sql): Promise<Set<SqlValue>> {
  return new Set((await db.read(rows<{ id: SqlValue }>(statement))).map(({ id }) => id));
}

/** The cursor is a table's place in the list, and a key in that table. */
export async function carryPresentRows(
  { db }: Runtime,
  { bases, cursor, mergeAfter }: Recovery,
): Promise<Move> {
  const since = bases[0]?.carrySince ?? null;
  const [place, after]: [number, SqlValue[] | null] = cursor === "" ? [0, null] : JSON.parse(cursor);
  const table = SAVED_TABLES[place];
  if (since === null || !table) return NOTHING_TO_DO;

  const { rows: found, next } = await readTablePage(db, table, after);
  // A membership has no creation time, so its user's is used.
  const newUsers = await idsOf(
    db,
    sql`SELECT id FROM users WHERE ${table.key.includes("user_id")} AND created_at >= ${since}`,
  );
  // A bucket that was created late may have an id that the journal has for another. It is left to the "merge"
  // phase.
  const mergedBuckets = await idsOf(
    db,
    sql`SELECT row ->> 'id' AS id FROM changes WHERE seq > ${mergeAfter} AND name = 'buckets' AND op = 'insert'`,
  );
  const isRecent = (row: Row): boolean =>
    Number(row.created_at ?? row.modified_at ?? 0) >= since || newUsers.has(row.user_id ?? null);
  const wanted = found.filter((row) => isRecent(row) && !mergedBuckets.has(row[bucketColumn(table)] ?? null));
  const { steps, edits } = await matchBuckets(
    db,
    wanted.map((row) => ({ op: "fill", table, row })),
  );
  return {
    steps: [...steps, ...edits.map(stage), stageContentsOf(edits)],
    cursor: JSON.stringify(next ? [place, next] : [place + 1, null]),
  };
}

/** Updates to these columns are not merged. Jobs make them, or load.ts works them out again. */
const UPDATED_BY_JOBS = ["content_id", "is_latest", "superseded_at", "copies"];

function clientsEdits(change: Change): LateEdit[] {
  const { table, op, cause, changed = [] } = change;
  if (cause === "expiry" || table === "retirements" || (table === CONTENTS.name && op === "update"))
    return [];
  const byClients = changed.filter((column) => !UPDATED_BY_JOBS.includes(column));
  // `created_at` tells a bucket from another of the same name, and a finding needs the name.
  const edits = editsOfChange({
    ...change,
    changed: table === BUCKETS.name ? [...byClients, "created_at", "name"] : byClients,
  });
  return edits.map((edit) => ({ ...edit, change }));
}

/**
 * Finds uploads that both histories completed, with different parts. They share a content id, so only one can stay.
 */
async function findClashes(db: Database, edits: readonly Edit[]): Promise<string[]> {
  const clashes: string[] = [];
  for (const { table, row } of edits) {
    if (table !== CONTENTS || row.sha256 !== null) continue;
    const others = await db.read(
      stagedQuery(CONTENTS, sql`k1 = ${row.id ?? null} AND large <> ${row.blobs ?? null}`),
    );
    if (others.length > 0) clashes.push(String(row.id));
  }
  return clashes;
}

/**
 * A bucket's settings are one JSON value, so a late change to any of them replaces them all. That could lift a
 * public access block that the rolled-back index did not know of, so every switch of the staged block stays on.
 */
function patchBucket(edit: Edit, isSame: Sql): Sql[] {
  const { config, ...others } = edit.row;
  const withoutConfig = sql`${stage({ ...edit, row: others })} AND ${isSame}`;
  if (config === undefined) return [withoutConfig];
  const { publicAccessBlock: late }: BucketConfig = JSON.parse(String(config));
  const itself = sql`${isStagedAs(BUCKETS, others)} AND ${isSame}`;
  const lateOn = Object.fromEntries(Object.entries(late ?? {}).filter(([, isOn]) => isOn));
  const lifts = sql`EXISTS (SELECT 1 FROM json_each(large, '$.publicAccessBlock')
    WHERE value AND ${json(lateOn)} ->> key IS NULL)`;
  const both = sql`json_set(${config}, '$.publicAccessBlock', json_patch(large -> 'publicAccessBlock', ${json(lateOn)}))`;
  const detail =
    "Its settings were changed after the rollback, which would have lifted its public access block. The block is kept.";
  const isHeldBack = sql`EXISTS (SELECT 1 FROM restored WHERE ${itself} AND ${lifts})`;
  return [
    withoutConfig,
    addFinding("not-restored", { bucket: String(others.name) }, detail, isHeldBack),
    sql`UPDATE restored SET large = iif(${lifts}, ${both}, ${config}) WHERE ${itself}`,
  ];
}

/**
 * If the journal has another bucket of this name, that one keeps its settings and gains the late objects. A late
 * deletion is ignored if the staged bucket has objects.
 */
function mergeBucket(edit: Edit): Sql[] {
  const { op, row } = edit;
  const isSame = sql`row ->> 'created_at' = ${row.created_at ?? null}`;
  if (op === "patch") return patchBucket(edit, isSame);
  if (op === "remove") {
    const versions = sql`SELECT 1 FROM restored WHERE (name, k1) = (${VERSIONS.name}, ${row.id ?? null})`;
    return [
      sql`${stage(edit)} AND ${isSame} AND NOT EXISTS (${versions})`,
      // The next bucket of this name may get the same id, and must not inherit these uploads.
      sql`DELETE FROM restored WHERE name = 'uploads' AND row ->> 'bucket_id' = ${row.id ?? null}
        AND NOT EXISTS (SELECT 1 FROM restored WHERE ${isStagedAs(BUCKETS, row)})`,
    ];
  }
  const detail =
    "It was made again after the rollback. It has the objects of both, and the first one's settings.";
  const isOther = sql`EXISTS (SELECT 1 FROM restored WHERE ${isStagedAs(BUCKETS, row)} AND NOT ${isSame})`;
  return [
    stage({ ...edit, op: "fill" }),
    addFinding("not-restored", { bucket: String(row.name) }, detail, isOther),
  ];
}

/** The cursor is the last change that is done. */
export async function mergeUnshipped({ db }: Runtime, recovery: Recovery): Promise<Move> {
  const after = recovery.cursor === "" ? recovery.mergeAfter : Number(recovery.cursor);
  const { through } = await db.read(stretchQuery(after, LAST_CHANGE, CHANGES_PER_MOVE));
  if (through === after) return NOTHING_TO_DO;
  const changes = await db.read(changesQuery(after, through));
  const locked = await lateLockEdits(db, changes);
  const late = changes.flatMap((change) => [locked.get(change) ?? [], clientsEdits(change)].flat());
  const { steps, edits } = await matchBuckets(db, late);
  const clashes = [...recovery.clashes, ...(await findClashes(db, edits))];
  const merged = edits.flatMap((edit) => {
    if (edit.table === VERSIONS) return mergeVersion(edit, clashes);
    if (edit.table === BUCKETS) return mergeBucket(edit);
    return [stage(edit.table === CONTENTS ? { ...edit, op: "fill" } : edit)];
  });
  return {
    steps: [...steps, ...merged, stageContentsOf(edits)],
    cursor: String(through),
    change: { clashes },
  };
}
