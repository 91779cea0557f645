// The writes that change how a content is stored. Each must follow `stillHeld` in its batch.

import { type Guard, guard, json, type Sql, type Step, sql } from "../../core/database.ts";
import { RELEASE_UNUSED } from "../contents.ts";
import type { BlobRef } from "../model.ts";
import type { Job } from "../pack-queue/jobs.ts";
import { outdated, samePackingChoice, thisJob } from "../pack-queue/leases.ts";
import type { WholeStatus } from "../pack-queue/stages.ts";
import { CAN_SERVE } from "./candidates.ts";

function canServe(referenceId: string): Guard {
  return guard(sql`EXISTS (SELECT 1 FROM contents WHERE id = ${referenceId} AND ${CAN_SERVE})`, outdated);
}

export function recordDigest(job: Job, sha256: string): Sql {
  return sql`UPDATE contents SET sha256 = ${sha256} WHERE id = ${job.contentId}`;
}

/** From here on the reference stays, even if its object is deleted. */
export function pinSteps(job: Job, referenceId: string): Step[] {
  return [canServe(referenceId), sql`UPDATE jobs SET reference_id = ${referenceId} WHERE ${thisJob(job)}`];
}

/** Lets go of the reference, and retires whatever was written against it. */
export function unpinSteps(job: Job): Sql[] {
  return [sql`UPDATE jobs SET reference_id = NULL, blobs = '[]' WHERE ${thisJob(job)}`, ...RELEASE_UNUSED];
}

export function appendBlob(job: Job, blob: BlobRef): Sql {
  return sql`UPDATE jobs SET blobs = json_insert(blobs, '$[#]', json(${json(blob)})) WHERE ${thisJob(job)}`;
}

/** The job's blobs become the content's. Triggers check that they add up to it, and retire the old ones. */
function swap(job: Job, referenceId: string | null, status: WholeStatus | "packed", storedSize: number): Sql {
  return sql`UPDATE contents SET reference_id = ${referenceId}, status = ${status}, status_detail = NULL,
      damage = NULL, stored_size = ${storedSize}, blobs = (SELECT blobs FROM jobs WHERE ${thisJob(job)})
    WHERE id = ${job.contentId}`;
}

export function swapToDelta(job: Job, referenceId: string, storedSize: number): Step[] {
  const mayBeDelta = sql`EXISTS (SELECT 1 FROM contents WHERE id = ${job.contentId} AND dependent_count + pin_count = 0)`;
  return [
    samePackingChoice(job),
    canServe(referenceId),
    guard(mayBeDelta, outdated),
    swap(job, referenceId, "packed", storedSize),
  ];
}

export function swapToWhole(job: Job, status: WholeStatus, storedSize: number): Sql {
  return swap(job, null, status, storedSize);
}

/** Dependents and pins are no obstacle: they name the content, and its bytes stay the same. */
export function swapToCompressed(job: Job, status: WholeStatus, storedSize: number): Step[] {
  return [samePackingChoice(job), swapToWhole(job, status, storedSize)];
}

/** For a new upload that stays as it is. Any other content keeps its status. */
export function settle(job: Job, status: WholeStatus, detail: string | null = null): Sql {
  return sql`UPDATE contents SET status = ${status}, status_detail = ${detail}
    WHERE id = ${job.contentId} AND status = 'pending'`;
}

export function endSteps(job: Job): Sql[] {
  return [sql`DELETE FROM jobs WHERE ${thisJob(job)}`, ...RELEASE_UNUSED];
}
