// Roles: sets of rules that are used through temporary credentials. Paths are below /_/api.

import * as v from "valibot";
import { GroupChange, Name, type Rule } from "./access.ts";
import { text } from "./schemas.ts";

/** AWS's limits on how long temporary credentials last. */
export const SESSION_SECONDS = { min: 900, usual: 3600, max: 43_200 };

const MAX_CLAIMS = 20;
const MAX_NAMED = 100;

const Text = text(500);
const Names = v.pipe(v.array(Name, "Expected a list"), v.maxLength(MAX_NAMED));

/** Its letter case is kept, but two names cannot differ by case alone. */
export const RoleName = v.pipe(
  v.string(),
  v.trim(),
  v.regex(/^\w[\w+=,.@-]{0,63}$/, "Expected up to 64 ASCII letters, digits and _+=,.@- without spaces"),
);

const Pattern = v.pipe(
  v.union([v.string(), v.number(), v.boolean()], "Expected one pattern, such as repo:acme/app:*"),
  v.transform(String),
  Text,
);

/**
 * `v.record` would accept a list, and silently drop a name such as `constructor`. A dropped claim would let more
 * tokens assume the role.
 */
function isPlainRecord(input: unknown): boolean {
  if (typeof input !== "object" || input === null || Array.isArray(input)) return false;
  const names = Object.keys(input).map((name) => name.trim());
  return (
    new Set(names).size === names.length &&
    !names.some((name) => name === "prototype" || name in Object.prototype)
  );
}

const Claims = v.pipe(
  v.custom<Record<string, string | number | boolean>>(
    isPlainRecord,
    'Expected claims with their patterns, such as {"sub": "repo:acme/app:*"}',
  ),
  v.record(Text, Pattern),
  v.maxEntries(MAX_CLAIMS),
);

/** PATCH /admin/roles/:name. A field that is given is replaced whole. GET and DELETE work there as well. */
export const RoleChange = v.strictObject({
  ...v.pick(GroupChange, ["description", "rules"]).entries,
  /** Null removes the issuer, and the audience and claims with it. */
  issuer: v.nullish(Text),
  audience: v.nullish(Text),
  claims: v.optional(Claims),
  users: v.optional(Names),
  groups: v.optional(Names),
  max_session_seconds: v.optional(
    v.pipe(v.number(), v.integer(), v.minValue(SESSION_SECONDS.min), v.maxValue(SESSION_SECONDS.max)),
  ),
});
export type RoleChange = v.InferInput<typeof RoleChange>;

/** POST /admin/roles, which answers with the `Role`. POST /admin/roles/:name/revoke ends its sessions. */
export const NewRole = v.strictObject({ name: RoleName, ...RoleChange.entries });
export type NewRole = v.InferInput<typeof NewRole>;

export interface RoleSettings {
  description: string;
  /** The OIDC issuer whose tokens AssumeRoleWithWebIdentity accepts. Null if the role accepts no tokens. */
  issuer: string | null;
  audience: string | null;
  /** Claim names with globs. A token must match every one. */
  claims: Record<string, string>;
  /** These users, the members of `groups`, and admins may call AssumeRole. */
  users: string[];
  groups: string[];
  max_session_seconds: number;
  rules: Rule[];
}

export interface Role extends RoleSettings {
  id: string;
  name: string;
  /** The account number in it is ignored, so clients may send any. */
  arn: string;
  created_at: string;
}

/** GET /admin/roles, sorted by name. */
export interface RoleList {
  roles: Role[];
}
