// The look-up for a GET or HEAD: a version, its content and that content's reference, in one round trip. An object of
// 10,000 parts has a megabyte of blob and part lists, so the SQL returns an excerpt: only the blobs that the
// requested range needs. Never write such a content back, since its list of blobs may be incomplete.

import { KiB, MiB } from "../core/bytes.ts";
import { combine, constant, firstRow, mapQuery, type Query, rows, type Sql, sql } from "../core/database.ts";
import type { ByteRange } from "../core/streams.ts";
import { CONTENT_FACTS, toStoredContent } from "./contents.ts";
import type { Content, StoredContent, Version } from "./model.ts";
import { rowidOf, type VersionName, versionQuery } from "./versions.ts";

/** The bytes that a request asks for, before the object's size is known. `end` is exclusive. */
export type Span = { start: number; end: number } | { lastBytes: number } | { partNumber: number };

export interface Excerpt {
  /** Null for the whole object. */
  span: Span | null;
  /** False for a HEAD, which needs no blobs. */
  readsBytes: boolean;
}

/** What a request with a part number needs of the object's parts. */
export interface PartFacts {
  /** Null for an object that came in one piece. */
  count: number | null;
  /** Null when there is no part of that number. */
  range: ByteRange | null;
  checksum: string | undefined;
}

export interface ObjectExcerpt {
  /** Without its list of parts. */
  version: Version;
  /** Null for a delete marker. */
  stored: StoredContent | null;
  part: PartFacts | null;
}

/** A shorter list is not worth cutting. */
const SHORT_LIST_BYTES = 2 * KiB;
/**
 * The reference's blobs are listed this far either side of the range. A delta that copies from further away costs a
 * second look-up.
 */
const REFERENCE_MARGIN_BYTES = 2048 * MiB;

/** A part number means the part's position in the object, as on AWS. This and `partEntry` read a row of `versions`. */
function partStart(number: number): Sql {
  return sql`(SELECT total(value ->> 1) FROM
    (SELECT value FROM json_each(attributes, '$.parts') LIMIT CAST(${number - 1} AS INTEGER)))`;
}

function partEntry(number: number): Sql {
  const onlyPart = sql`json_array(1, size, attributes ->> '$.checksum.value')`;
  return sql`coalesce(attributes -> ${`$.parts[${number - 1}]`}, iif(${number === 1}, ${onlyPart}, NULL))`;
}

function partQuery(rowid: Sql, number: number): Query<PartFacts | null> {
  const found = firstRow<{ count: number | null; offset: number; entry: string | null }>(sql`
    SELECT json_array_length(attributes, '$.parts') AS count, ${partStart(number)} AS offset,
      ${partEntry(number)} AS entry FROM versions WHERE rowid = ${rowid}`);
  return mapQuery(found, (row) => {
    if (!row) return null;
    const [, length, checksum] = JSON.parse(row.entry ?? "[]");
    const range = row.entry === null ? null : { offset: row.offset, length };
    return { count: row.count, range, checksum: checksum ?? undefined };
  });
}

/** The span as `start` and `length`, from a row of `versions`. */
function spanColumns(span: Span): Sql {
  if ("start" in span) return sql`${span.start} AS start, ${span.end - span.start} AS length`;
  if ("lastBytes" in span) return sql`size - ${span.lastBytes} AS start, ${span.lastBytes} AS length`;
  return sql`${partStart(span.partNumber)} AS start, ${partEntry(span.partNumber)} ->> 1 AS length`;
}

/**
 * Whether all blobs but the last have the length `stride`, as most clients' parts do. A search of the text
 * tells that ten times faster than adding the lengths up, and D1 runs one query at a time.
 */
const IS_EVEN = sql`blobs ->> '$[#-1].covers' IS NULL
  AND size = last_key * stride + (blobs ->> '$[#-1].length') AND blobs ->> '$[#-1].length' <= stride
  AND octet_length(blobs) - octet_length(replace(blobs, '"length":' || stride || ',', ''))
    >= last_key * length('"length":' || stride || ',')`;

/** This and `UNEVEN_BLOBS` select the blobs between the offsets `low` and `high`, each with its own offset as `at`. */
const EVEN_BLOBS = sql`SELECT key, value, key * stride AS at FROM json_each(blobs)
  WHERE key * stride < high AND (key + 1) * stride > low`;

const UNEVEN_BLOBS = sql`SELECT key, value, at FROM (
    SELECT key, value, covers, sum(covers) OVER (ORDER BY key) - covers AS at
    FROM (SELECT key, value, coalesce(value ->> 'covers', value ->> 'length') AS covers FROM json_each(blobs)))
  WHERE at < high AND at + covers > low`;

/** These give the `blobs` and `firstOffset` of a content, as JSON. */
const NO_LIST = sql`'{"firstOffset":0,"blobs":[]}'`;
const WHOLE_LIST = sql`'{"blobs":' || blobs || '}'`;

function listOf(blobs: Sql): Sql {
  return sql`(SELECT json_object('firstOffset', coalesce(min(at), 0),
    'blobs', json_group_array(json(value) ORDER BY key)) FROM (${blobs}))`;
}

function cutList(margin: Sql): Sql {
  return sql`iif(octet_length(blobs) <= ${SHORT_LIST_BYTES}, ${WHOLE_LIST}, (
    WITH bounds AS MATERIALIZED (SELECT start - ${margin} AS low, start + length + ${margin} AS high,
      blobs ->> '$[0].length' AS stride, json_array_length(blobs) - 1 AS last_key)
    SELECT iif(${IS_EVEN}, ${listOf(EVEN_BLOBS)}, ${listOf(UNEVEN_BLOBS)}) FROM bounds))`;
}

/** The version's content and its reference, each with `list` in place of its blobs. */
function storedQuery(rowid: Sql, wanted: Sql, list: Sql): Query<StoredContent | null> {
  const found = rows<Omit<Content, "blobs"> & { list: string }>(sql`
    SELECT ${CONTENT_FACTS}, ${list} AS list
    FROM (SELECT ${wanted} FROM versions WHERE rowid = ${rowid} LIMIT 1) CROSS JOIN contents
    WHERE id IN (content_id, (SELECT reference_id FROM contents WHERE id = content_id))`);
  return mapQuery(found, (both) =>
    toStoredContent(both.map(({ list, ...facts }) => ({ ...facts, ...JSON.parse(list) }))),
  );
}

function contentsFor(rowid: Sql, { span, readsBytes }: Excerpt): Query<StoredContent | null> {
  if (!readsBytes || !span) return storedQuery(rowid, sql`content_id`, readsBytes ? WHOLE_LIST : NO_LIST);
  const margin = sql`iif(id = content_id, 0, ${REFERENCE_MARGIN_BYTES})`;
  return storedQuery(rowid, sql`content_id, ${spanColumns(span)}`, cutList(margin));
}

export function excerptQuery(
  bucketName: string,
  name: VersionName,
  excerpt: Excerpt,
): Query<ObjectExcerpt | null> {
  const { span } = excerpt;
  const rowid = rowidOf(bucketName, name);
  const all = combine({
    version: versionQuery(bucketName, name),
    stored: contentsFor(rowid, excerpt),
    part: span && "partNumber" in span ? partQuery(rowid, span.partNumber) : constant(null),
  });
  return mapQuery(all, ({ version, ...rest }) => version && { version, ...rest });
}
