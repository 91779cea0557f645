// Keeping and giving up a job that has been claimed.

import { VarveError } from "../../../shared/errors.ts";
import { type Guard, guard, json, type Sql, sql } from "../../core/database.ts";
import type { Job } from "./jobs.ts";
import type { Stage } from "./stages.ts";

/** Outlasts the longest wait for memory. A running job renews it as it goes. */
export const LEASE_MS = 60_000;

export function thisJob({ contentId, lease }: Job): Sql {
  return sql`content_id = ${contentId} AND lease = ${lease}`;
}

/** Makes a job look at its state again, and stop if it is no longer the holder. */
export function outdated(): VarveError {
  return new VarveError("OperationAborted", "What the job was working from has changed.");
}

/** Checks the progress too: a write whose answer was lost may land again after later ones, and undo them. */
export function stillHeld(job: Job): Guard {
  const asRead = sql`${thisJob(job)} AND progress = ${job.savedProgress}`;
  return guard(sql`EXISTS (SELECT 1 FROM jobs WHERE ${asRead})`, outdated);
}

/** Fails if a twin with packing off has been merged into the job's content since the job last looked. */
export function samePackingChoice(job: Job): Guard {
  const isSame = sql`${thisJob(job)} AND (max_ratio > 0) = ${job.maxRatio > 0}`;
  return guard(sql`EXISTS (SELECT 1 FROM jobs WHERE ${isSame})`, outdated);
}

export function renewLease(job: Job): Sql {
  return sql`UPDATE jobs SET due_at = ${Date.now() + LEASE_MS} WHERE ${thisJob(job)}`;
}

export function saveStage(job: Job, stage: Stage): Sql {
  return sql`UPDATE jobs SET progress = ${json(stage)}, due_at = ${Date.now() + LEASE_MS}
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
