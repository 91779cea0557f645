// Stats, how objects are stored, and the bucket settings that S3 has no operation for.

import * as v from "valibot";
import { type KeepRule, KeepRules } from "./expiry.ts";
import type { Exposure, ObjectOwnership } from "./public.ts";
import type { ReplicationStatus } from "./replication.ts";

/** `GET /_/api/stats[?bucket=B]`. Every version counts as an object. */
export interface Stats {
  /** Null for the sum over all buckets whose stats the caller may see. */
  bucket: string | null;
  object_count: number;
  /** The objects' size as uploaded, in bytes. */
  total_size: number;
  /** Every R2 byte that the objects need, references included. */
  compressed_size: number;
  space_saved: number;
  /** `space_saved` divided by `total_size`. Negative if the objects take more space than their own size. */
  average_compression_ratio: number;
  delta_objects: number;
  /** Objects that are stored whole, not as deltas. */
  direct_objects: number;
  /** Objects that the packer has not finished with yet. */
  pending_objects: number;
  /** Stored contents that have failed a check. Several objects may share one. */
  damaged_contents: number;
}

/** `GET /_/api/stats/history[?bucket=B][&days=N]`: the last figures of each day (UTC), ending with today's. */
export interface StatsHistory {
  bucket: string | null;
  days: { day: string; object_count: number; total_size: number; compressed_size: number }[];
}

/** `GET /_/api/buckets`: the buckets that the caller can use. */
export interface BucketList {
  buckets: BucketSummary[];
}

export interface BucketSummary {
  name: string;
  created_at: string;
  owner: string;
  versioning: "Enabled" | "Suspended" | null;
  object_lock: boolean;
  /** Null when the bucket has no public access. Single objects count only if the caller may see the stats. */
  exposure: Exposure | null;
  /** Null when the caller may not see the stats, such as one who may list only a prefix. */
  stats: Stats | null;
}

/** Why an object is stored whole, and not as a delta. */
export type WholeReason =
  "pending" | "too-small" | "nothing-similar" | "poor-ratio" | "new-reference" | "turned-off" | "failed";

export interface Storage {
  /** A reference is a whole object that deltas depend on. */
  form: "whole" | "reference" | "delta";
  /** Whether a whole object or a reference is stored compressed. False for a delta. */
  compressed: boolean;
  stored_size: number;
  /** Why the object is not a delta. Null for a delta, and when the caller may not see the bucket's stats. */
  reason: WholeReason | null;
  /** How the object is stored and why, as a sentence. */
  explanation: string;
  /** What a delta is encoded against. `key` is null if that object is deleted, or the caller may not list it. */
  reference: Pick<DeltaspaceMember, "id" | "key" | "version_id" | "size"> | null;
  /** The id of the stored content. For a reference it is also the id of its deltaspace. */
  content_id: string;
  /** How many deltas have this object as their reference. */
  dependents: number;
  /** How many versions share these stored bytes, this one included. */
  copies: number;
  /** What is wrong with the stored data or its reference. Null if no damage has been found. */
  damage: string | null;
}

export interface OwnershipInfo {
  owner: string;
  group: string | null;
  mode: string;
  acl: string;
  /** True for an object that follows its bucket's group and mode. */
  inherited: boolean;
}

/** `GET /_/api/object?bucket=B&key=K[&version_id=V]`. Needs the right to read the object. */
export interface ObjectInfo {
  bucket: string;
  key: string;
  version_id: string;
  size: number;
  etag: string;
  /** Null for a multipart upload that the packer has not read yet. */
  sha256: string | null;
  checksum: { algorithm: string; type: string; value: string } | null;
  last_modified: string;
  headers: Record<string, string>;
  metadata: Record<string, string>;
  /** Null when the caller may not read the object's ACL. */
  ownership: OwnershipInfo | null;
  /** Whether it can be downloaded without signing in. */
  public: boolean;
  /** A sentence for each grant that opens it to anyone, or to every signed-in user. */
  public_reasons: string[];
  /** Null when no replication rule covers it. */
  replication: ReplicationStatus | null;
  /** For a caller who may not see the bucket's stats, every object looks whole and unshared. */
  storage: Storage;
}

export interface DeltaspaceMember {
  id: string;
  /** One of the keys that hold these bytes; null when none is left, or the caller may not list it. */
  key: string | null;
  /** Set when that version is not the key's current one. */
  version_id: string | null;
  size: number;
  stored_size: number;
  created_at: string;
}

/** A reference with its dependents, which are the deltas that are encoded against it. */
export interface Deltaspace {
  reference: DeltaspaceMember;
  dependents: number;
  /**
   * The uploaded size of the dependents, plus the reference's unless its object is deleted. Duplicates count
   * once.
   */
  total_size: number;
  compressed_size: number;
  space_saved: number;
}

/** `GET /_/api/buckets/B/deltaspaces[?after=ID][&limit=N]`, oldest first. */
export interface DeltaspacePage {
  deltaspaces: Deltaspace[];
  next: string | null;
}

/** `GET /_/api/buckets/B/deltaspaces/ID[?after=ID][&limit=N]`: its dependents, oldest first. */
export interface DeltaspaceDetail extends Deltaspace {
  members: DeltaspaceMember[];
  next: string | null;
}

const MAX_PUBLIC_PREFIXES = 100;

const PublicPrefix = v.pipe(
  v.string(),
  v.trim(),
  v.nonEmpty("Use / to open the whole bucket"),
  v.excludes("*", "Name a folder, such as releases/, without a wildcard"),
  v.maxBytes(1024),
);

/** `PATCH /_/api/buckets/B/settings`. What is left out stays; null returns to the default. */
export const BucketSettingsChange = v.partial(
  v.strictObject({
    packing: v.nullable(v.boolean()),
    max_ratio: v.nullable(v.pipe(v.number(), v.minValue(0), v.maxValue(1))),
    quota_bytes: v.nullable(v.pipe(v.number(), v.safeInteger(), v.minValue(0))),
    /** Folders, such as `releases/`. A lone `/` opens the whole bucket. */
    public_prefixes: v.nullable(v.pipe(v.array(PublicPrefix), v.maxLength(MAX_PUBLIC_PREFIXES))),
    keep_newest: v.nullable(KeepRules),
  }),
);
export type BucketSettingsChange = v.InferInput<typeof BucketSettingsChange>;

/** `GET /_/api/buckets/B/settings`, and the answer to a change. */
export interface BucketSettings {
  bucket: string;
  packing: boolean;
  /** Null when the bucket uses `default_max_ratio`. */
  max_ratio: number | null;
  default_max_ratio: number;
  quota_bytes: number | null;
  public_prefixes: string[];
  keep_newest: KeepRule[];
  ownership: OwnershipInfo;
  object_ownership: ObjectOwnership;
  /** What S3 reports for new objects. R2 always encrypts, so this does not depend on `encrypted_by_varve`. */
  default_encryption: "AES256" | null;
  /** Whether VARVE_ENCRYPTION_KEY is set. */
  encrypted_by_varve: boolean;
  /** Public prefixes, CORS rules and expiry rules that are valid but probably mistakes. */
  warnings: string[];
}

export function describeEncryption({ default_encryption, encrypted_by_varve }: BucketSettings): string {
  if (encrypted_by_varve) return "By R2, and by Varve with your key";
  const label = default_encryption ? ", and the bucket's default of AES256 does not change that" : "";
  return `By R2 only. Varve adds none while VARVE_ENCRYPTION_KEY is unset${label}`;
}
