// Whose turn it is. Keys that differ only in digits share a lane, whose jobs run one at a time and oldest
// first, so that the first of a series becomes its reference. That order is worth nothing among unrelated
// files. So each job that finds itself among those sets the next two free, and free jobs run abreast.
//
// A message names a job that is next, and lapses once that job has been done, because whoever did it goes on with
// the lane. So a long backlog keeps one message in the queue, however many it was sent.

import { firstRow, mapQuery, type Query, rows, type Sql, sql } from "../../core/database.ts";
import { newId } from "../../core/ids.ts";
import type { JobMessage, Runtime } from "../../core/runtime.ts";
import { type JobState, jobStateQuery, type Lane } from "./jobs.ts";
import { LEASE_MS } from "./leases.ts";

/** More at once would keep D1, which runs one query at a time, from answering clients. */
export const MAX_ABREAST = 16;
/** Doubles the number of free jobs for as long as files are unrelated, and lets it die out when they are not. */
const FREED_BY_EACH = 2;

/** A condition on a row of `jobs`. */
function inLane({ bucketId, lane }: Lane): Sql {
  return sql`bucket_id = ${bucketId} AND lane = ${lane}`;
}

function inLaneOf(contentId: string): Sql {
  return sql`(bucket_id, lane) = (SELECT bucket_id, lane FROM jobs WHERE content_id = ${contentId})`;
}

/** The oldest jobs of a lane, but for those that are pausing after a failure: they hold nobody up. */
function frontOf(lane: Sql, now: number): Sql {
  return sql`(SELECT rowid AS place, content_id, is_free, due_at, lease FROM jobs
    WHERE ${lane} AND (lease IS NOT NULL OR due_at <= ${now}) ORDER BY rowid LIMIT ${MAX_ABREAST})`;
}

/** The ids of the jobs that may start: those that are free and the first that is not, unless they are running. */
function startable(lane: Sql, now: number): Sql {
  return sql`SELECT content_id FROM (
      SELECT *, is_free OR place = min(place) FILTER (WHERE NOT is_free) OVER () AS has_turn FROM ${frontOf(lane, now)})
    WHERE has_turn AND due_at <= ${now} ORDER BY place`;
}

/**
 * Takes a job whose turn it is, in a lane or in the lane of a content's job. Null when there is none that
 * is not running already.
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

/** Follows the end of a job that had nothing in common with those before it. */
export function freeNextJobs(lane: Lane): Sql {
  return sql`UPDATE jobs SET is_free = 1 WHERE rowid IN (SELECT place FROM ${frontOf(inLane(lane), Date.now())}
    WHERE NOT is_free ORDER BY place LIMIT ${FREED_BY_EACH})`;
}

/** A job that a message names. */
export interface Caller extends Lane {
  contentId: string;
}

export function packMessage({ contentId, bucketId, lane }: Caller): JobMessage {
  return { job: "pack", contentId, lane: { bucketId, lane } };
}

/** A job whose message would wake the lane, if any of its jobs could start now. */
function callerFor(lane: Sql): Sql {
  return sql`(${startable(lane, Date.now())} LIMIT 1)`;
}

export function wakingQuery(lane: Lane, condition: Sql = sql`true`): Query<Caller | null> {
  const found = firstRow<{ id: string | null }>(
    sql`SELECT ${callerFor(inLane(lane))} AS id WHERE ${condition}`,
  );
  return mapQuery(found, (row) => (row?.id ? { ...lane, contentId: row.id } : null));
}

/** Takes the place of a job that went with its content, since nobody may have gone on with the lane from there. */
export function standInQuery(contentId: string, lane: Lane): Query<Caller | null> {
  return wakingQuery(lane, sql`NOT EXISTS (SELECT 1 FROM contents WHERE id = ${contentId})`);
}

export function startableCountQuery(lane: Lane): Query<number> {
  return mapQuery(rows(startable(inLane(lane), Date.now())), (found) => found.length);
}

/**
 * A content's job as the JSON of a `Caller`, if it needs a message of its own. Far back in a lane it does not:
 * whoever works on the lane gets to it, and a message for each would queue up ahead of other lanes.
 */
export function jobToWake(contentId: Sql): Sql {
  const lane = sql`bucket_id = own.bucket_id AND lane = own.lane`;
  return sql`json((SELECT json_object('contentId', content_id, 'bucketId', bucket_id, 'lane', lane) FROM jobs AS own
    WHERE content_id = ${contentId} AND rowid IN (SELECT place FROM ${frontOf(lane, Date.now())})))`;
}

/** Before every lane. */
export const NO_LANE: Lane = { bucketId: 0, lane: "" };

/** The lanes that follow `after`, each with a job to wake it by if it needs waking. Skips their other jobs. */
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
    SELECT bucketId, name AS lane, ${callerFor(sql`bucket_id = page.bucketId AND lane = page.name`)} AS contentId
    FROM page`);
}
