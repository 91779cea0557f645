// Listings walk an index one entry at a time inside a single query, and jump over everything under a
// common prefix. A page therefore costs the same however many keys it stands for.

import { compareUtf8, utf8 } from "../core/bytes.ts";
import { mapQuery, type Query, rows, type Sql, sql } from "../core/database.ts";
import type { Upload, Version } from "./model.ts";
import { toUpload, UPLOAD_COLUMNS, type UploadRow } from "./uploads.ts";
import { NULL_VERSION, seqOf, toVersion, type VersionRow, versionColumns, versionRowid } from "./versions.ts";

/** With `bucketIdOf`, a page can be read in the same round trip as its bucket. */
export interface ListedBucket {
  id: number | Sql;
}

export interface ListRequest {
  prefix: string;
  /** Empty for none. */
  delimiter: string;
  /** The key or common prefix to continue after; empty to start. */
  after: string;
  limit: number;
}

export type ListEntry<Item> = { item: Item } | { prefix: string };

export interface ListPage<Item> {
  /** Items and common prefixes, in one order. */
  entries: ListEntry<Item>[];
  truncated: boolean;
}

interface Listable {
  table: Sql;
  columns: Sql;
  /** Selects the rows to list, and must match an index that starts with (bucket_id, key). */
  filter: Sql;
  /** For tables with several rows to a key. */
  withinKey?: {
    order: Sql;
    /** True for rows that follow the row called `previous`. */
    follows: Sql;
    /** True for rows of the `after` key that are still to be listed. */
    resumes: Sql | undefined;
  };
}

/** UTF-8 never contains this byte, so `prefix || PAST_ALL` sorts after every key that starts with `prefix`. */
export const PAST_ALL = sql`CAST(x'FF' AS TEXT)`;

function commonPrefix(key: string, { prefix, delimiter }: ListRequest): string | null {
  const at = delimiter && key.startsWith(prefix) ? key.indexOf(delimiter, prefix.length) : -1;
  return at < 0 ? null : key.slice(0, at + delimiter.length);
}

/**
 * A recursive SELECT of up to `limit + 1` rows. `first` finds the first row, and `next` the row after `previous`. A
 * common prefix is represented by the first row under it, and `next` skips the rest.
 */
function walk({ table, columns, filter, withinKey }: Listable, request: ListRequest): Sql {
  const { prefix, delimiter, after } = request;
  const order = withinKey ? sql`key, ${withinKey.order}` : sql`key`;
  const firstWhere = (condition: Sql): Sql =>
    sql`(SELECT rowid FROM ${table} WHERE ${filter} AND ${condition} ORDER BY ${order} LIMIT 1)`;
  const firstFrom = (lowerBound: Sql): Sql =>
    firstWhere(sql`${lowerBound} AND key < ${prefix} || ${PAST_ALL}`);

  const afterGroup = commonPrefix(after, request);
  let first = firstFrom(sql`key > ${after}`);
  if (compareUtf8(after, prefix) < 0) first = firstFrom(sql`key >= ${prefix}`);
  else if (afterGroup !== null) first = firstFrom(sql`key > ${afterGroup} || ${PAST_ALL}`);
  else if (withinKey?.resumes && after.startsWith(prefix)) {
    first = sql`coalesce(${firstWhere(sql`key = ${after} AND ${withinKey.resumes}`)}, ${first})`;
  }

  let next = firstFrom(sql`key > previous.key`);
  if (withinKey)
    next = sql`coalesce(${firstWhere(sql`key = previous.key AND ${withinKey.follows}`)}, ${next})`;
  if (delimiter) {
    // As bytes, because SQLite's text functions stop at a NUL.
    const key = sql`CAST(previous.key AS BLOB)`;
    const at = sql`instr(substr(${key}, ${utf8(prefix).length + 1}), CAST(${delimiter} AS BLOB))`;
    const group = sql`CAST(substr(${key}, 1, ${at} + ${utf8(prefix + delimiter).length - 1}) AS TEXT)`;
    next = sql`iif(${at} > 0, ${firstFrom(sql`key > ${group} || ${PAST_ALL}`)}, ${next})`;
  }

  return sql`
    WITH RECURSIVE walk (step, at) AS (
      SELECT 0, ${first}
      UNION ALL
      SELECT step + 1, ${next} FROM walk CROSS JOIN ${table} AS previous ON previous.rowid = at
      WHERE step < ${request.limit})
    SELECT ${columns} FROM walk CROSS JOIN ${table} ON ${table}.rowid = at ORDER BY step`;
}

export function pageQuery<Row extends { key: string }, Item>(
  listable: Listable,
  request: ListRequest,
  toItem: (row: Row) => Item,
): Query<ListPage<Item>> {
  return mapQuery(rows<Row>(walk(listable, request)), (found) => ({
    entries: found.slice(0, request.limit).map((row) => {
      const prefix = commonPrefix(row.key, request);
      return prefix === null ? { item: toItem(row) } : { prefix };
    }),
    truncated: request.limit > 0 && found.length > request.limit,
  }));
}

const VERSIONS = { table: sql`versions`, columns: versionColumns("without parts") };

/** Current versions that are not delete markers. */
export function objectPageQuery(bucket: ListedBucket, request: ListRequest): Query<ListPage<Version>> {
  const filter = sql`bucket_id = ${bucket.id} AND is_latest AND content_id IS NOT NULL`;
  return pageQuery<VersionRow, Version>({ ...VERSIONS, filter }, request, toVersion);
}

function olderThan(bucket: ListedBucket, key: string, versionId: string): Sql {
  if (versionId !== NULL_VERSION) return sql`seq < ${seqOf(versionId)}`;
  // If the null version has been deleted, its position is unknown. Listing the whole key again may repeat rows, but
  // skips none.
  const nullSeq = sql`(SELECT seq FROM versions WHERE rowid = ${versionRowid(bucket.id, key, sql`0`)})`;
  return sql`seq < coalesce(${nullSeq}, ${Number.MAX_SAFE_INTEGER})`;
}

/** Every version and delete marker, newest first within a key. */
export function versionPageQuery(
  bucket: ListedBucket,
  request: ListRequest,
  afterVersionId?: string,
): Query<ListPage<Version>> {
  const withinKey = {
    order: sql`seq DESC`,
    follows: sql`seq < previous.seq`,
    resumes: afterVersionId ? olderThan(bucket, request.after, afterVersionId) : undefined,
  };
  const filter = sql`bucket_id = ${bucket.id}`;
  return pageQuery<VersionRow, Version>({ ...VERSIONS, filter, withinKey }, request, toVersion);
}

/** Unfinished uploads, oldest first within a key. */
export function uploadPageQuery(
  bucket: ListedBucket,
  request: ListRequest,
  afterUploadId?: string,
): Query<ListPage<Upload>> {
  const withinKey = {
    order: sql`id`,
    follows: sql`id > previous.id`,
    resumes: afterUploadId ? sql`id > ${afterUploadId}` : undefined,
  };
  const listable = {
    table: sql`uploads`,
    columns: UPLOAD_COLUMNS,
    filter: sql`bucket_id = ${bucket.id}`,
    withinKey,
  };
  return pageQuery<UploadRow, Upload>(listable, request, toUpload);
}
