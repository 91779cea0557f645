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
  total_size: number;
  /** Every R2 byte that the objects need, references included. */
  compressed_size: number;
  space_saved: number;
  /** Saved over total. */
  average_compression_ratio: number;
  delta_objects: number;
  direct_objects: number;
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
  /** Null when strangers can do nothing. Single objects count only for a caller who may see the stats. */
  exposure: Exposure | null;
  /** Null when the caller may not see them, as with a right to one prefix only. */
  stats: Stats | null;
}

export type WholeReason =
  "pending" | "too-small" | "nothing-similar" | "poor-ratio" | "new-reference" | "turned-off" | "failed";

export interface Storage {
  /** A reference is a whole object that deltas depend on. */
  form: "whole" | "reference" | "delta";
  /** Whether a whole object or a reference is stored compressed. False for a delta. */
  compressed: boolean;
  stored_size: number;
  /** Why the object is not a delta; null when it is one, or the caller may not know. */
  reason: WholeReason | null;
  /** The same in a sentence. */
  explanation: string;
  /** For a delta. `key` is null once the reference's own object is gone, or if the caller may not list it. */
  reference: Pick<DeltaspaceMember, "id" | "key" | "version_id" | "size"> | null;
  /** For a reference, its own id, which names its deltaspace. */
  content_id: string;
  dependents: number;
  /** How many versions share these very bytes, this one included. */
  copies: number;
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
  /** Null until the packer has read an object that came in parts. */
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

export interface Deltaspace {
  reference: DeltaspaceMember;
  dependents: number;
  /** Of the dependents, and of the reference while an object holds it. Duplicates count once. */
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
  /** What S3 reports for new objects. R2 always encrypts, so it holds whatever `encrypted_by_varve` says. */
  default_encryption: "AES256" | null;
  /** Whether VARVE_ENCRYPTION_KEY is set. */
  encrypted_by_varve: boolean;
  /** About public prefixes, CORS rules and rules that delete, where they cannot match what was most likely meant. */
  warnings: string[];
}

export function describeEncryption({ default_encryption, encrypted_by_varve }: BucketSettings): string {
  if (encrypted_by_varve) return "By R2, and by Varve with your key";
  const label = default_encryption ? ", and the bucket's default of AES256 does not change that" : "";
  return `By R2 only. Varve adds none while VARVE_ENCRYPTION_KEY is unset${label}`;
}
