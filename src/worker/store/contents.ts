// Looks up, adds and deletes contents. A content lives while a version points at it (`version_count`), a pack job has
// pinned it (`pin_count`) or a delta depends on it (`dependent_count`). Triggers keep those three counts.
//
// Triggers on `contents`:
// - On insert, `content_created` and `content_keys_added` add its blobs to `usage` and `key_usage`.
// - On delete, `content_deleted` and `content_keys_removed` subtract them. `content_deleted` also lists the blobs in
//   `garbage` and lowers the reference's `dependent_count`. `content_forgotten` deletes the content's rows in `jobs`,
//   `profiles`, `orphans` and `retirements`.
//
// A new content counts as unused, so its version must be inserted in the same batch, before `RELEASE_UNUSED`.

import type { Settings } from "../../shared/settings.ts";
import { MiB } from "../core/bytes.ts";
import { json, mapQuery, type Query, rows, type Sql, sql } from "../core/database.ts";
import { storedSizeOf } from "./blobs/format.ts";
import type { BlobRef, Bucket, Content, PackingChoice, StoredContent } from "./model.ts";

type ContentRow = Omit<Content, "blobs"> & { blobs: string };

/** Every field of a `Content` except `blobs`. */
export const CONTENT_FACTS = sql`id, bucket_id AS bucketId, size, sha256, status, status_detail AS statusDetail,
  reference_id AS referenceId, damage, stored_size AS storedSize, version_count AS versionCount,
  dependent_count AS dependentCount, dependent_size AS dependentSize, dependent_stored_size AS dependentStoredSize`;

/** `rest` follows `FROM contents`: a WHERE clause, with order and limit if wanted. */
export function contentsQuery(rest: Sql): Query<Content[]> {
  const found = rows<ContentRow>(sql`SELECT ${CONTENT_FACTS}, blobs FROM contents ${rest}`);
  return mapQuery(found, (list) => list.map((row) => ({ ...row, blobs: JSON.parse(row.blobs) })));
}

/** Takes a content and its reference, if it has one, in either order. */
export function toStoredContent(found: Content[]): StoredContent | null {
  const content = found.find(({ referenceId }) => referenceId !== null) ?? found[0];
  return content ? { content, reference: found.find((other) => other !== content) ?? null } : null;
}

/** A content with its reference. `id` is an id or an expression that gives one. */
export function storedContentQuery(id: string | Sql): Query<StoredContent | null> {
  const both = contentsQuery(sql`WHERE id IN (${id}, (SELECT reference_id FROM contents WHERE id = ${id}))`);
  return mapQuery(both, toStoredContent);
}

export interface NewContent {
  id: string;
  size: number;
  /** Hex, when the whole content passed through one request. */
  sha256: string | null;
  blobs: BlobRef[];
  packing: PackingChoice;
}

/** The largest share of its size that a content's delta may take; 0 when packing is turned off. */
export function maxRatioFor(settings: Settings, bucket: Bucket, upload: PackingChoice = {}): number {
  const choice = { ...bucket.config.packing, ...upload };
  return choice.enabled === false ? 0 : (choice.maxRatio ?? settings.maxRatio);
}

/**
 * Adds a pack job if the content is pending. A recovery does not restore jobs, so the content keeps its job's limit
 * in `pack_ratio`. `maxRatio` applies only where that is NULL.
 */
export function queueIfPending(contentId: string, key: string, maxRatio: number): Sql {
  return sql`INSERT INTO jobs (content_id, bucket_id, key, max_ratio, created_at)
    SELECT id, bucket_id, ${key}, coalesce(pack_ratio, ${maxRatio}), ${Date.now()} FROM contents
    WHERE id = ${contentId} AND status = 'pending'`;
}

/**
 * Adds a whole content. It is pending and gets a pack job if it may be packed, has no SHA-256 yet, or has the same
 * SHA-256 as another. A duplicate is not merged here: the job first reads the older copy, to check that it is sound.
 */
export function insertContent(settings: Settings, bucket: Bucket, key: string, content: NewContent): Sql[] {
  const { id, size, sha256, blobs } = content;
  const maxRatio = maxRatioFor(settings, bucket, content.packing);
  const needsJob = sha256 === null || (maxRatio > 0 && size >= settings.minDeltaBytes);
  const hasTwin = sql`EXISTS (SELECT 1 FROM contents WHERE bucket_id = ${bucket.id} AND sha256 = ${sha256})`;
  const settled = maxRatio > 0 ? "too-small" : "turned-off";
  return [
    sql`INSERT INTO contents (id, bucket_id, size, sha256, status, pack_ratio, stored_size, blobs)
        VALUES (${id}, ${bucket.id}, ${size}, ${sha256},
          iif(${size > 0} AND (${needsJob} OR ${hasTwin}), 'pending', ${settled}),
          ${maxRatio}, ${storedSizeOf(blobs)}, ${json(blobs)})`,
    queueIfPending(id, key, maxRatio),
  ];
}

/** Deletes unused contents. Each blob becomes a row of `garbage`, so it stops after about 15,000 blobs. */
const DELETE_UNUSED = sql`DELETE FROM contents WHERE id IN (
  SELECT id FROM (
    SELECT id, sum(octet_length(blobs)) OVER (ORDER BY id) - octet_length(blobs) AS earlier
    FROM contents WHERE version_count + pin_count + dependent_count = 0)
  WHERE earlier < ${MiB})`;

/**
 * The last steps of every write that may leave a content unused. The delete runs twice, because deleting a delta may
 * leave its reference unused. Later writes or maintenance delete whatever is left over.
 */
export const RELEASE_UNUSED: readonly Sql[] = [DELETE_UNUSED, DELETE_UNUSED];
