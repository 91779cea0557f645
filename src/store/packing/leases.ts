// Taking, keeping and giving up a job. Jobs of one lane take turns, oldest first.

import {
  firstRow,
  type Guard,
  guard,
  json,
  mapQuery,
  type Query,
  rows,
  type Sql,
  sql,
} from "../../core/database.ts";
import { VarveError } from "../../core/errors.ts";
import { newId } from "../../core/ids.ts";
import type { Runtime } from "../../core/runtime.ts";
import { type Job, type JobState, jobStateQuery, type Lane, type Progress } from "./jobs.ts";

/** Outlasts the longest wait for memory. A running job renews it as it goes. */
export const LEASE_MS = 60_000;

export function laneQuery(contentId: string): Query<Lane | null> {
  return firstRow<Lane>(sql`SELECT bucket_id AS bucketId, lane FROM jobs WHERE content_id = ${contentId}`);
}

/** A job that is pausing after a failure does not hold up its lane. */
function headOf({ bucketId, lane }: Lane, now: number): Sql {
  return sql`(SELECT content_id FROM jobs WHERE bucket_id = ${bucketId} AND lane = ${lane}
    AND (lease IS NOT NULL OR due_at <= ${now}) ORDER BY rowid LIMIT 1)`;
}

/** The job least likely to be gone when a message for it arrives. Any job's message wakes its lane. */
export function tailQuery({ bucketId, lane }: Lane): Query<string | null> {
  const found = firstRow<{ id: string }>(sql`SELECT content_id AS id FROM jobs
    WHERE bucket_id = ${bucketId} AND lane = ${lane} ORDER BY rowid DESC LIMIT 1`);
  return mapQuery(found, (row) => row?.id ?? null);
}

/** Takes the job whose turn it is. Null when the lane is empty or someone else is at work on it. */
export function claimJob(runtime: Runtime, lane: Lane): Promise<JobState | null> {
  const now = Date.now();
  const lease = newId();
  const head = headOf(lane, now);
  return runtime.db.write(
    [
      sql`UPDATE jobs SET lease = ${lease}, due_at = ${now + LEASE_MS}, attempts = attempts + 1
          WHERE content_id = ${head} AND due_at <= ${now}`,
    ],
    jobStateQuery(head, lease),
  );
}

export function thisJob({ contentId, lease }: Job): Sql {
  return sql`content_id = ${contentId} AND lease = ${lease}`;
}

/** Makes a job look at its state again, and stop if it is no longer the holder. */
export function outdated(): VarveError {
  return new VarveError("OperationAborted", "What the job was working from has changed.");
}

/** Checks the progress too: a write whose answer was lost may land again after later ones, and undo them. */
export function stillHeld(job: Job): Guard {
  const asRead = sql`${thisJob(job)} AND progress = ${json(job.progress)}`;
  return guard(sql`EXISTS (SELECT 1 FROM jobs WHERE ${asRead})`, outdated);
}

export function renewLease(job: Job): Sql {
  return sql`UPDATE jobs SET due_at = ${Date.now() + LEASE_MS} WHERE ${thisJob(job)}`;
}

export function saveProgress(job: Job, learnt: Progress): Sql {
  return sql`UPDATE jobs SET progress = ${json({ ...job.progress, ...learnt })}, due_at = ${Date.now() + LEASE_MS}
    WHERE ${thisJob(job)}`;
}

/** Failures are counted only since the last time that a long job got further. */
export function forgiveFailures(job: Job): Sql {
  return sql`UPDATE jobs SET attempts = 1 WHERE ${thisJob(job)}`;
}

export interface Release {
  delaySeconds: number;
  counts: boolean;
  /** Shown for a content that is still pending. */
  reason: string | null;
}

export function releaseSteps(job: Job, { delaySeconds, counts, reason }: Release): Sql[] {
  const dueAt = delaySeconds === 0 ? 0 : Date.now() + 1000 * delaySeconds;
  return [
    sql`UPDATE contents SET status_detail = ${reason}
        WHERE id = (SELECT content_id FROM jobs WHERE ${thisJob(job)}) AND status = 'pending'`,
    sql`UPDATE jobs SET lease = NULL, due_at = ${dueAt}, attempts = attempts - ${!counts} WHERE ${thisJob(job)}`,
  ];
}

/** Marks the jobs that have gone longest without a message, and gives one that is due for each lane. */
export function wakingQuery(limit: number): Query<string[]> {
  const now = Date.now();
  const woken = rows<Lane & { contentId: string; dueAt: number }>(sql`
    UPDATE jobs SET woken_at = ${now} WHERE rowid IN (SELECT rowid FROM jobs ORDER BY woken_at LIMIT ${limit})
    RETURNING content_id AS contentId, bucket_id AS bucketId, lane, due_at AS dueAt`);
  return mapQuery(woken, (jobs) => {
    const due = jobs.filter(({ dueAt }) => dueAt <= now);
    return [...new Map(due.map((job) => [`${job.bucketId} ${job.lane}`, job.contentId])).values()];
  });
}
