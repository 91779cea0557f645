// The "wipe" and "load" phases: empty the real tables, then move the staged rows into them. The caller has halted
// the index and commits with the cause "recovery", so nothing is logged and locked versions can be wiped.
//
// Counters are not staged. The schema's triggers rebuild them as rows are inserted, which dictates the order:
// 1. Buckets: `bucket_created` adds the row in `usage` that the later triggers update.
// 2. For each version, its content's reference, then its content: `content_created` adds the stored size to `usage`
//    and counts a delta on its reference, and `content_keys_added` counts blobs by encryption key.
// 3. The version: `version_created` counts it on its content, which fires `content_counted` to update `usage`.
//
// A row inserted before the one that it counts on would update nothing, and raise no error. During the wipe,
// `content_deleted` and `part_deleted` list every blob as garbage, so `garbage` must be emptied last.

import { MiB } from "../../core/bytes.ts";
import {
  combine,
  type Database,
  identifier,
  joinSql,
  json,
  rows,
  type Sql,
  sql,
} from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import {
  BUCKETS,
  CONTENTS,
  GARBAGE,
  type Row,
  SAVED_TABLES,
  type SavedTable,
  savedTable,
  VERSIONS,
} from "../../core/tables.ts";
import { hasLock, type Newer, pick, settleBucket, settleVersion } from "../../store/archive/edits.ts";
import { storedSizeOf } from "../../store/blobs/format.ts";
import { bucketsByIdQuery } from "../../store/buckets.ts";
import { maxRatioFor, queueIfPending } from "../../store/contents.ts";
import { isHeld, namedBlobs } from "../../store/maintenance/known-blobs.ts";
import { columnList, deleteFirstPage, valueList } from "../../store/maintenance/table-pages.ts";
import { takeWithin } from "../../store/maintenance/take-within.ts";
import type { Bucket } from "../../store/model.ts";
import { markCopiesUnsure } from "../../store/replication/copies.ts";
import { addFinding } from "./findings.ts";
import { stage, stagedQuery } from "./staging.ts";
import type { Move, Recovery } from "./state.ts";

/** A version takes up to seven statements, and a batch may run for 30 s. */
const ROWS_PER_MOVE = 500;
const BYTES_PER_MOVE = MiB;

/** Children go before their parents, so that no delete cascades to many rows. */
const WIPED = [...SAVED_TABLES.filter((table) => table !== GARBAGE).toReversed(), GARBAGE];
/**
 * A content is loaded with the first version that needs it. Contents that no version needs stay staged, which tells
 * unexplained.ts that they were deleted.
 */
const LOADED = SAVED_TABLES.filter((table) => table !== CONTENTS);

const NO_REFERENCE =
  "Stored data is damaged: its reference is gone. Uploading the same bytes again repairs it.";

/** The cursor is a table's place in the list. */
export async function wipeTables({ db }: Runtime, { cursor }: Recovery): Promise<Move> {
  const change = { isPartial: true };
  for (let place = Number(cursor); place < WIPED.length; place++) {
    const table = WIPED[place];
    const step = table && (await deleteFirstPage(db, table));
    if (step) return { steps: [step], cursor: String(place), change };
  }
  return { steps: [sql`DELETE FROM deleted_buckets`], cursor: null, change };
}

/** Inserts nothing if a row that this one refers to is missing. */
function insertRow(table: SavedTable, row: Row): Sql {
  const parents = Object.entries(table.parents ?? {}).flatMap(([column, name]) => {
    const [key = ""] = savedTable(name)?.key ?? [];
    const value = row[column] ?? null;
    return value === null
      ? []
      : sql`EXISTS (SELECT 1 FROM ${identifier(name)} WHERE ${identifier(key)} = ${value})`;
  });
  return sql`INSERT INTO ${identifier(table.name)} (${columnList(Object.keys(row))})
    SELECT ${valueList(Object.values(row))} WHERE ${joinSql([sql`true`, ...parents], " AND ")}`;
}

function insertGarbage(list: Row[]): Sql {
  const names = list.map((row) => ({ contentId: String(row.content_id), blobId: String(row.blob_id) }));
  return sql`INSERT OR IGNORE INTO garbage (content_id, blob_id)
    SELECT content_id, blob_id FROM (${namedBlobs(names)}) WHERE NOT ${isHeld(names)}`;
}

/** The next staged rows of a table, within a move's size limit. A version's size includes its content and reference. */
async function nextRows(db: Database, table: SavedTable, limit: number): Promise<Row[]> {
  const contentWith = (alias: Sql, id: Sql): Sql =>
    sql`LEFT JOIN restored AS ${alias} ON ${table === VERSIONS} AND ${alias}.name = 'contents' AND ${alias}.k1 = ${id}`;
  const weights = await db.read(
    rows<{ bytes: number }>(sql`
      SELECT octet_length(own.row) + coalesce(octet_length(own.large), 0) + coalesce(octet_length(content.large), 0)
        + coalesce(octet_length(reference.large), 0) AS bytes
      FROM restored AS own ${contentWith(sql`content`, sql`own.row ->> 'content_id'`)}
      ${contentWith(sql`reference`, sql`content.row ->> 'reference_id'`)}
      WHERE own.name = ${table.name} ORDER BY own.k1, own.k2, own.k3 LIMIT ${limit}`),
  );
  const count = takeWithin(weights, BYTES_PER_MOVE, ({ bytes }) => bytes).length;
  return count === 0 ? [] : db.read(stagedQuery(table, sql`true ORDER BY k1, k2, k3 LIMIT ${count}`));
}

