// Multipart uploads. Each part has its own blobs, staged under the upload's id. Completing the upload creates a
// content with that id from the parts' blobs, so parts may differ in size and no byte moves.
//
// Triggers:
// - `upload_deleted` deletes the upload's parts. `keep_rules_see_upload_end` tells the keep-newest rules.
// - `part_deleted` lists a part's blobs in `garbage`, unless a content with the upload's id exists by then.
// - `part_counted`, `part_uncounted` and `upload_uncounted` keep `upload_sizes`, which the quota check reads.
// - `part_keys_added` and `part_keys_removed` keep `key_usage`.

import { VarveError } from "../../shared/errors.ts";
import { type Guard, guard, json, mapQuery, type Query, rows, type Sql, sql } from "../core/database.ts";
import { idFloor, newId } from "../core/ids.ts";
import type { Runtime } from "../core/runtime.ts";
import { bucketExists, bucketIdOf } from "./buckets.ts";
import { insertContent } from "./contents.ts";
import type { Bucket, Part, StagedBlobs, Upload } from "./model.ts";
import {
  afterVersionCommit,
  type NewVersion,
  replacedRowid,
  type VersionCommit,
  versionResult,
  versionSteps,
  type WrittenVersion,
} from "./put.ts";
import { commitStaged } from "./staging.ts";
import { withinQuota } from "./usage.ts";

/** A content's list of blobs lives in one D1 row of 2 MB. This many fit it even once they are encrypted. */
const MAX_BLOBS = 20_000;

export type UploadRow = Pick<Upload, "id" | "key" | "createdAt"> & { details: string };

export const UPLOAD_COLUMNS = sql`uploads.id, uploads.key, created_at AS createdAt, details`;

export function toUpload({ details, ...row }: UploadRow): Upload {
  return { ...JSON.parse(details), ...row };
}

export function noSuchUpload(uploadId: string): VarveError {
  return new VarveError(
    "NoSuchUpload",
    "The specified upload does not exist. It may have been aborted or completed.",
    { details: { UploadId: uploadId } },
  );
}

function uploadExists({ id }: Upload): Guard {
  return guard(sql`EXISTS (SELECT 1 FROM uploads WHERE id = ${id})`, () => noSuchUpload(id));
}

export function uploadQuery(bucketName: string, key: string, uploadId: string): Query<Upload | null> {
  const found = rows<UploadRow>(sql`SELECT ${UPLOAD_COLUMNS} FROM uploads
    WHERE id = ${uploadId} AND bucket_id = ${bucketIdOf(bucketName)} AND key = ${key}`);
  return mapQuery(found, ([row]) => (row ? toUpload(row) : null));
}

/** In order of number. Meaningful only beside an `uploadQuery` that found the upload. */
export function partsQuery(uploadId: string, after = 0, limit = -1): Query<Part[]> {
  const found = rows<Omit<Part, "blobs"> & { blobs: string }>(sql`
    SELECT number, size, etag, checksum, modified_at AS modifiedAt, blobs FROM parts
    WHERE upload_id = ${uploadId} AND number > ${after} ORDER BY number LIMIT ${limit}`);
  return mapQuery(found, (list) => list.map((row) => ({ ...row, blobs: JSON.parse(row.blobs) })));
}

export async function createUpload(
  runtime: Runtime,
  bucket: Bucket,
  { key, ...details }: Omit<Upload, "id" | "createdAt">,
): Promise<Upload> {
  const upload = { ...details, id: newId(), key, createdAt: Date.now() };
  await runtime.db.commit([
    bucketExists(bucket),
    sql`INSERT INTO uploads (id, bucket_id, key, created_at, details)
        VALUES (${upload.id}, ${bucket.id}, ${key}, ${upload.createdAt}, ${json(details)})`,
  ]);
  return upload;
}

/** Replaces an earlier part of the same number. The blobs were staged under the upload's id. */
export async function putPart(
  runtime: Runtime,
  bucket: Bucket,
  upload: Upload,
  { number, etag, checksum }: Pick<Part, "number" | "etag" | "checksum">,
  staged: StagedBlobs,
): Promise<Part> {
  const { blobs, size } = staged;
  const modifiedAt = Date.now();
  const uploaded = sql`(SELECT size FROM upload_sizes WHERE upload_id = ${upload.id})`;
  const replaceable = sql`coalesce((SELECT size FROM versions WHERE rowid = ${replacedRowid(bucket, upload.key)}), 0)`;
  await commitStaged(runtime, staged, [
    uploadExists(upload),
    bucketExists(bucket),
    sql`DELETE FROM parts WHERE upload_id = ${upload.id} AND number = ${number}`,
    sql`INSERT INTO parts (upload_id, number, size, etag, checksum, modified_at, blobs)
        VALUES (${upload.id}, ${number}, ${size}, ${etag}, ${checksum}, ${modifiedAt}, ${json(blobs)})`,
    ...withinQuota(bucket, sql`${uploaded} - ${replaceable}`),
  ]);
  return { number, size, etag, checksum, modifiedAt, blobs };
}

