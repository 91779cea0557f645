// Reading the index a page at a time. Pages are read at different moments, so each stands on its own.

import { MiB } from "../../core/bytes.ts";
import {
  combine,
  type Database,
  joinSql,
  mapQuery,
  type Query,
  rows,
  type Sql,
  type SqlValue,
  sql,
} from "../../core/database.ts";
import type { Row, RunningSnapshot, SnapshotPage } from "./snapshots.ts";
import { takeWithin } from "./within.ts";

/** A table that is saved row for row. */
export interface SavedTable {
  name: string;
  key: string[];
  /** Low where a row may be large. */
  pageRows: number;
}

/** Sessions, lock-outs and the audit log are left out. A table comes after those that it refers to. */
export const IDENTITY_TABLES: SavedTable[] = [
  { name: "users", key: ["id"], pageRows: 100 },
  { name: "user_groups", key: ["name"], pageRows: 100 },
  { name: "memberships", key: ["user_id", "group_name"], pageRows: 1000 },
  { name: "access_keys", key: ["id"], pageRows: 1000 },
  { name: "providers", key: ["id"], pageRows: 100 },
  { name: "identities", key: ["id"], pageRows: 1000 },
  { name: "mapping_rules", key: ["position"], pageRows: 100 },
];

const VERSIONS: SavedTable = { name: "versions", key: ["bucket_id", "key", "seq"], pageRows: 1000 };

/** Garbage comes last, so that it explains the blobs of whatever was deleted before its page was read. */
export const SAVED_TABLES: SavedTable[] = [
  ...IDENTITY_TABLES,
  { name: "buckets", key: ["id"], pageRows: 20 },
  VERSIONS,
  { name: "garbage", key: ["content_id", "blob_id"], pageRows: 1000 },
];

/** A page of versions ends early once its lists of parts, blobs and metadata take this much. */
const PAGE_BYTES = MiB;

export interface ReadPage {
  page: SnapshotPage;
  rowCount: number;
  /** The key of the last row; null when the table has no more. */
  after: SqlValue[] | null;
}

/** The name of a table or a column. It is quoted, since recovery takes columns from what it reads. */
export function identifier(name: string): Sql {
  return { text: `"${name.replaceAll('"', '""')}"`, values: [] };
}

function toPage(table: SavedTable, limit: number, page: SnapshotPage): ReadPage {
  const list = page[table.name] ?? [];
  const last = list.length === limit ? list.at(-1) : undefined;
  return { page, rowCount: list.length, after: last ? table.key.map((name) => last[name] ?? null) : null };
}

function plainPageQuery(table: SavedTable, after: SqlValue[] | null): Query<ReadPage> {
  const key = joinSql(table.key.map(identifier), ", ");
  const bounds = (after ?? []).map((value) => sql`${value}`);
  const rest = after ? sql`WHERE (${key}) > (${joinSql(bounds, ", ")})` : sql``;
  const found = rows<Row>(
    sql`SELECT * FROM ${identifier(table.name)} ${rest} ORDER BY ${key} LIMIT ${table.pageRows}`,
  );
  return mapQuery(found, (list) => toPage(table, table.pageRows, { [table.name]: list }));
}

function nextVersions({ after, lastBucketId }: RunningSnapshot, limit: number): Sql {
  const [bucketId = 0, key = "", seq = 0] = after ?? [];
  return sql`FROM versions
    WHERE (bucket_id, key) >= (${bucketId}, ${key}) AND +bucket_id <= ${lastBucketId}
      AND NOT (bucket_id = ${bucketId} AND key = ${key} AND seq >= ${seq})
    ORDER BY bucket_id, key, seq DESC LIMIT ${limit}`;
}

async function countFitting(db: Database, snapshot: RunningSnapshot): Promise<number> {
  const weights = await db.read(
    rows<{ bytes: number }>(sql`
      SELECT octet_length(attributes) + octet_length(tags) + coalesce((
        SELECT octet_length(own.blobs) + coalesce(octet_length(reference.blobs), 0)
        FROM contents AS own LEFT JOIN contents AS reference ON reference.id = own.reference_id
        WHERE own.id = content_id), 0) AS bytes
      ${nextVersions(snapshot, VERSIONS.pageRows)}`),
  );
  const fitting = takeWithin(weights, PAGE_BYTES, ({ bytes }) => bytes).length;
  return fitting < weights.length ? fitting : VERSIONS.pageRows;
}

/** Versions with their contents and those contents' references. */
function versionPageQuery(snapshot: RunningSnapshot, limit: number): Query<ReadPage> {
  const chosen = nextVersions(snapshot, limit);
  const both = combine({
    versions: rows<Row>(sql`SELECT *, (SELECT name FROM buckets WHERE id = bucket_id) AS bucket ${chosen}`),
    contents: rows<Row>(sql`
      WITH own AS MATERIALIZED (SELECT content_id ${chosen})
      SELECT id, size, sha256, status, status_detail, reference_id, damage, blobs,
        (SELECT max_ratio FROM jobs WHERE content_id = contents.id) AS max_ratio
      FROM contents WHERE id IN (SELECT content_id FROM own
        UNION SELECT reference_id FROM own CROSS JOIN contents ON contents.id = own.content_id)`),
  });
  return mapQuery(both, (page) => toPage(VERSIONS, limit, page));
}

export async function pageQuery(
  db: Database,
  table: SavedTable,
  snapshot: RunningSnapshot,
): Promise<Query<ReadPage>> {
  if (table !== VERSIONS) return plainPageQuery(table, snapshot.after);
  return versionPageQuery(snapshot, await countFitting(db, snapshot));
}
