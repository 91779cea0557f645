// Putting rows back into an index that may have rows of its own.

import { newBucketOwnership, ROOT } from "../../access/index.ts";
import { json, type Sql, sql } from "../../core/database.ts";
import { storedSizeOf } from "../../store/blobs/format.ts";
import { bucketIdOf } from "../../store/buckets.ts";
import type { ContentStatus } from "../../store/model.ts";
import { versionRowid } from "../../store/versions.ts";

/** The mark of a content whose blobs a rolled-back index still points at, though they have been collected. */
export const OUTDATED = "Its blobs were no longer in R2 when the index was recovered. Upload it again.";

/** One stored form of a content, as a snapshot has it. */
export type SavedContent = {
  id: string;
  size: number;
  sha256: string | null;
  status: ContentStatus;
  status_detail: string | null;
  reference_id: string | null;
  damage: string | null;
  blobs: string;
  /** Of its job, if it has one. */
  max_ratio: number | null;
};

export interface Place {
  bucket: string;
  key: string;
}

/** For objects whose bucket is in no snapshot. It is private and root's. */
export function ensureBucket(name: string): Sql {
  return sql`INSERT INTO buckets (name, created_at, ownership, config)
    SELECT ${name}, ${Date.now()}, ${json(newBucketOwnership(ROOT))}, '{}' WHERE ${bucketIdOf(name)} IS NULL`;
}

function queueIfPending(content: SavedContent, key: string): Sql[] {
  if (content.status !== "pending") return [];
  return [
    sql`INSERT OR IGNORE INTO jobs (content_id, bucket_id, key, max_ratio, created_at)
        SELECT id, bucket_id, ${key}, ${content.max_ratio ?? 0}, ${Date.now()} FROM contents
        WHERE id = ${content.id} AND status = 'pending'`,
  ];
}

/** Leaves a content that is there already as it is. A version must take it in the same batch. */
export function addContent(content: SavedContent, { bucket, key }: Place): Sql[] {
  const { id, size, sha256, status, status_detail, reference_id, damage, blobs } = content;
  return [
    sql`INSERT INTO contents
          (id, bucket_id, size, sha256, status, status_detail, reference_id, damage, stored_size, blobs)
        VALUES (${id}, ${bucketIdOf(bucket)}, ${size}, ${sha256}, ${status}, ${status_detail}, ${reference_id},
          ${damage}, ${storedSizeOf(JSON.parse(blobs))}, ${blobs})
        ON CONFLICT (id) DO NOTHING`,
    ...queueIfPending(content, key),
  ];
}

/** Gives a content another stored form of the same bytes. */
export function replaceForm(content: SavedContent, key: string): Sql[] {
  const { id, sha256, status, status_detail, reference_id, damage, blobs } = content;
  // There are no chains. Deltas against a whole form that is gone wait for a form of their own.
  const detachDependents = sql`UPDATE contents
    SET reference_id = NULL, status = 'failed', damage = ${OUTDATED}, stored_size = 0, blobs = '[]'
    WHERE reference_id = ${id}`;
  return [
    sql`DELETE FROM jobs WHERE content_id = ${id}`,
    ...(reference_id === null ? [] : [detachDependents]),
    sql`UPDATE contents SET sha256 = coalesce(sha256, ${sha256}), status = ${status},
          status_detail = ${status_detail}, reference_id = ${reference_id}, damage = ${damage},
          stored_size = ${storedSizeOf(JSON.parse(blobs))}, blobs = ${blobs}
        WHERE id = ${id}`,
    ...queueIfPending(content, key),
  ];
}

/** A SELECT of each key's newest version, as `id`, beside the `seq` that was given for it. */
function newestVersions(places: readonly (Place & { seq?: number })[]): Sql {
  const newest = versionRowid(sql`buckets.id`, sql`named.value ->> 1`, sql`NULL`);
  return sql`SELECT ${newest} AS id, named.value ->> 2 AS seq
    FROM json_each(${json(places.map(({ bucket, key, seq }) => [bucket, key, seq]))}) AS named
    CROSS JOIN buckets ON buckets.name = named.value ->> 0`;
}

/** Comes before these versions are added, while a key's latest is still found without a scan. */
export function supersedeLatest(added: readonly (Place & { seq: number })[]): Sql {
  return sql`UPDATE versions SET is_latest = 0, superseded_at = ${Date.now()} WHERE rowid IN (
    SELECT id FROM (${newestVersions(added)}) AS newest
    CROSS JOIN versions AS present ON present.rowid = id AND present.seq < newest.seq)`;
}

/** Makes the newest version of each key its latest. */
export function settleLatest(places: readonly Place[]): Sql {
  return sql`UPDATE versions SET is_latest = 1, superseded_at = NULL
    WHERE rowid IN (SELECT id FROM (${newestVersions(places)})) AND NOT is_latest`;
}
