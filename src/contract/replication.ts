// A bucket's copies on other S3 servers: how far they are, and how they compare.

import * as v from "valibot";

/** As in `x-amz-replication-status`. */
export type ReplicationStatus = "PENDING" | "COMPLETED" | "FAILED" | "REPLICA";

export interface ReplicationFailure {
  key: string;
  error: string;
  /** When it is tried again unasked. */
  retry_at: string;
}

export interface ReplicationProgress {
  target: string;
  /** Whether the bucket is still being searched for what the target lacks, so that `waiting` is not all. */
  searching: boolean;
  /** Keys with a change to send. A change counts from when it is in the journal, about 10 seconds on. */
  waiting: number;
  failed: number;
  /** The first hundred by key, of those that have failed and those that wait after an error. */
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
  /** The `next` of the page before. */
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
