// Whose turn it is. Keys that differ only in digits share a lane, whose jobs run one at a time and oldest
// first, so that the first of a series becomes its reference. That order is worth nothing among unrelated
// files. So each job that finds itself among those sets the next two free, and free jobs run abreast.

import { firstRow, mapQuery, type Query, rows, type Sql, sql } from "../../core/database.ts";
import { newId } from "../../core/ids.ts";
import type { Runtime } from "../../core/runtime.ts";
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

/** The lane's newest job, which is the least likely to be gone when a message for it arrives. */
function tailOf(lane: Sql): Sql {
  return sql`(SELECT content_id FROM jobs WHERE ${lane} ORDER BY rowid DESC LIMIT 1)`;
}

/** A job whose message would wake the lane, if at least `count` of its jobs could start now. */
function callerFor(lane: Sql, count: number): Sql {
  return sql`iif((SELECT count(*) FROM (${startable(lane, Date.now())})) >= ${count}, ${tailOf(lane)}, NULL)`;
}

function idQuery(id: Sql): Query<string | null> {
  return mapQuery(firstRow<{ id: string | null }>(sql`SELECT ${id} AS id`), (row) => row?.id ?? null);
}

export function wakingQuery(lane: Lane): Query<string | null> {
  return idQuery(callerFor(inLane(lane), 1));
}

/**
 * A job to call one more invocation with, while the number of free jobs still grows. Once the whole front is
 * free each of its places has had a message, and more would only queue up ahead of other lanes.
 */
export function spareJobQuery(lane: Lane): Query<string | null> {
  const isGrowing = sql`EXISTS (SELECT 1 FROM ${frontOf(inLane(lane), Date.now())} WHERE NOT is_free)`;
  return idQuery(sql`iif(${isGrowing}, ${callerFor(inLane(lane), 2)}, NULL)`);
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
    SELECT bucketId, name AS lane, ${callerFor(sql`bucket_id = page.bucketId AND lane = page.name`, 1)} AS contentId
    FROM page`);
}
