// Decides which pack job runs next. Keys that differ only in digits share a lane (a generated column of `jobs`). A
// lane's jobs run one at a time, oldest first, so that the first of a series becomes its reference. Unrelated files
// gain nothing from that order. So a job that finds its content unrelated to the earlier ones marks the next two jobs
// as free, and free jobs run in parallel. Jobs of another kind than `pack` have one lane for each kind and bucket.
//
// A queue message names one job. The invocation that takes it goes on with the rest of the lane, and a message for a
// job that is already done is dropped. So a long backlog soon has only one message in the queue.
//
// While the index is halted, the trigger `journal_halts_jobs` (core/change-log.ts) refuses every update of a job.

import { firstRow, mapQuery, type Query, rows, type Sql, sql } from "../../core/database.ts";
import { newId } from "../../core/ids.ts";
import type { JobMessage, Runtime } from "../../core/runtime.ts";
import { type JobState, jobStateQuery, type Lane } from "./jobs.ts";
import { LEASE_MS } from "./leases.ts";

/**
 * The most jobs of one lane that run at once. More would keep D1, which runs one query at a time, from serving
 * clients.
 */
export const MAX_PARALLEL_JOBS = 16;
/** With two, the number of free jobs doubles while files are unrelated, and falls to none once they are related. */
const FREED_BY_EACH = 2;

/** A condition on a row of `jobs`. */
function inLane({ bucketId, lane }: Lane): Sql {
  return sql`bucket_id = ${bucketId} AND lane = ${lane}`;
}

function inLaneOf(contentId: string): Sql {
  return sql`(bucket_id, lane) = (SELECT bucket_id, lane FROM jobs WHERE content_id = ${contentId})`;
}

/** The oldest jobs of a lane. Jobs that are waiting to retry after a failure are skipped, so they block no others. */
function frontOf(lane: Sql, now: number): Sql {
  return sql`(SELECT rowid AS place, content_id, is_free, due_at, lease FROM jobs
    WHERE ${lane} AND (lease IS NOT NULL OR due_at <= ${now}) ORDER BY rowid LIMIT ${MAX_PARALLEL_JOBS})`;
}

/** Selects the jobs that may start now: the free ones and the oldest that is not free, unless they are running. */
function startable(lane: Sql, now: number): Sql {
  return sql`SELECT content_id FROM (
      SELECT *, is_free OR place = min(place) FILTER (WHERE NOT is_free) OVER () AS has_turn FROM ${frontOf(lane, now)})
    WHERE has_turn AND due_at <= ${now} ORDER BY place`;
}

/**
 * Takes the lease on the next job that may start, in the given lane or in the lane of the given content's job. Null
 * when there is none.
 */
export function claimJob(runtime: Runtime, where: Lane | { contentId: string }): Promise<JobState | null> {
  const now = Date.now();
  const lease = newId();
  const lane = "lane" in where ? inLane(where) : inLaneOf(where.contentId);
  // The batch may be sent twice, and must then not take a second job.
  const held = sql`(SELECT content_id FROM ${frontOf(lane, now)} WHERE lease = ${lease})`;
  return runtime.db.write(
    [
      sql`UPDATE jobs SET lease = ${lease}, due_at = ${now + LEASE_MS}, attempts = attempts + 1
          WHERE content_id = (${startable(lane, now)} LIMIT 1) AND ${held} IS NULL`,
    ],
    jobStateQuery(held, lease),
  );
}

/** For when a job's content has turned out to be unrelated to those before it. */
export function freeNextJobs(lane: Lane): Sql {
  return sql`UPDATE jobs SET is_free = 1 WHERE rowid IN (SELECT place FROM ${frontOf(inLane(lane), Date.now())}
    WHERE NOT is_free ORDER BY place LIMIT ${FREED_BY_EACH})`;
}

/** The job that a queue message names, in order to wake its lane. */
export interface WakeUp extends Lane {
  contentId: string;
}

export function packMessage({ contentId, bucketId, lane }: WakeUp): JobMessage {
  return { job: "pack", contentId, lane: { bucketId, lane } };
}

/** The content id of the first job in the lane that may start now, or NULL. */
function firstStartable(lane: Sql): Sql {
  return sql`(${startable(lane, Date.now())} LIMIT 1)`;
}

/** The job to name in a message that wakes this lane. Null if none may start now, or if `condition` is false. */
export function wakeUpQuery(lane: Lane, condition: Sql = sql`true`): Query<WakeUp | null> {
  const found = firstRow<{ id: string | null }>(
    sql`SELECT ${firstStartable(inLane(lane))} AS id WHERE ${condition}`,
  );
  return mapQuery(found, (row) => (row?.id ? { ...lane, contentId: row.id } : null));
}

/**
 * For a message whose content has been deleted, and its job with it. Nobody may be working on the lane, so this finds
 * another job to wake it with. Null if the content still exists.
 */
export function replacementWakeUpQuery(contentId: string, lane: Lane): Query<WakeUp | null> {
  return wakeUpQuery(lane, sql`NOT EXISTS (SELECT 1 FROM contents WHERE id = ${contentId})`);
}

export function startableCountQuery(lane: Lane): Query<number> {
  return mapQuery(rows(startable(inLane(lane), Date.now())), (found) => found.length);
}

/**
 * A content's job as JSON for `packMessage`, or NULL if it needs no message. Only jobs at the front of a lane get
 * one. The others are reached by whoever works on the lane, and their messages would only delay other lanes.
 */
export function jobToWake(contentId: Sql): Sql {
  const lane = sql`bucket_id = own.bucket_id AND lane = own.lane`;
  return sql`json((SELECT json_object('contentId', content_id, 'bucketId', bucket_id, 'lane', lane) FROM jobs AS own
    WHERE content_id = ${contentId} AND rowid IN (SELECT place FROM ${frontOf(lane, Date.now())})))`;
}

/** Sorts before every lane, so it starts `lanePageQuery` from the beginning. */
export const NO_LANE: Lane = { bucketId: 0, lane: "" };

/**
 * The lanes after `after`, each with a job that may start now, if it has one. The cost does not grow with their
 * backlogs.
 */
export function lanePageQuery(after: Lane, limit: number): Query<(Lane & { contentId: string | null })[]> {
  const firstOf = (which: Sql): Sql =>
    sql`(SELECT rowid FROM jobs WHERE ${which} ORDER BY bucket_id, lane LIMIT 1)`;
  const following = (bucketId: Sql, lane: Sql): Sql => sql`coalesce(
    ${firstOf(sql`bucket_id = ${bucketId} AND lane > ${lane}`)}, ${firstOf(sql`bucket_id > ${bucketId}`)})`;
  return rows(sql`
    WITH RECURSIVE page (bucketId, name) AS (
      SELECT bucket_id, lane FROM jobs WHERE rowid = ${following(sql`${after.bucketId}`, sql`${after.lane}`)}
      UNION ALL SELECT found.bucket_id, found.lane FROM page
        CROSS JOIN jobs AS found ON found.rowid = ${following(sql`page.bucketId`, sql`page.name`)}
      LIMIT ${limit})
    SELECT bucketId, name AS lane, ${firstStartable(sql`bucket_id = page.bucketId AND lane = page.name`)} AS contentId
    FROM page`);
}
