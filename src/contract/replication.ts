// Replication of a bucket to other S3 servers: its progress, and comparing a target with the bucket.

import * as v from "valibot";

/** As in `x-amz-replication-status`. */
export type ReplicationStatus = "PENDING" | "COMPLETED" | "FAILED" | "REPLICA";

export interface ReplicationFailure {
  key: string;
  error: string;
  /** When it will be retried automatically. */
  retry_at: string;
}

export interface ReplicationProgress {
  target: string;
  /** True while the bucket is still being searched for objects that the target lacks. `waiting` may then grow. */
  searching: boolean;
  /**
   * Keys with a change to send. A change is counted once it is in the journal, about 10 seconds after it was
   * made.
   */
  waiting: number;
  failed: number;
  /** The first 100 keys that have failed, or are waiting for a retry after an error. */
  failures: ReplicationFailure[];
}

/** GET /buckets/:bucket/replication */
export interface BucketReplication {
  bucket: string;
  /** One for each target that an enabled rule names. */
  targets: ReplicationProgress[];
}

/** POST /buckets/:bucket/replication/compare */
export const CompareRequest = v.strictObject({
  target: v.pipe(v.string(), v.trim(), v.toLowerCase()),
  prefix: v.optional(v.string(), ""),
  /** Also reads both sides, and compares bytes, headers, metadata and tags. */
  bytes: v.optional(v.boolean(), false),
  /** The `next` of the previous page. */
  cursor: v.nullish(
    v.strictObject({
      after: v.string(),
      offset: v.pipe(v.number(), v.safeInteger(), v.minValue(0)),
      seq: v.number(),
    }),
  ),
});
export type CompareRequest = v.InferInput<typeof CompareRequest>;

export interface ReplicaDifference {
  key: string;
  /** `extra`: only the target has it, although the rule sends deletions. */
  kind: "missing" | "different" | "extra" | "unreadable";
  detail: string;
}

export interface ComparePage {
  /** Keys that are the same on both sides. */
  same: number;
  /** Keys that only the target has, under a rule that sends no deletions. */
  kept: number;
  differences: ReplicaDifference[];
  /** Null at the end. */
  next: NonNullable<CompareRequest["cursor"]> | null;
}
