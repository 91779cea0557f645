// What a job is, and what it has learnt so far.

import { combine, firstRow, mapQuery, type Query, type Sql, sql } from "../../core/database.ts";
import type { DeltaLimit } from "../../delta/likeness.ts";
import type { Sketch } from "../../delta/sketch.ts";
import { storedContentQuery } from "../contents.ts";
import type { ContentStatus, StoredContent } from "../model.ts";

/**
 * `pack` is a new upload, or a whole content that is tried again. `repack` moves a delta off a retired reference. `assess` finds out whether a
 * delta should replace its orphaned reference. `profile` sketches a whole content after a recovery.
 */
export type JobKind = "pack" | "repack" | "assess" | "profile";

export type WholeStatus = Exclude<ContentStatus, "packed" | "pending">;

/** How far the content's new blobs have come. */
export interface Written {
  offset: number;
  /** The token state at `offset`, as base64. */
  entry: string;
  /** The same for the search for zstd's blocks. */
  frames?: string | undefined;
  blobCount: number;
  storedSize: number;
}

/** Lets a later invocation go on from where this one stopped. */
export interface Progress {
  /** A digest, of this content or its twin, that takes more than one invocation. */
  reading?: { contentId: string; offset: number; digest: string } | undefined;
  sketch?: Sketch | undefined;
  /** Learnt with the sketch: whether compressing the whole content would pay. */
  compressible?: boolean | undefined;
  hasNoTwin?: boolean;
  /** References that were tried and gave no delta. */
  tried?: string[];
  /** Why the content is to be whole, unless a better reference turns up. */
  verdict?: WholeStatus;
  /** Set with the pinned reference. */
  limit?: DeltaLimit | undefined;
  /** The content is a delta, and is to be made whole. */
  unpacks?: boolean;
  /** The content stays whole for this reason, and is being compressed. Others may depend on it already. */
  stays?: WholeStatus;
  written?: Written | undefined;
}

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
  /** It runs abreast of others in its lane. */
  isFree: boolean;
  /** May hold more than `savedProgress`, which is the row's own text. */
  progress: Progress;
  savedProgress: string;
}

/** A job with what it works on, as of one moment. */
export interface JobState {
  job: Job;
  stored: StoredContent;
  /** The pinned reference. */
  pinned: StoredContent | null;
  pinnedIsRetired: boolean;
  /** Other contents are deltas against this one, or are becoming such. */
  servesOthers: boolean;
  /** Another content of the bucket has the same digest. */
  mayHaveTwin: boolean;
}

/** Null unless the job is held under this lease. */
export function jobStateQuery(contentId: string | Sql, lease: string): Query<JobState | null> {
  const held = sql`FROM jobs WHERE content_id = ${contentId} AND lease = ${lease}`;
  const parts = combine({
    row: firstRow<Omit<Job, "progress" | "isFree"> & { isFree: number }>(sql`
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
    const job = { ...row, isFree: row.isFree === 1, progress: JSON.parse(row.savedProgress) };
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
