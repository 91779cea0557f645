// Reads a pack job, which is a row of `jobs`, together with the contents that it works on. lanes.ts decides which job
// runs next, leases.ts keeps and releases it, and stages.ts defines its progress.

import { combine, firstRow, mapQuery, type Query, type Sql, sql } from "../../core/database.ts";
import { storedContentQuery } from "../contents.ts";
import type { StoredContent } from "../model.ts";
import { type JobKind, parseStage, type Stage } from "./stages.ts";

export interface Lane {
  bucketId: number;
  lane: string;
}

export interface Job extends Lane {
  contentId: string;
  bucket: string;
  key: string;
  kind: JobKind;
  maxRatio: number;
  lease: string;
  attempts: number;
  /** It may run in parallel with other jobs of its lane. See lanes.ts. */
  isFree: boolean;
  /** The stage in memory. It may be ahead of `savedProgress`, which is the JSON that the row holds. */
  stage: Stage;
  savedProgress: string;
}

/** A job with what it works on, as of one moment. */
export interface JobState {
  job: Job;
  stored: StoredContent;
  /** The pinned reference. */
  pinned: StoredContent | null;
  pinnedIsRetired: boolean;
  /** This content is a reference: deltas depend on it, or another job has pinned it. */
  servesOthers: boolean;
  /** Another content of the bucket has the same digest. */
  mayHaveTwin: boolean;
}

/** Null unless the job is held under this lease. */
export function jobStateQuery(contentId: string | Sql, lease: string): Query<JobState | null> {
  const held = sql`FROM jobs WHERE content_id = ${contentId} AND lease = ${lease}`;
  const parts = combine({
    row: firstRow<Omit<Job, "stage" | "isFree"> & { isFree: number }>(sql`
      SELECT content_id AS contentId, bucket_id AS bucketId, lane, key, kind, max_ratio AS maxRatio, lease,
        attempts, is_free AS isFree, progress AS savedProgress,
        (SELECT name FROM buckets WHERE id = bucket_id) AS bucket ${held}`),
    twin: firstRow(sql`SELECT 1 FROM contents AS own CROSS JOIN contents AS twin USING (bucket_id, sha256)
      WHERE own.id = (SELECT content_id ${held}) AND twin.id <> own.id LIMIT 1`),
    stored: storedContentQuery(sql`(SELECT content_id ${held})`),
    pinned: storedContentQuery(sql`(SELECT reference_id ${held})`),
    served: firstRow(sql`SELECT 1 FROM contents
      WHERE id = (SELECT content_id ${held}) AND dependent_count + pin_count > 0`),
    retirement: firstRow(sql`SELECT 1 FROM retirements WHERE reference_id = (SELECT reference_id ${held})`),
  });
  return mapQuery(parts, ({ row, twin, stored, pinned, served, retirement }) => {
    if (!row || !stored) return null;
    const job = { ...row, isFree: row.isFree === 1, stage: parseStage(row.kind, row.savedProgress) };
    return {
      job,
      stored,
      pinned,
      pinnedIsRetired: retirement !== null,
      servesOthers: served !== null,
      mayHaveTwin: twin !== null,
    };
  });
}
