// Users, groups, keys, permission checks and the audit log. Paths are below /_/api.

import * as v from "valibot";
import type { FieldChange } from "./field-changes.ts";
import { text } from "./schemas.ts";

const MAX_RULES = 100;
const MAX_PATTERNS = 100;
const MAX_GROUPS = 100;
const MAX_MEMBERS = 10_000;
const MAX_CHECKS = 100;
const YEAR_SECONDS = 31_536_000;

function listOf<Item extends v.GenericSchema>(
  item: Item,
  maxLength: number,
): v.GenericSchema<v.InferInput<Item>[], v.InferOutput<Item>[]> {
  return v.pipe(
    v.array(item, "Expected a list"),
    v.maxLength(maxLength, `Expected at most ${maxLength} entries`),
  );
}

/** The name of a user or a group. Its letter case is kept, but two names cannot differ by case alone. */
export const Name = v.pipe(
  v.string(),
  v.trim(),
  v.regex(
    /^\w[\w+=,.@ -]{0,127}$/,
    "Expected a name of up to 128 ASCII letters, digits, spaces and _+=,.@- that starts with a letter or a digit",
  ),
);

const Description = v.pipe(v.string(), v.trim(), v.maxLength(256));

/** An ISO 8601 date, or a time with its zone. It is parsed into milliseconds since 1970. */
export const Time = v.pipe(
  v.string(),
  v.trim(),
  v.regex(/^\d{4}-\d\d-\d\d(T[\d:.]+(Z|[+-]\d\d:\d\d))?$/, "Expected a time such as 2030-01-31T12:00:00Z"),
  v.check((time) => {
    const day = Date.parse(time.slice(0, 10));
    return !Number.isNaN(Date.parse(time) + day) && new Date(day).toISOString().startsWith(time.slice(0, 10));
  }, "There is no such time"),
  v.transform(Date.parse),
);

const Patterns = v.pipe(listOf(text(1100), MAX_PATTERNS), v.nonEmpty("Expected at least one entry"));

/** Allows or denies actions on resources. A Deny always wins. */
export const Rule = v.strictObject({
  effect: v.pipe(
    v.string(),
    v.trim(),
    v.regex(/^(allow|deny)$/i, "Expected Allow or Deny"),
    v.transform((effect): "Allow" | "Deny" => (effect.toLowerCase() === "allow" ? "Allow" : "Deny")),
  ),
  /** `read`, `write`, `delete`, `list`, `admin`, `*`, or names and patterns such as `s3:Get*`. */
  actions: Patterns,
  /** Globs over `bucket/key`. */
  resources: Patterns,
});
export type Rule = v.InferOutput<typeof Rule>;

const Rules = listOf(Rule, MAX_RULES);

/** POST /admin/users, which answers with a `CreatedUser`. */
export const NewUser = v.strictObject({
  name: Name,
  rules: v.optional(Rules, []),
  groups: v.optional(listOf(Name, MAX_GROUPS), []),
  disabled: v.optional(v.boolean(), false),
  create_key: v.optional(v.boolean(), true),
});
export type NewUser = v.InferInput<typeof NewUser>;

/** PATCH /admin/users/:name. A list that is given is replaced whole. GET and DELETE work there as well. */
export const UserChange = v.partial(
  v.strictObject({ rules: Rules, groups: listOf(Name, MAX_GROUPS), disabled: v.boolean() }),
);
export type UserChange = v.InferInput<typeof UserChange>;

export interface User {
  id: string;
  name: string;
  disabled: boolean;
  rules: Rule[];
  groups: string[];
  /** The groups that mapping rules gave. They are in `groups` too, and the next sign-in replaces them. */
  mapped_groups: string[];
  keys: AccessKey[];
  created_at: string;
}

/**
 * A new user with their first key. The secret is shown only here. Both fields are null with `create_key: false`.
 */
export interface CreatedUser extends User {
  access_key_id: string | null;
  secret_access_key: string | null;
}

/** GET /admin/users[?after=NEXT][&limit=N], sorted by name. `next` is null on the last page. */
export interface UserList {
  users: User[];
  next: string | null;
}

// Keys are at /admin/users/:name/keys. With varve:ManageOwnKeys, the same routes serve one's own at /keys.

