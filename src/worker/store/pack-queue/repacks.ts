// The jobs that maintenance starts. Most serve to get rid of a reference whose own versions have all been deleted:
// 1. The trigger `reference_orphaned` lists the reference in `orphans`.
// 2. An `assess` job works out whether storing its newest dependent whole instead would save space.
// 3. If so, that dependent is stored whole and becomes the heir, and the old reference is listed in `retirements`.
// 4. `repack` jobs encode the other dependents again. With its last dependent, the old reference is deleted.
//
// If the reference gets a version again, the trigger `reference_adopted` removes it from both tables. When it is
// deleted, `content_forgotten` does. `profile` jobs are separate: they rebuild `profiles` after a recovery.

import { firstRow, json, mapQuery, type Query, rows, type Sql, sql } from "../../core/database.ts";
import { contentsQuery } from "../contents.ts";
import type { Content } from "../model.ts";
import type { WakeUp } from "./lanes.ts";
import type { JobKind } from "./stages.ts";

/** Generous, because for a content that is already a delta the only alternative is to be stored whole. */
const REPACK_MAX_RATIO = 0.9;
const DEPENDENTS_PER_ROUND = 100;

/** `chosen` selects ids, in the order in which their jobs should run. One that has a job keeps it. */
function insertJobs(kind: JobKind, chosen: Sql): Sql {
  return sql`INSERT OR IGNORE INTO jobs (content_id, bucket_id, key, max_ratio, created_at, kind)
    SELECT contents.id, bucket_id, coalesce((SELECT key FROM versions WHERE content_id = contents.id LIMIT 1), ''),
      ${REPACK_MAX_RATIO}, ${Date.now()}, ${kind}
    FROM (${chosen}) AS chosen CROSS JOIN contents ON contents.id = chosen.id`;
}

/** Newest first. None while the reference is damaged, since none could be read. */
function soundDependents(referenceId: string | Sql, limit: number): Sql {
  return sql`SELECT dependent.id FROM contents AS dependent
    WHERE dependent.reference_id = (SELECT id FROM contents WHERE id = ${referenceId} AND damage IS NULL)
      AND dependent.damage IS NULL
    ORDER BY dependent.id DESC LIMIT ${limit}`;
}

/** Retires a reference, so that no new delta is made against it. Does nothing if it still has a version. */
export function retire(referenceId: string): Sql {
  return sql`INSERT OR IGNORE INTO retirements (reference_id)
    SELECT id FROM contents WHERE id = ${referenceId} AND version_count = 0`;
}

export function nameHeir(referenceId: string, heirId: string): Sql {
  return sql`UPDATE retirements SET heir_id = ${heirId} WHERE reference_id = ${referenceId}`;
}

/** Gives jobs to the next dependents of a reference, if it is retired. */
export function repackSteps(referenceId: string): Sql[] {
  const retired = sql`(SELECT reference_id FROM retirements WHERE reference_id = ${referenceId})`;
  return [
    insertJobs("repack", soundDependents(retired, DEPENDENTS_PER_ROUND)),
    sql`UPDATE retirements SET tended_at = ${Date.now()} WHERE reference_id = ${referenceId}`,
  ];
}

/**
 * Takes a reference off `orphans`, and adds an `assess` job unless it is already retired. The job goes to the newest
 * dependent, which is the likeliest to be kept and to resemble future uploads.
 */
export function assessSteps(referenceId: string): Sql[] {
  const unretired = sql`(SELECT ${referenceId} WHERE NOT EXISTS
    (SELECT 1 FROM retirements WHERE reference_id = ${referenceId}))`;
  return [
    insertJobs("assess", soundDependents(unretired, 1)),
    sql`DELETE FROM orphans WHERE reference_id = ${referenceId}`,
  ];
}

function idsQuery(statement: Sql): Query<string[]> {
  return mapQuery(rows<{ id: string }>(statement), (list) => list.map(({ id }) => id));
}

export function orphansQuery(limit: number): Query<string[]> {
  return idsQuery(sql`SELECT reference_id AS id FROM orphans LIMIT ${limit}`);
}

export function retirementsQuery(limit: number): Query<string[]> {
  return idsQuery(sql`SELECT reference_id AS id FROM retirements ORDER BY tended_at LIMIT ${limit}`);
}

/**
 * One of the `repack` jobs of this reference's dependents, to name in a message that wakes them. Null if it has none.
 */
export function repackingDependentQuery(referenceId: string): Query<WakeUp | null> {
  return firstRow(sql`SELECT id AS contentId, bucket_id AS bucketId, lane
    FROM (${soundDependents(referenceId, DEPENDENTS_PER_ROUND)})
    CROSS JOIN jobs ON content_id = id WHERE kind = 'repack' LIMIT 1`);
}

/** The oldest, the newest and one from the middle of a reference's dependents, leaving the heir out. */
export function sampleQuery(heir: Content, reference: Content): Query<Content[]> {
  const others = sql`SELECT id FROM contents WHERE reference_id = ${reference.id} AND id <> ${heir.id}`;
  const middle = Math.min(DEPENDENTS_PER_ROUND, Math.floor((reference.dependentCount - 1) / 2));
  return contentsQuery(sql`WHERE damage IS NULL AND id IN ((${others} ORDER BY id LIMIT 1),
    (${others} ORDER BY id LIMIT 1 OFFSET ${middle}), (${others} ORDER BY id DESC LIMIT 1))`);
}

export function contentPageQuery(after: string, limit: number): Query<string[]> {
  return idsQuery(sql`SELECT id FROM contents WHERE id > ${after} ORDER BY id LIMIT ${limit}`);
}

/** Rebuilds what a recovery does not restore for these contents: their profiles, by way of jobs, and `orphans`. */
export function relearnSteps(contentIds: readonly string[]): Sql[] {
  const page = sql`FROM json_each(${json(contentIds)}) AS page CROSS JOIN contents ON contents.id = page.value`;
  return [
    insertJobs(
      "profile",
      sql`SELECT contents.id ${page} WHERE status IN ('nothing-similar', 'poor-ratio', 'new-reference')
        AND damage IS NULL AND NOT EXISTS (SELECT 1 FROM profiles WHERE content_id = contents.id)`,
    ),
    sql`INSERT OR IGNORE INTO orphans (reference_id)
        SELECT contents.id ${page} WHERE version_count = 0 AND dependent_count > 0`,
  ];
}