/** The contents that a page of versions needs. Each is either staged or loaded. */
interface Contents {
  staged: Map<unknown, Row>;
  /** Whether each is whole. */
  loaded: Map<unknown, boolean>;
}

async function contentsFor(db: Database, versions: Row[]): Promise<Contents> {
  const own = sql`SELECT value FROM json_each(${json(versions.map((row) => row.content_id))})`;
  const all = sql`${own} UNION SELECT row ->> 'reference_id' FROM restored WHERE name = 'contents' AND k1 IN (${own})`;
  const { staged, loaded } = await db.read(
    combine({
      staged: stagedQuery(CONTENTS, sql`k1 IN (${all})`),
      loaded: rows<{ id: string; whole: number }>(
        sql`SELECT id, reference_id IS NULL AS whole FROM contents WHERE id IN (${all})`,
      ),
    }),
  );
  return {
    staged: new Map(staged.map((row) => [row.id, row])),
    loaded: new Map(loaded.map(({ id, whole }) => [id, whole === 1])),
  };
}

/** Inserts a content, after its reference. A delta whose reference is missing is inserted as damaged. */
function loadContent(runtime: Runtime, contents: Contents, id: unknown, bucket: Bucket, key: string): Sql[] {
  const { staged, loaded } = contents;
  const found = staged.get(id);
  if (!found || loaded.has(id)) return [];
  const referenceId = found.reference_id ?? null;
  const hasReference =
    referenceId === null || (loaded.get(referenceId) ?? staged.get(referenceId)?.reference_id === null);
  const row = hasReference
    ? found
    : { ...found, status: "failed", reference_id: null, damage: NO_REFERENCE, blobs: "[]" };
  loaded.set(id, row.reference_id === null);
  const storedSize = storedSizeOf(JSON.parse(String(row.blobs)));
  return [
    ...loadContent(runtime, contents, row.reference_id, bucket, key),
    insertRow(CONTENTS, { ...row, bucket_id: bucket.id, stored_size: storedSize }),
    ...(row.status === "pending"
      ? [queueIfPending(String(id), key, maxRatioFor(runtime.settings, bucket))]
      : []),
    stage({ op: "remove", table: CONTENTS, row }),
  ];
}

interface Loaded {
  steps: Sql[];
  newer: Newer | null;
  /** Some version had no bucket or no content. */
  hasHoles: boolean;
}

async function loadVersions(runtime: Runtime, list: Row[], before: Newer | null): Promise<Loaded> {
  const contents = await contentsFor(runtime.db, list);
  const buckets = await runtime.db.read(
    bucketsByIdQuery([...new Set(list.map((row) => Number(row.bucket_id)))]),
  );
  const result: Loaded = { steps: [], newer: before, hasHoles: false };
  for (const row of list) {
    const { content_id: id } = row;
    const key = String(row.key);
    const bucket = buckets.find((one) => one.id === row.bucket_id);
    if (!bucket || (id !== null && !contents.staged.has(id) && !contents.loaded.has(id))) {
      const detail = `The record of its ${bucket ? "stored bytes" : "bucket"} could not be read.`;
      result.steps.push(addFinding("lost", { bucket: bucket?.name, key }, detail));
      result.hasHoles = true;
      continue;
    }
    // The bucket may have the settings of an earlier one of its name. Without versioning, a write would replace the
    // locked version.
    if (hasLock(row) && !bucket.objectLock)
      result.steps.push(
        sql`UPDATE buckets SET versioning = 'Enabled', object_lock = '{}' WHERE id = ${bucket.id}`,
      );
    const { settled, newer } = settleVersion(markCopiesUnsure(row), result.newer);
    result.newer = newer;
    if (settled)
      result.steps.push(...loadContent(runtime, contents, id, bucket, key), insertRow(VERSIONS, settled));
  }
  return result;
}

/** The cursor is a table's place in `LOADED`, and what `settleVersion` has to remember of the last version. */
export async function loadTables(
  runtime: Runtime,
  { cursor, singleMoves, hasHoles }: Recovery,
): Promise<Move> {
  const [start, before]: [number, Newer | null] = cursor === "" ? [0, null] : JSON.parse(cursor);
  for (const [place, table] of [...LOADED.entries()].slice(start)) {
    const list = await nextRows(runtime.db, table, singleMoves > 0 ? 1 : ROWS_PER_MOVE);
    const [first] = list;
    if (!first) continue;
    const plain = (): Sql[] =>
      table === GARBAGE
        ? [insertGarbage(list)]
        : list.map((row) => insertRow(table, table === BUCKETS ? settleBucket(row) : row));
    const loaded =
      table === VERSIONS
        ? await loadVersions(runtime, list, before)
        : { steps: plain(), newer: null, hasHoles };
    const unstage = list.map((row) => stage({ op: "remove", table, row }));
    const move = {
      steps: [...loaded.steps, ...unstage],
      cursor: JSON.stringify([place, loaded.newer]),
      change: { hasHoles: hasHoles || loaded.hasHoles, singleMoves: Math.max(0, singleMoves - 1) },
    };
    // If the index refuses the move, its rows are retried one by one, and the row at fault is reported and dropped.
    if (list.length > 1)
      return { ...move, ifRefused: () => ({ steps: [], cursor, change: { singleMoves: list.length } }) };
    const label = Object.values(pick(first, first.name ? ["name"] : table.key)).join(" ");
    const ifRefused = (reason: string): Move => ({
      steps: [...unstage, addFinding("not-restored", {}, `${label} in ${table.name}: ${reason}`)],
      cursor,
      change: { ...move.change, hasHoles: hasHoles || table === VERSIONS },
    });
    return { ...move, ifRefused };
  }
  return { steps: [], cursor: null };
}