export interface AccessKey {
  access_key_id: string;
  description: string;
  status: "active" | "disabled" | "expired";
  created_at: string;
  expires_at: string | null;
  /** Accurate to ten minutes. Null if the key was never used. */
  last_used_at: string | null;
}

/** GET .../keys */
export interface KeyList {
  keys: AccessKey[];
}

/** POST .../keys, which answers with a `CreatedKey`. */
export const NewKey = v.strictObject({
  description: v.optional(Description, ""),
  expires_at: v.optional(v.nullable(Time), null),
});
export type NewKey = v.InferInput<typeof NewKey>;

export interface CreatedKey extends AccessKey {
  secret_access_key: string;
}

/** PATCH .../keys/:id, which answers with the `AccessKey`. DELETE works there as well. */
export const KeyChange = v.partial(
  v.strictObject({ description: Description, disabled: v.boolean(), expires_at: v.nullable(Time) }),
);
export type KeyChange = v.InferInput<typeof KeyChange>;

/** POST .../keys/:id/rotate answers with a `CreatedKey`. The old key expires after the overlap. */
export const KeyRotation = v.strictObject({
  overlap_seconds: v.optional(
    v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(YEAR_SECONDS)),
    86_400,
  ),
});
export type KeyRotation = v.InferInput<typeof KeyRotation>;

/** POST /admin/groups, which answers with the `Group`. */
export const NewGroup = v.strictObject({
  name: Name,
  description: v.optional(Description, ""),
  rules: v.optional(Rules, []),
  members: v.optional(listOf(Name, MAX_MEMBERS), []),
});
export type NewGroup = v.InferInput<typeof NewGroup>;

/** PATCH /admin/groups/:name. A list that is given is replaced whole. GET and DELETE work there as well. */
export const GroupChange = v.partial(
  v.strictObject({ description: Description, rules: Rules, members: listOf(Name, MAX_MEMBERS) }),
);
export type GroupChange = v.InferInput<typeof GroupChange>;

export interface GroupSettings {
  name: string;
  description: string;
  rules: Rule[];
}

export interface Group extends GroupSettings {
  members: string[];
  created_at: string;
}

/** GET /admin/groups, sorted by name. */
export interface GroupList {
  groups: Group[];
}

/** GET /whoami */
export interface WhoAmI {
  kind: "root" | "user" | "role" | "anonymous";
  id: string;
  name: string;
  /** Whether the caller is allowed `varve:Admin`. A role's `name` is `role/NAME`. */
  admin: boolean;
  /** True if the caller may create a bucket under at least one name. */
  may_create_buckets: boolean;
  may_manage_keys: boolean;
  rules: Rule[];
  groups: { name: string; rules: Rule[] }[];
}

export const BucketName = v.pipe(
  text(63),
  v.toLowerCase(),
  v.regex(/^[a-z0-9.-]+$/, "Expected a bucket's name"),
);
const Key = v.pipe(v.string(), v.maxBytes(1024));

export const Check = v.strictObject({
  /** One action, or a verb: `read` asks about s3:GetObject, `list` about s3:ListBucket, and so on. */
  action: text(100),
  bucket: v.optional(BucketName),
  /** The object's key, or the prefix of a listing. */
  key: v.optional(Key),
  version_id: v.optional(text(128)),
});
export type Check = v.InferOutput<typeof Check>;

/** POST /can-i asks about the caller, and answers with `CheckResults`. */
export const OwnChecks = v.strictObject({ checks: listOf(Check, MAX_CHECKS) });
export type OwnChecks = v.InferInput<typeof OwnChecks>;

/**
 * POST /admin/can-i asks about any user, `role/NAME`, `root` or `anonymous`. `source_ip`, `secure_transport` and
 * `headers` are the values that the conditions of bucket policies will see.
 */
export const UserChecks = v.strictObject({
  ...OwnChecks.entries,
  user: v.union([Name, v.pipe(text(69), v.startsWith("role/"))], "Expected a user's name, or role/NAME"),
  source_ip: v.optional(v.pipe(text(45), v.ip("Expected an IP address"))),
  secure_transport: v.optional(v.boolean()),
  headers: v.optional(
    v.record(
      v.pipe(v.string(), v.trim(), v.regex(/^[\w-]+$/, "Expected a header's name")),
      v.pipe(v.string(), v.regex(/^[\x20-\x7e]*$/, "Expected ASCII text")),
    ),
    {},
  ),
});
export type UserChecks = v.InferInput<typeof UserChecks>;

