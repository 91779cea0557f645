// Maintenance, verification, snapshots, recovery, purging and encryption at rest.

import * as v from "valibot";

/** `POST /_/api/admin/maintenance`: one round of the scheduled work. */
export interface MaintenanceReport {
  /** True if work is left. Further rounds then follow in the background. */
  backlog: boolean;
  /** Why the index is halted, and what to do; null when all is well. */
  halted: string | null;
  steps: StepReport[];
}

export interface StepReport {
  name: string;
  outcome: "done" | "backlog" | "skipped" | "failed";
  /** What the step did, such as `{"deleted_blobs": 3}`. */
  counts: Record<string, number>;
  /** Why it failed or was skipped. */
  message: string | null;
}

/** `GET /_/api/admin/upkeep`: the state of maintenance. */
export interface UpkeepStatus {
  halted: string | null;
  last_round_at: string | null;
  damaged_contents: number;
  snapshot: SnapshotStatus;
  scrub: ScrubStatus;
  encryption: EncryptionStatus;
  index: IndexStatus;
  /** Variables that start with `VARVE_` but are not settings, each with the setting that was probably meant. */
  unknown_settings: { name: string; nearest: string }[];
}

/** How full the D1 database is. */
export interface IndexStatus {
  bytes: number;
  limit_bytes: number;
  /** Set once the database is past 80% of its limit. */
  warning: string | null;
}

/** `POST /_/api/verify?bucket=B&key=K[&version_id=V]`. Needs the right to read the object. */
export interface Verification {
  bucket: string;
  key: string;
  version_id: string;
  valid: boolean;
  /**
   * Null for a multipart upload that the packer has not read yet. The checksums of its frames are still verified.
   */
  expected_sha256: string | null;
  /** Null when the bytes could not be read to their end. */
  actual_sha256: string | null;
  message: string;
}

/** One pass of the scrub, which reads all stored data back and checks it. */
export interface ScrubProgress {
  began_at: string;
  checked_contents: number;
  checked_bytes: number;
  damaged_contents: number;
  /** Contents that were not checked, because their encryption key is not set or R2 kept failing on them. */
  skipped_contents: number;
  /** Pieces of the journal and parts of snapshots that could not be read. New snapshots take their place. */
  damaged_records: number;
}

/** `GET /_/api/admin/scrub`; `POST` starts a pass unless one is running. */
export interface ScrubStatus {
  running: ScrubProgress | null;
  last: (ScrubProgress & { finished_at: string }) | null;
}

/** `GET /_/api/admin/damage[?after=CURSOR][&limit=N]` */
export interface DamageReport {
  damaged: DamagedContent[];
  next: string | null;
}

export interface DamagedContent {
  content_id: string;
  bucket: string;
  size: number;
  /** Uploading a file with this SHA-256 to the bucket repairs the damage. */
  sha256: string | null;
  damage: string;
  /** Up to 1,000 versions that have this content, or are deltas with it as their reference. */
  affected: { key: string; version_id: string; through: "content" | "reference" }[];
  affected_truncated: boolean;
}

/** `GET /_/api/admin/snapshot`; `POST` starts one and works on it for a round. */
export interface SnapshotStatus {
  latest: { id: string; began_at: string; finished_at: string; versions: number } | null;
  running: { id: string; began_at: string; versions: number } | null;
}

/** `POST /_/api/admin/purge`. Without `reference_id`, every deleted reference of the bucket is purged. */
export const PurgeRequest = v.strictObject({
  bucket: v.pipe(v.string(), v.nonEmpty("Expected a bucket's name")),
  reference_id: v.optional(v.string()),
});
export type PurgeRequest = v.InferOutput<typeof PurgeRequest>;

/** The answer to a purge, and to `GET /_/api/admin/purge?bucket=B[&after=CURSOR]`. */
export interface PurgeStatus {
  bucket: string;
  /** References whose own objects are deleted, but whose bytes are kept because deltas depend on them. */
  retained: { reference_id: string; size: number; dependents: number; purging: boolean }[];
  next: string | null;
}

