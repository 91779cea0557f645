// The writes by which a pack job changes how its content is stored. Each must follow `stillHeld` in its batch.
//
// A job pins a reference, collects new blobs in its own row, swaps them into the content, and ends. Triggers:
// - Pinning: `job_pinned` moves the reference's `pin_count`.
// - Collecting: `job_keys_changed` keeps `key_usage`. If the list is emptied, `job_restarted` makes its blobs
//   garbage.
// - Swapping: `content_checked` refuses blobs that do not add up to the content's size, and `content_rewritten` makes
//   the old ones garbage. `content_repacked`, `content_counted` and `content_keys_changed` move the counters.
// - Ending: `job_deleted` drops the pin, and makes garbage of the job's blobs unless the content has them. So the
//   swap must come before `endSteps`. `job_keys_removed` keeps `key_usage`.

import { type Guard, guard, json, type Sql, type Step, sql } from "../../core/database.ts";
import { RELEASE_UNUSED } from "../contents.ts";
import type { BlobRef } from "../model.ts";
import type { Job } from "../pack-queue/jobs.ts";
import { jobOutdated, samePackingChoice, thisJob } from "../pack-queue/leases.ts";
import type { WholeStatus } from "../pack-queue/stages.ts";
import { CAN_BE_REFERENCE } from "./candidates.ts";

function canBeReference(referenceId: string): Guard {
  return guard(
    sql`EXISTS (SELECT 1 FROM contents WHERE id = ${referenceId} AND ${CAN_BE_REFERENCE})`,
    jobOutdated,
  );
}

export function recordDigest(job: Job, sha256: string): Sql {
  return sql`UPDATE contents SET sha256 = ${sha256} WHERE id = ${job.contentId}`;
}

/** A pinned reference is not deleted, even if its last version is. */
export function pinSteps(job: Job, referenceId: string): Step[] {
  return [
    canBeReference(referenceId),
    sql`UPDATE jobs SET reference_id = ${referenceId} WHERE ${thisJob(job)}`,
  ];
}

/** Drops the pin. The blobs that the job has written so far become garbage. */
export function unpinSteps(job: Job): Sql[] {
  return [sql`UPDATE jobs SET reference_id = NULL, blobs = '[]' WHERE ${thisJob(job)}`, ...RELEASE_UNUSED];
}

export function appendBlob(job: Job, blob: BlobRef): Sql {
  return sql`UPDATE jobs SET blobs = json_insert(blobs, '$[#]', json(${json(blob)})) WHERE ${thisJob(job)}`;
}

/** Replaces the content's blobs with the job's. */
function swap(job: Job, referenceId: string | null, status: WholeStatus | "packed", storedSize: number): Sql {
  return sql`UPDATE contents SET reference_id = ${referenceId}, status = ${status}, status_detail = NULL,
      damage = NULL, stored_size = ${storedSize}, blobs = (SELECT blobs FROM jobs WHERE ${thisJob(job)})
    WHERE id = ${job.contentId}`;
}

export function swapToDelta(job: Job, referenceId: string, storedSize: number): Step[] {
  const mayBeDelta = sql`EXISTS (SELECT 1 FROM contents WHERE id = ${job.contentId} AND dependent_count + pin_count = 0)`;
  return [
    samePackingChoice(job),
    canBeReference(referenceId),
    guard(mayBeDelta, jobOutdated),
    swap(job, referenceId, "packed", storedSize),
  ];
}

export function swapToWhole(job: Job, status: WholeStatus, storedSize: number): Sql {
  return swap(job, null, status, storedSize);
}

/** Allowed even for a reference: deltas name it by its id and read its decompressed bytes, and neither changes. */
export function swapToCompressed(job: Job, status: WholeStatus, storedSize: number): Step[] {
  return [samePackingChoice(job), swapToWhole(job, status, storedSize)];
}

/** Gives a pending content the reason why it stays whole. A content that is not pending keeps its status. */
export function settle(job: Job, status: WholeStatus, detail: string | null = null): Sql {
  return sql`UPDATE contents SET status = ${status}, status_detail = ${detail}
    WHERE id = ${job.contentId} AND status = 'pending'`;
}

export function endSteps(job: Job): Sql[] {
  return [sql`DELETE FROM jobs WHERE ${thisJob(job)}`, ...RELEASE_UNUSED];
}
