// Replication's work lists. `replication_keys` has the keys that may need sending to a target, and
// `replication_searches` the buckets that are being searched for such keys. A row names a key and not a change: the
// job finds out what to send by comparing the key's versions with their `copies`. So a recovery need not restore
// either table. The trigger `replication_ended` deletes a target's rows with the target.

import { combine, firstRow, json, mapQuery, type Query, rows, type Sql, sql } from "../../core/database.ts";
import type { Route } from "./copies.ts";

/** A multipart upload at the target. */
export interface OpenUpload {
  seq: number;
  id: string;
  isTagged: boolean;
  /** Of the parts so far. */
  etags: string[];
}

export interface QueuedKey extends Route {
  /**
   * `watched`: everything is sent, but a call that got no answer may still take effect, so the key is checked again.
   */
  state: "waiting" | "watched" | "failed";
  dueAt: number;
  /** Turns since anything was last sent. */
  attempts: number;
  /** The seq of the delete marker to send, or without versioning, of the object that was deleted. */
  deletion: number | null;
  upload: OpenUpload | null;
  /** Until this time a call that got no answer may still change the target. 0 if every call was answered. */
  unsureUntil: number;
  /** 1 from before a call that changes the target until its outcome is saved. */
  inFlight: number;
  /** Why the last attempt failed. A manual retry does not clear it. */
  error: string | null;
}

type StoredKey = Omit<QueuedKey, "upload"> & { upload: string | null };

/** True for a key that has failed or is waiting after an error, and has not been retried manually since. */
const HAS_FAILED = sql`(state = 'failed' OR (error IS NOT NULL AND attempts > 0))`;

function isRoute({ targetId, bucketId, key }: Route): Sql {
  return sql`target_id = ${targetId} AND bucket_id = ${bucketId} AND key = ${key}`;
}

/** `deletion` is the seq of a deletion to send, 0 to cancel a waiting deletion, or null to change nothing. */
export type Wanted = [key: string, deletion: number | null];

export function enqueue(targetId: string, bucketId: number, wanted: readonly Wanted[]): Sql {
  return sql`INSERT INTO replication_keys (target_id, bucket_id, key, due_at, deletion)
    SELECT ${targetId}, ${bucketId}, value ->> 0, ${Date.now()}, value ->> 1 FROM json_each(${json(wanted)}) WHERE true
    ON CONFLICT DO UPDATE SET state = 'waiting', due_at = min(due_at, excluded.due_at), attempts = 0, error = NULL,
      deletion = iif(excluded.deletion = 0, 0, max(coalesce(deletion, 0), coalesce(excluded.deletion, 0)))`;
}

export function saveKey(queued: QueuedKey): Sql {
  const { state, dueAt, attempts, deletion, upload, unsureUntil, inFlight, error } = queued;
  return sql`UPDATE replication_keys SET state = ${state}, due_at = ${dueAt}, attempts = ${attempts},
    deletion = ${deletion}, upload = ${json(upload)}, unsure_until = ${unsureUntil}, in_flight = ${inFlight},
    error = ${error} WHERE ${isRoute(queued)}`;
}

export function removeKey(route: Route): Sql {
  return sql`DELETE FROM replication_keys WHERE ${isRoute(route)}`;
}

/** Up to `limit` keys of each state, by due time and including those not due yet. Waiting keys come first. */
export function nextKeysQuery(targetId: string, limit: number): Query<QueuedKey[]> {
  const inState = (state: QueuedKey["state"]): Query<StoredKey[]> =>
    rows(sql`SELECT target_id AS targetId, bucket_id AS bucketId, key, state, due_at AS dueAt, attempts,
        nullif(deletion, 0) AS deletion, upload, unsure_until AS unsureUntil, in_flight AS inFlight, error
      FROM replication_keys INDEXED BY replication_keys_by_turn
      WHERE target_id = ${targetId} AND state = ${state} ORDER BY due_at LIMIT ${limit}`);
  const found = combine({
    waiting: inState("waiting"),
    watched: inState("watched"),
    failed: inState("failed"),
  });
  return mapQuery(found, (lists) =>
    Object.values(lists)
      .flat()
      .map((row) => ({ ...row, upload: JSON.parse(row.upload ?? "null") })),
  );
}

/** The number of waiting keys. An unfinished search counts as one, so that 0 means that everything is sent. */
export function backlogOf(targetId: Sql): Sql {
  return sql`((SELECT count(*) FROM replication_keys WHERE target_id = ${targetId} AND state = 'waiting')
    + (SELECT count(*) FROM replication_searches WHERE target_id = ${targetId}))`;
}

/** Makes a bucket's failed keys wait again. The feeds become due too, so that a run which is just ending continues. */
export function retryFailed(bucketId: number, targetIds: readonly string[]): Sql[] {
  const isNamed = sql`target_id IN (SELECT value FROM json_each(${json(targetIds)}))`;
  return [
    sql`UPDATE replication_keys SET state = 'waiting', due_at = ${Date.now()}, attempts = 0
      WHERE ${isNamed} AND bucket_id = ${bucketId} AND ${HAS_FAILED}`,
    sql`UPDATE feeds SET due_at = 0, retry_at = 0 WHERE ${isNamed}`,
  ];
}

export interface Search {
  bucketId: number;
  /** The last key that was looked at. */
  after: string;
}

export function moveSearch(targetId: string, { bucketId, after }: Search): Sql {
  return sql`INSERT OR REPLACE INTO replication_searches (target_id, bucket_id, after)
    VALUES (${targetId}, ${bucketId}, ${after})`;
}

export function endSearch(targetId: string, bucketId: number): Sql {
  return sql`DELETE FROM replication_searches WHERE target_id = ${targetId} AND bucket_id = ${bucketId}`;
}

export function searchQuery(targetId: string): Query<Search | null> {
  return firstRow(
    sql`SELECT bucket_id AS bucketId, after FROM replication_searches WHERE target_id = ${targetId} LIMIT 1`,
  );
}

const LISTED_FAILURES = 100;

export interface QueueReport {
  counts: { target: string; searching: number; waiting: number; failed: number }[];
  failures: { target: string; key: string; error: string; dueAt: number }[];
}

export function reportQuery(bucketId: number, targets: readonly string[]): Query<QueueReport> {
  const isNamed = sql`targets.name IN (SELECT value FROM json_each(${json(targets)}))`;
  const ofBucket = sql`target_id = targets.id AND bucket_id = ${bucketId}`;
  const inState = (state: QueuedKey["state"]): Sql =>
    sql`FROM replication_keys WHERE ${ofBucket} AND state = ${state}`;
  return combine({
    counts: rows<QueueReport["counts"][number]>(sql`
      SELECT name AS target, EXISTS (SELECT 1 FROM replication_searches WHERE ${ofBucket}) AS searching,
        (SELECT count(*) ${inState("waiting")}) AS waiting, (SELECT count(*) ${inState("failed")}) AS failed
      FROM targets WHERE ${isNamed} ORDER BY name`),
    failures: rows<QueueReport["failures"][number]>(sql`
      SELECT name AS target, key, error, due_at AS dueAt FROM targets CROSS JOIN replication_keys
        ON ${ofBucket} AND key IN (SELECT key FROM replication_keys
          WHERE ${ofBucket} AND ${HAS_FAILED} ORDER BY key LIMIT ${LISTED_FAILURES})
      WHERE ${isNamed} ORDER BY key`),
  });
}
