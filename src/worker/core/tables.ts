// Says for each table of the index how it survives the loss of D1. A table in `SAVED_TABLES` is written to the
// journal and to snapshots, and a recovery restores it. A test fails on any table or column that is not named here.

import type { SqlValue } from "./database.ts";

export type Row = Record<string, SqlValue>;

export interface SavedTable {
  name: string;
  /** Up to three columns, which have a unique index. */
  key: string[];
  values: string[];
  /** Columns that are not saved, because triggers or the recovery compute them again. */
  derived?: string[];
  /** A column that may take most of a row's 2 MB. The change log stores it apart, since as JSON it might not fit. */
  large?: string;
  /** Key columns that ignore letter case. */
  caseless?: string[];
  /** The key's last column is a number, and its index descends. */
  descending?: boolean;
  /** Columns that hold the key of an earlier table. A row is not restored without the row that it names. */
  parents?: Record<string, string>;
  /** What the change log leaves out. */
  unlogged?: "deletes" | "everything";
}

export const BUCKETS: SavedTable = {
  name: "buckets",
  key: ["id"],
  values: ["name", "created_at", "ownership", "versioning", "config", "object_lock"],
  large: "config",
};

/** Deletes are not logged: a content is deleted once nothing uses it, and a recovery can work that out. */
export const CONTENTS: SavedTable = {
  name: "contents",
  key: ["id"],
  values: ["size", "sha256", "status", "status_detail", "reference_id", "damage", "pack_ratio", "blobs"],
  derived: [
    ...["bucket_id", "stored_size", "version_count", "pin_count"],
    ...["dependent_count", "dependent_size", "dependent_stored_size"],
  ],
  large: "blobs",
  unlogged: "deletes",
};

export const VERSIONS: SavedTable = {
  name: "versions",
  key: ["bucket_id", "key", "seq"],
  values: [
    ...["is_null", "is_latest", "content_id", "size", "etag", "modified_at", "superseded_at"],
    ...["ownership", "tags", "attributes", "retention", "legal_hold", "copies"],
  ],
  large: "attributes",
  descending: true,
  parents: { bucket_id: "buckets" },
};

export const PARTS: SavedTable = {
  name: "parts",
  key: ["upload_id", "number"],
  values: ["size", "etag", "checksum", "modified_at", "blobs"],
  parents: { upload_id: "uploads" },
};

export const GARBAGE: SavedTable = {
  name: "garbage",
  key: ["content_id", "blob_id"],
  values: [],
  derived: ["seen_at"],
  unlogged: "everything",
};

/**
 * In the order in which a snapshot reads them. Parents come before their children. `garbage` comes last, so that it
 * lists the blobs of whatever was deleted while the snapshot ran.
 */
export const SAVED_TABLES: SavedTable[] = [
  { name: "users", key: ["id"], values: ["name", "disabled", "rules", "created_at"], large: "rules" },
  {
    name: "user_groups",
    key: ["name"],
    values: ["description", "rules", "created_at"],
    large: "rules",
    caseless: ["name"],
  },
  {
    name: "memberships",
    key: ["user_id", "group_name"],
    values: ["mapped"],
    caseless: ["group_name"],
    parents: { user_id: "users", group_name: "user_groups" },
  },
  {
    name: "access_keys",
    key: ["id"],
    values: [
      ...["user_id", "sealed_secret", "description", "disabled"],
      ...["created_at", "expires_at", "last_used_at"],
    ],
    parents: { user_id: "users" },
  },
  { name: "roles", key: ["id"], values: ["name", "stamp", "settings", "created_at"], large: "settings" },
  {
    name: "providers",
    key: ["id"],
    values: [
      ...["kind", "name", "issuer", "client_id", "sealed_secret"],
      ...["scopes", "allowed_domains", "enabled", "created_at"],
    ],
  },
  {
    name: "identities",
    key: ["id"],
    values: ["provider_id", "subject", "user_id", "email", "created_at", "last_sign_in_at"],
    parents: { user_id: "users", provider_id: "providers" },
  },
  {
    name: "mapping_rules",
    key: ["position"],
    values: ["provider_id", "rule"],
    large: "rule",
    parents: { provider_id: "providers" },
  },
  {
    name: "share_links",
    key: ["id"],
    values: ["user_id", "signer", "bucket", "key", "version_id", "method", "expires_at"],
  },
  {
    name: "targets",
    key: ["id"],
    values: ["name", "settings", "sealed_secret", "created_at", "checkpoint"],
    large: "checkpoint",
  },
  BUCKETS,
  {
    name: "keep_remnants",
    key: ["bucket_id", "folder"],
    values: ["created_at"],
    parents: { bucket_id: "buckets" },
  },
  CONTENTS,
  VERSIONS,
  {
    name: "retirements",
    key: ["reference_id"],
    values: ["heir_id"],
    derived: ["tended_at"],
    parents: { reference_id: "contents" },
  },
  {
    name: "uploads",
    key: ["id"],
    values: ["bucket_id", "key", "created_at", "details"],
    parents: { bucket_id: "buckets" },
  },
  PARTS,
  GARBAGE,
];

/** Not saved. After a recovery, triggers, the recovery itself or maintenance rebuild them from the saved tables. */
export const DERIVED_TABLES = [
  ...["usage", "key_usage", "upload_sizes", "deleted_buckets"],
  ...[
    "jobs",
    "profiles",
    "likeness",
    "orphans",
    "bucket_repacks",
    "replication_keys",
    "replication_searches",
    "keep_rules",
  ],
  ...["feeds", "deliveries"],
];

/** Not saved and not rebuilt. Their rows matter only to the database that wrote them. */
export const LOCAL_TABLES = [
  ...["d1_migrations", "commits", "state", "changes", "restored", "findings", "unexplained", "witnesses"],
  ...["usage_history", "audit", "sessions", "failed_attempts", "issuer_keys", "request_counts"],
];

export function columnsOf({ key, values }: SavedTable): string[] {
  return [...key, ...values];
}

export function savedTable(name: string): SavedTable | undefined {
  return SAVED_TABLES.find((table) => table.name === name);
}
