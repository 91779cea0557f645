// Renews and releases the lease on a pack job that `claimJob` has taken. The job's row holds a random token in
// `lease`, and the lease's end in `due_at`. Every write of the job checks the token, so an invocation whose job has
// been taken over changes nothing.

import { VarveError } from "../../../shared/errors.ts";
import { type Guard, guard, json, type Sql, sql } from "../../core/database.ts";
import type { Job } from "./jobs.ts";
import type { Stage } from "./stages.ts";

/** Outlasts the longest wait for memory. A running job renews it as it goes. */
export const LEASE_MS = 60_000;

export function thisJob({ contentId, lease }: Job): Sql {
  return sql`content_id = ${contentId} AND lease = ${lease}`;
}

/** The error of every guard in a pack job. The packer then reads the job again, and stops if it has lost the lease. */
export function jobOutdated(): VarveError {
  return new VarveError("OperationAborted", "What the job was working from has changed.");
}

/**
 * Checks the lease, and that the progress is as it was read. Without the second check, a delayed repeat of an earlier
 * write could undo later ones.
 */
export function stillHeld(job: Job): Guard {
  const asRead = sql`${thisJob(job)} AND progress = ${job.savedProgress}`;
  return guard(sql`EXISTS (SELECT 1 FROM jobs WHERE ${asRead})`, jobOutdated);
}

/** Fails if a twin with packing off has been merged into the job's content since the job last looked. */
export function samePackingChoice(job: Job): Guard {
  const isSame = sql`${thisJob(job)} AND (max_ratio > 0) = ${job.maxRatio > 0}`;
  return guard(sql`EXISTS (SELECT 1 FROM jobs WHERE ${isSame})`, jobOutdated);
}

export function renewLease(job: Job): Sql {
  return sql`UPDATE jobs SET due_at = ${Date.now() + LEASE_MS} WHERE ${thisJob(job)}`;
}

export function saveStage(job: Job, stage: Stage): Sql {
  return sql`UPDATE jobs SET progress = ${json(stage)}, due_at = ${Date.now() + LEASE_MS}
    WHERE ${thisJob(job)}`;
}

/** For when a job has made progress, so that a long job is given up only after failures in a row. */
export function resetAttempts(job: Job): Sql {
  return sql`UPDATE jobs SET attempts = 1 WHERE ${thisJob(job)}`;
}

export interface LeaseRelease {
  delaySeconds: number;
  /** Whether this run counts towards the job's limit of attempts. */
  counts: boolean;
  /** Why the job stopped. It becomes the content's status detail, if the content is still pending. */
  reason: string | null;
}

export function releaseSteps(job: Job, { delaySeconds, counts, reason }: LeaseRelease): Sql[] {
  const dueAt = delaySeconds === 0 ? 0 : Date.now() + 1000 * delaySeconds;
  return [
    sql`UPDATE contents SET status_detail = ${reason}
        WHERE id = (SELECT content_id FROM jobs WHERE ${thisJob(job)}) AND status = 'pending'`,
    sql`UPDATE jobs SET lease = NULL, due_at = ${dueAt}, attempts = attempts - ${!counts} WHERE ${thisJob(job)}`,
  ];
}