/** The rule, policy statement or other grant that decided a request. */
export interface StatementSource {
  kind:
    | "root"
    | "built-in"
    | "user"
    | "group"
    | "role"
    | "session"
    | "bucket-policy"
    | "owner"
    | "mode"
    | "acl"
    | "public-prefix";
  /** For people: `rule 2 of group ci`. */
  description: string;
  /** The user, group, Sid, mode, ACL or prefix. */
  name?: string;
  /** The position of a rule or a policy statement in its list, from 0. */
  index?: number;
}

export interface CheckResult {
  /** The action that was checked. If the check gave a verb, this is the action that stood for it. */
  action: string;
  resource: string;
  allowed: boolean;
  /** Null when no statement applies, which denies. */
  decided_by: StatementSource | null;
  /** The decision and its cause, as a sentence. */
  reason: string;
}

/** One result for each check, in order. */
export interface CheckResults {
  user: string;
  results: CheckResult[];
}

export const Mode = v.pipe(
  v.union([v.string(), v.pipe(v.number(), v.transform(String))], "Expected a mode such as 750"),
  v.trim(),
  v.regex(/^0?[0-7]{3}$/, "Expected three octal digits, such as 750"),
  v.transform((mode) => mode.slice(-3)),
);

/** PATCH /ownership changes a bucket or, with `key`, an object. It answers with the `OwnershipInfo`. */
export const OwnershipChange = v.strictObject({
  bucket: BucketName,
  key: v.optional(v.pipe(Key, v.nonEmpty("Leave it out to change the bucket"))),
  version_id: v.optional(text(128)),
  owner: v.optional(Name),
  group: v.optional(v.nullable(Name)),
  /** Null makes an object follow its bucket's group and mode again. */
  mode: v.optional(v.nullable(Mode)),
});
export type OwnershipChange = v.InferInput<typeof OwnershipChange>;

/**
 * `admin` is a change that only admins can make, `change` any other change, `login` a sign-in or an assumed role,
 * `failure` a failed authentication, and `denial` a request that was not allowed.
 */
export const AUDIT_KINDS = ["admin", "change", "login", "failure", "denial"] as const;
export type AuditKind = (typeof AUDIT_KINDS)[number];

export interface AuditEntry {
  id: number;
  time: string;
  kind: AuditKind;
  /** Null when nobody was signed in. */
  actor: string | null;
  action: string;
  target: string | null;
  ip: string;
  request_id: string;
  /** Equal events within one minute share an entry. This is their number. */
  count: number;
  detail: Record<string, unknown>;
}

/** The query of GET /admin/audit. `action` and `target` match by their start. `after` takes a page's `next`. */
export type AuditFilter = Partial<
  Record<"kind" | "actor" | "action" | "target" | "ip" | "since" | "until" | "after" | "limit", string>
>;

/** Newest first. */
export interface AuditPage {
  entries: AuditEntry[];
  next: string | null;
}

/** GET /admin/master-key. POST /admin/master-key/reseal answers the same, after its work. */
export interface MasterKeyStatus {
  /** The id of VARVE_MASTER_KEY. Null when that is not set. */
  key_id: string | null;
  /** How many secrets are sealed with it. */
  current: number;
  /** How many still need one of VARVE_OLD_MASTER_KEYS. */
  old: number;
  /** The access keys, providers and targets whose secret no configured master key can open. */
  unreadable: string[];
}

/** POST /admin/import[?dry_run=true] takes what GET /admin/export gives, and answers with this. */
export interface ImportReport {
  dry_run: boolean;
  changes: {
    kind: "user" | "group" | "role" | "target" | "bucket" | "provider" | "mapping_rules" | "identity";
    name: string;
    change: "create" | "update";
    /** The fields that change. For `create`, those that are not empty. */
    fields: FieldChange[];
  }[];
  /** How many entries of the document change nothing. */
  unchanged: number;
  /** Such as public access that the import adds, or a setting that is valid but probably a mistake. */
  warnings: string[];
}