/** `GET /_/api/admin/encryption` */
export interface EncryptionStatus {
  /** Null while new blobs are not encrypted. */
  current_key_id: string | null;
  /** True when every blob, both snapshots and the journal use the current key, so that a rotation is complete. */
  settled: boolean;
  unencrypted_blobs: number;
  keys: KeyStatus[];
}

export interface KeyStatus {
  key_id: string;
  /**
   * `missing`: stored data needs the key, but it is in neither VARVE_ENCRYPTION_KEY nor
   * VARVE_OLD_ENCRYPTION_KEYS.
   */
  role: "current" | "old" | "missing";
  /** Blobs under this key, including those of unfinished uploads and pack jobs. */
  blobs: number;
  stored_bytes: number;
  needed_by_snapshot: boolean;
  /** True for an old key that nothing needs any more, and that can be removed from the settings. */
  may_drop: boolean;
}

/** The phases in order. Those from "restore" to "load" rebuild the index, and do nothing if it is complete. */
export type RecoveryPhase =
  | "prepare"
  | "restore"
  | "carry"
  | "replay"
  | "merge"
  | "wipe"
  | "load"
  | "check"
  | "survey"
  | "salvage"
  | "salvage-deltas"
  | "account"
  | "report"
  | "tidy"
  | "adopt"
  | "save"
  | "done"
  // Only version 0.1.0 has these two. They stay so that programs that name them still compile.
  | "recheck"
  | "forget";

/** `deleted` occurs only in reports that the first release of Varve wrote. */
export type FindingKind = "salvaged" | "lost" | "deleted" | "unexplained" | "not-restored";

export interface Finding {
  kind: FindingKind;
  bucket: string | null;
  key: string | null;
  detail: string;
}

/**
 * `GET /_/api/admin/recovery[?after=CURSOR]`. `POST` starts a recovery or takes it a step further: repeat
 * it until `phase` is "done".
 */
export interface RecoveryStatus {
  halted: string | null;
  /** Null when this index has never been recovered. */
  phase: RecoveryPhase | null;
  began_at: string | null;
  snapshot: { id: string; began_at: string } | null;
  /** Versions read from the snapshot so far. */
  snapshot_versions: number;
  totals: Record<FindingKind, number>;
  findings: Finding[];
  next: string | null;
  /** Blobs in R2 that belong to no known object. They are kept until `POST /_/api/admin/recovery/discard`. */
  unexplained_blobs: number;
}

/**
 * `POST /_/api/admin/recovery`. Without `force`, a new recovery starts only if the index was lost or rolled back.
 */
export const RecoveryRequest = v.strictObject({
  force: v.optional(v.boolean(), false),
  /**
   * Also turns unexplained blobs into objects, each beside its original key. Only the request that starts the
   * recovery can set it.
   */
  salvage: v.optional(v.boolean(), false),
});
export type RecoveryRequest = v.InferInput<typeof RecoveryRequest>;

/** `POST /_/api/admin/recovery/discard` hands the unexplained blobs to the collector. */
export const DiscardRequest = v.strictObject({
  /** The number from the `RecoveryStatus`, as confirmation that the report was read. */
  unexplained_blobs: v.pipe(v.number(), v.integer(), v.minValue(0)),
});
export type DiscardRequest = v.InferOutput<typeof DiscardRequest>;

/** `POST /_/api/admin/repack`. It changes nothing while the bucket's last repack is running. */
export const RepackRequest = v.strictObject({
  bucket: PurgeRequest.entries.bucket,
  /** Packs even what was uploaded with packing turned off. */
  include_turned_off: v.optional(v.boolean()),
});
export type RepackRequest = v.InferInput<typeof RepackRequest>;

/** `GET /_/api/admin/repack?bucket=B`: the progress of the bucket's latest repack. */
export interface RepackStatus {
  bucket: string;
  /** Null if there has been none. */
  started_at: string | null;
  running: boolean;
  /** While this is true, `found` may grow. */
  searching: boolean;
  /** Whole objects to be tried again. Identical ones count once. */
  found: number;
  done: number;
  /** The bucket's `compressed_size` at the start, and now. */
  compressed_size_before: number;
  compressed_size: number;
}
