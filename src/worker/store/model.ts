// What the store keeps. A version points at a content, and a content at blobs.

import type { ChecksumAlgorithm } from "../../contract/checksums.ts";
import type { KeepRule } from "../../contract/expiry.ts";
import type { NotificationRule } from "../../contract/notifications.ts";
import type { LockConfiguration } from "../../contract/object-lock.ts";
import type { Copy } from "./replication/copies.ts";
import type { Replication } from "./replication/rules.ts";
import type { Lock, LockChange } from "./retention.ts";

export interface Owner {
  id: string;
  name: string;
}

export type CannedAcl =
  | "private"
  | "public-read"
  | "public-read-write"
  | "authenticated-read"
  | "bucket-owner-read"
  | "bucket-owner-full-control";

export interface Ownership {
  owner: Owner;
  group: string | null;
  /** Three octal digits, such as "750". */
  mode: string;
  acl: CannedAcl;
  /** For an object that was never given a group or a mode: the bucket's apply. */
  inherited?: boolean;
}

export type Tag = [key: string, value: string];

export interface CorsRule {
  id?: string;
  allowedOrigins: string[];
  allowedMethods: string[];
  allowedHeaders: string[];
  exposeHeaders: string[];
  maxAgeSeconds?: number;
}

export interface LifecycleRule {
  id: string;
  enabled: boolean;
  /** How the filter was written, so that the rule comes back as it was sent. */
  filterForm: "prefix" | "filter" | "and";
  prefix?: string;
  tags: Tag[];
  sizeGreaterThan?: number;
  sizeLessThan?: number;
  expiration?: { days?: number; date?: number; expiredObjectDeleteMarker?: boolean };
  noncurrentExpiration?: { days?: number; newerVersions?: number };
  abortUploadDays?: number;
}

/** A field that an upload leaves out comes from its bucket, and failing that from the deployment's settings. */
export interface PackingChoice {
  enabled?: boolean;
  maxRatio?: number;
}

/** Only `algorithm` has an effect. The other fields concern key types that Varve refuses, and are returned as sent. */
export interface EncryptionRule {
  algorithm?: "AES256";
  bucketKey: boolean;
  blockedTypes: string[];
}

type BlockSwitch =
  "block_public_acls" | "ignore_public_acls" | "block_public_policy" | "restrict_public_buckets";

export interface BucketConfig {
  region?: string;
  /** The JSON text as it was sent. */
  policy?: string;
  publicPrefixes?: string[];
  publicAccessBlock?: Record<BlockSwitch, boolean>;
  objectOwnership?: "ObjectWriter" | "BucketOwnerPreferred" | "BucketOwnerEnforced";
  encryption?: EncryptionRule;
  cors?: CorsRule[];
  lifecycle?: { rules: LifecycleRule[]; transitionMinimumSize: string };
  keepNewest?: KeepRule[];
  notifications?: NotificationRule[];
  replication?: Replication;
  tags?: Tag[];
  packing?: PackingChoice;
  /** Limits the original size of all versions together. */
  quotaBytes?: number;
}

export type Versioning = "Enabled" | "Suspended";

export interface Bucket {
  id: number;
  name: string;
  createdAt: number;
  ownership: Ownership;
  versioning: Versioning | null;
  config: BucketConfig;
  /** Absent unless Object Lock is enabled. */
  objectLock?: LockConfiguration | undefined;
}

export type { ChecksumAlgorithm };
export type ChecksumType = "FULL_OBJECT" | "COMPOSITE";

export interface Checksum {
  algorithm: ChecksumAlgorithm;
  type: ChecksumType;
  /** Base64, followed by `-N` when composite. */
  value: string;
}

/** What a client said about an object, and gets back unchanged. */
export interface Attributes {
  /** Content-Type and the other stored headers, by lower-case name. */
  headers: Record<string, string>;
  /** User metadata, without `x-amz-meta-`. */
  metadata: Record<string, string>;
  checksum?: Checksum;
  parts?: [number: number, size: number, checksum?: string][];
  /** The upload that was completed into this version, so that a repeated Complete can be recognised. */
  uploadId?: string;
  /** Another Varve replicated it to this one, so it is not replicated further. */
  replica?: true;
  /** For notifications: how the version was made, unless by a PUT or in parts. */
  via?: "Post" | "Copy";
  /** For notifications, and only in a bucket that has any: the caller's name. */
  writer?: string;
}

export interface Version extends Lock {
  key: string;
  /** Orders the versions of a key; higher is newer. */
  seq: number;
  /** "null" when written while versioning was off or suspended. */
  versionId: string;
  isLatest: boolean;
  /** Null for a delete marker. */
  contentId: string | null;
  size: number;
  /** Without quotes. */
  etag: string;
  modifiedAt: number;
  /** When a newer version took its place. */
  supersededAt: number | null;
  ownership: Ownership;
  tags: Tag[];
  attributes: Attributes;
  /** Its replication state at each target, by the target's name. */
  copies?: Map<string, Copy>;
}

/** One R2 object, under `blobs/<content id>/<id>`. */
export interface BlobRef {
  id: string;
  /** Bytes of payload. */
  length: number;
  /** Bytes in R2. */
  stored: number;
  /** Names the encryption key; absent when the blob is not encrypted. */
  keyId?: string;
  /** For a segment (one blob of a delta) or a compressed blob: how many bytes of the content it rebuilds. */
  covers?: number;
  /** For a compressed blob: the lengths of its zstd frames. These are not the checked frames of blobs/format.ts. */
  frames?: string;
}

/** `packed` is a delta. Every other status means that the content is whole, and gives the reason. */
export type ContentStatus =
  | "packed"
  | "pending"
  | "too-small"
  | "nothing-similar"
  | "poor-ratio"
  | "new-reference"
  | "turned-off"
  | "failed";

export interface Content {
  id: string;
  bucketId: number;
  size: number;
  /** Hex. Null until the packer has read a content that arrived in parts. */
  sha256: string | null;
  status: ContentStatus;
  statusDetail: string | null;
  referenceId: string | null;
  /** What a check found wrong, or null. */
  damage: string | null;
  storedSize: number;
  versionCount: number;
  dependentCount: number;
  dependentSize: number;
  dependentStoredSize: number;
  /** In order: the bytes themselves when whole, compressed or not; pack segments when packed. */
  blobs: BlobRef[];
  /** Set when `blobs` holds only those that a request needs: where in the content the first one belongs. */
  firstOffset?: number;
}

export type BlobList = Pick<Content, "id" | "blobs" | "firstOffset">;

/** Everything that a read needs. */
export interface StoredContent {
  content: Content;
  reference: Content | null;
}

/** Blobs that are in R2 and wait for their commit. */
export interface StagedBlobs {
  contentId: string;
  blobs: BlobRef[];
  /** Their payloads together. */
  size: number;
  /** When R2 stored the oldest of them, by R2's clock. The commit compares it with `SWEEP_HORIZON`. */
  writtenAt: number;
}

export interface Upload {
  id: string;
  key: string;
  createdAt: number;
  ownership: Ownership;
  tags: Tag[];
  attributes: Attributes;
  packing: PackingChoice;
  lock?: LockChange | undefined;
  checksum?: Pick<Checksum, "algorithm" | "type">;
}

export interface Part {
  number: number;
  size: number;
  etag: string;
  /** Base64, in the upload's algorithm. */
  checksum: string | null;
  modifiedAt: number;
  blobs: BlobRef[];
}
