// The queries of a keep-newest rule, which keeps the newest releases under a prefix and deletes the rest. A release
// is one object or one folder. Only objects that ListObjects shows count, never old versions or delete markers.
//
// The rule ranks releases first and deletes later. The guards here fail the delete if the ranking is out of date.

import type { KeepRule } from "../../contract/expiry.ts";
import { VarveError } from "../../shared/errors.ts";
import { utf8 } from "../core/bytes.ts";
import { type Guard, guard, json, type Query, rows, type Sql, sql } from "../core/database.ts";
import { PAST_ALL } from "./listing.ts";
import type { Bucket } from "./model.ts";

/** Identifies and orders a write. Within one millisecond, the later commit has the higher `row` (its rowid). */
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
  // SQLite evaluates this once. While no upload is open, it saves a look-up for each row.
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

/** Checks that the write by which each kept release was ranked is still its key's current version. */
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

/**
 * Checks that the releases hold exactly `objects` objects. The delete also checks each object that it names, so
 * together they prove that none has been added.
 */
export function objectCountIs(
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
