// What a rule that keeps the newest releases reads, and the guards that hold its deletions to what it has read.
// Only what a listing shows takes part, so old versions and delete markers are never releases.

import type { KeepRule } from "../../contract/expiry.ts";
import { VarveError } from "../../shared/errors.ts";
import { utf8 } from "../core/bytes.ts";
import { type Guard, guard, json, type Query, rows, type Sql, sql } from "../core/database.ts";
import { PAST_ALL } from "./listing.ts";
import type { Bucket } from "./model.ts";

/** When an object was written. Of two in one millisecond, the one that was committed later has the higher row. */
export type Write = [modifiedAt: number, row: number, seq: number];

export interface ReleaseObject {
  key: string;
  /** Its folder, or its own key. Null for an object that lies beside the folders. */
  release: string | null;
  size: number;
  contentId: string;
  modifiedAt: number;
  row: number;
  seq: number;
  /** 1 if a multipart upload into its release is open. */
  uploading: number;
}

/** Where a page starts: at a key, or past all keys that start with it. */
export type Position = ["at" | "past", string];

export const VISIBLE = sql`is_latest AND content_id IS NOT NULL`;

function lowerBound([edge, key]: Position): Sql {
  return edge === "at" ? sql`key >= ${key}` : sql`key > ${key} || ${PAST_ALL}`;
}

function isIn(key: Sql, release: Sql, { by }: KeepRule): Sql {
  return by === "object"
    ? sql`${key} = ${release}`
    : sql`${key} >= ${release} AND ${key} < ${release} || ${PAST_ALL}`;
}

function isUploading(bucket: Bucket, rule: KeepRule, release: Sql): Sql {
  return sql`EXISTS (SELECT 1 FROM uploads
    WHERE uploads.bucket_id = ${bucket.id} AND ${isIn(sql`uploads.key`, release, rule)})`;
}

function releaseOf({ prefix, by }: KeepRule): Sql {
  if (by === "object") return sql`versions.key`;
  // As bytes, because SQLite's text functions stop at a NUL.
  const key = sql`CAST(versions.key AS BLOB)`;
  const start = utf8(prefix).length;
  return sql`CAST(substr(${key}, 1, ${start} + nullif(instr(substr(${key}, ${start + 1}), x'2F'), 0)) AS TEXT)`;
}

export interface ReleasePageRequest {
  from: Position;
  /** The rule's prefix, or one of its folders. */
  within: string;
  limit: number;
}

export function releasePageQuery(
  bucket: Bucket,
  rule: KeepRule,
  { from, within, limit }: ReleasePageRequest,
): Query<ReleaseObject[]> {
  const release = releaseOf(rule);
  // Asked once, which spares each row a look-up while nothing is being uploaded.
  const anyUpload = isUploading(bucket, { ...rule, by: "folder" }, sql`${within}`);
  return rows(sql`
    SELECT key, ${release} AS release, size, content_id AS contentId, modified_at AS modifiedAt, rowid AS row, seq,
      iif(${anyUpload}, ${isUploading(bucket, rule, release)}, 0) AS uploading
    FROM versions INDEXED BY versions_visible
    WHERE bucket_id = ${bucket.id} AND ${VISIBLE} AND ${lowerBound(from)} AND key < ${within} || ${PAST_ALL}
    ORDER BY key LIMIT ${limit}`);
}

export function releasesChanged(): VarveError {
  return new VarveError("ConditionalRequestConflict", "The releases changed after they were ranked.");
}

/** Each of the releases that are kept still has the write that earned it its place. */
export function stillThere(bucket: Bucket, kept: readonly Write[]): Guard {
  return guard(
    sql`${kept.length} = (SELECT count(*) FROM json_each(${json(kept)}) CROSS JOIN versions
      ON versions.rowid = value ->> 1 AND seq = value ->> 2 AND +bucket_id = ${bucket.id} AND ${VISIBLE})`,
    releasesChanged,
  );
}

export function noneUploading(bucket: Bucket, rule: KeepRule, releases: readonly string[]): Guard {
  return guard(
    sql`NOT EXISTS (SELECT 1 FROM json_each(${json(releases)}) AS named
      WHERE ${isUploading(bucket, rule, sql`named.value`)})`,
    releasesChanged,
  );
}

/** Together with a check of each object that goes, this proves that the releases have gained none. */
export function holdExactly(
  bucket: Bucket,
  rule: KeepRule,
  releases: readonly string[],
  objects: number,
): Guard {
  return guard(
    sql`${objects} = (SELECT count(*) FROM (SELECT 1 FROM json_each(${json(releases)}) AS named
      CROSS JOIN versions INDEXED BY versions_visible
      ON bucket_id = ${bucket.id} AND ${VISIBLE} AND ${isIn(sql`versions.key`, sql`named.value`, rule)}
      LIMIT ${objects + 1}))`,
    releasesChanged,
  );
}
