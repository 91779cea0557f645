// Compares the blobs in R2 with those that the index knows, for the sweep, the collector and recovery. A blob is held
// if a content, a part or a pack job points at it. It is unknown if it is not held, and is listed in neither
// `garbage` nor `unexplained`.

import { json, mapQuery, type Query, rows, type Sql, sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { BLOB_PREFIX, contentFolder } from "../blobs/format.ts";
import { listObjects } from "../blobs/list.ts";
import { SWEEP_HORIZON } from "../staging.ts";

export interface BlobName {
  contentId: string;
  blobId: string;
}

export interface ListedBlob extends BlobName {
  stored: number;
  /** By R2's clock. */
  writtenAt: number;
}

export function blobKey({ contentId, blobId }: BlobName): string {
  return contentFolder(contentId) + blobId;
}

const BLOB_KEY = new RegExp(`^${BLOB_PREFIX}([0-9a-f]+)/([0-9a-f]+)$`);

/** Null for an R2 object that is no blob. */
export function listedBlob(key: string, stored: number, writtenAt: number): ListedBlob | null {
  const [, contentId, blobId] = BLOB_KEY.exec(key) ?? [];
  return contentId && blobId ? { contentId, blobId, stored, writtenAt } : null;
}

export interface BlobListing {
  blobs: ListedBlob[];
  /** The key to go on after; null at the end. */
  next: string | null;
}

/** One page of blobs in order of their keys. R2 objects whose keys are not those of blobs are skipped. */
export async function listBlobs(runtime: Runtime, after: string, limit = 1000): Promise<BlobListing> {
  const { objects, more } = await listObjects(runtime.r2, { prefix: BLOB_PREFIX, after, limit });
  const blobs = objects.flatMap(({ key, size, uploaded }) => listedBlob(key, size, uploaded.getTime()) ?? []);
  return { blobs, next: more ? (objects.at(-1)?.key ?? null) : null };
}

/** A SELECT of `content_id`, `blob_id` and `position` in the list. */
export function namedBlobs(names: readonly BlobName[]): Sql {
  const pairs = json(names.map(({ contentId, blobId }) => [contentId, blobId]));
  return sql`SELECT value ->> 0 AS content_id, value ->> 1 AS blob_id, key AS position FROM json_each(${pairs})`;
}

/** True of a row of `namedBlobs(names)` that a content, a part or a pack job points at. */
export function isHeld(names: readonly BlobName[]): Sql {
  const folders = sql`SELECT value FROM json_each(${json([...new Set(names.map((name) => name.contentId))])})`;
  return sql`content_id || '/' || blob_id IN (
    SELECT folder || '/' || (value ->> 'id') FROM (
      SELECT id AS folder, blobs FROM contents WHERE id IN (${folders})
      UNION ALL SELECT upload_id, blobs FROM parts WHERE upload_id IN (${folders})
      UNION ALL SELECT content_id, blobs FROM jobs WHERE content_id IN (${folders})
    ) CROSS JOIN json_each(blobs))`;
}

/** A SELECT of those blobs that the index has no record of, in the columns of `namedBlobs`. */
export function unknownBlobs(names: readonly BlobName[]): Sql {
  const same = sql`content_id = named.content_id AND blob_id = named.blob_id`;
  return sql`SELECT * FROM (${namedBlobs(names)}) AS named WHERE NOT ${isHeld(names)}
    AND NOT EXISTS (SELECT 1 FROM garbage WHERE ${same})
    AND NOT EXISTS (SELECT 1 FROM unexplained WHERE ${same})`;
}

export function unknownBlobsQuery<Name extends BlobName>(names: readonly Name[]): Query<Name[]> {
  const found = rows<{ position: number }>(sql`SELECT position FROM (${unknownBlobs(names)})`);
  return mapQuery(found, (list) => list.flatMap(({ position }) => names[position] ?? []));
}

/** Moves `SWEEP_HORIZON` past these blobs, so that no commit can point at them any more (see ../staging.ts). */
export function raiseSweepHorizon(blobs: readonly ListedBlob[]): Sql {
  const horizon = blobs.reduce((latest, { writtenAt }) => Math.max(latest, writtenAt + 1), 0);
  return sql`INSERT INTO state (name, value) VALUES (${SWEEP_HORIZON}, ${json(horizon)})
    ON CONFLICT (name) DO UPDATE SET value = excluded.value WHERE excluded.value + 0 > value + 0`;
}

/** Lists as garbage those of the blobs that are still unknown, and bars a late commit from pointing at them. */
export function discardUnknownBlobs(blobs: readonly ListedBlob[]): Sql[] {
  return [
    raiseSweepHorizon(blobs),
    sql`INSERT INTO garbage (content_id, blob_id) SELECT content_id, blob_id FROM (${unknownBlobs(blobs)})`,
  ];
}