export interface OldUpload extends Pick<Upload, "id" | "key" | "createdAt"> {
  bucketId: number;
  /** When its last part arrived. */
  activeAt: number;
  /** An upper bound on its number of parts. */
  parts: number;
}

const PARTS_AT_MOST = sql`coalesce((SELECT max(number) FROM parts WHERE upload_id = uploads.id), 0)`;

export function oldUploadsQuery(afterId: string, createdBefore: number, limit: number): Query<OldUpload[]> {
  return rows<OldUpload>(sql`
    SELECT id, key, created_at AS createdAt, bucket_id AS bucketId, ${PARTS_AT_MOST} AS parts,
      coalesce((SELECT max(modified_at) FROM parts WHERE upload_id = uploads.id), created_at) AS activeAt
    FROM uploads WHERE id > ${afterId} AND id < ${idFloor(createdBefore)} ORDER BY id LIMIT ${limit}`);
}

export function uploadSizesQuery(
  bucket: Bucket,
  limit: number,
): Query<(Pick<Upload, "key" | "createdAt"> & { size: number })[]> {
  return rows(sql`SELECT key, created_at AS createdAt, coalesce(size, 0) AS size
    FROM uploads LEFT JOIN upload_sizes ON upload_id = id WHERE bucket_id = ${bucket.id} LIMIT ${limit}`);
}

/** Uploads whose bucket has been deleted. */
export function strandedUploadsQuery(limit: number): Query<Pick<OldUpload, "id" | "parts">[]> {
  return rows(sql`SELECT uploads.id, ${PARTS_AT_MOST} AS parts
    FROM deleted_buckets CROSS JOIN uploads ON bucket_id = deleted_buckets.id LIMIT ${limit}`);
}

export const FORGET_CLEARED_BUCKETS = sql`DELETE FROM deleted_buckets
  WHERE NOT EXISTS (SELECT 1 FROM uploads WHERE bucket_id = deleted_buckets.id)`;

export function abortUploads(ids: readonly string[]): Sql {
  return sql`DELETE FROM uploads WHERE id IN (SELECT value FROM json_each(${json(ids)}))`;
}

export async function abortUpload(runtime: Runtime, upload: Upload): Promise<void> {
  await runtime.db.commit([uploadExists(upload), abortUploads([upload.id])]);
}

/** Joins the chosen parts, as `partsQuery` gave them, into a version. The other parts are dropped. */
export async function completeUpload(
  runtime: Runtime,
  bucket: Bucket,
  upload: Upload,
  parts: readonly Part[],
  version: NewVersion,
): Promise<WrittenVersion> {
  const blobs = parts.flatMap((part) => part.blobs);
  if (blobs.length > MAX_BLOBS) {
    throw new VarveError(
      "EntityTooLarge",
      "The upload is in too many pieces. Send each part's Content-Length.",
    );
  }
  const size = parts.reduce((total, part) => total + part.size, 0);
  const content = { id: upload.id, size, sha256: null, blobs, packing: upload.packing };
  const chosen = sql`json_each(${json(parts.map((part) => [part.number, part.blobs[0]?.id]))})`;
  const commit = await runtime.db.commit<VersionCommit>(
    [
      uploadExists(upload),
      guard(
        sql`${parts.length} = (SELECT count(*) FROM ${chosen} CROSS JOIN parts
          ON upload_id = ${upload.id} AND number = value ->> 0 AND blobs ->> '$[0].id' IS value ->> 1)`,
        () =>
          new VarveError("InvalidPart", "A part was uploaded again while the upload was being completed."),
      ),
      // The order matters, because of `part_deleted`. Unused parts are deleted before the content exists, so their
      // blobs become garbage. The chosen parts go with the upload afterwards, so their blobs stay.
      sql`DELETE FROM parts WHERE upload_id = ${upload.id} AND number NOT IN (SELECT value ->> 0 FROM ${chosen})`,
      ...insertContent(runtime.settings, bucket, version.key, content),
      sql`DELETE FROM uploads WHERE id = ${upload.id}`,
      ...versionSteps(bucket, version, content),
    ],
    versionResult(bucket, version),
  );
  return afterVersionCommit(runtime, commit);
}
