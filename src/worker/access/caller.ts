// The caller of a request, with their rules and groups, and the queries that find one by user id or access key.
// Nothing is cached: every request reads its caller in its first batch, so a revocation holds from the next one.

import type { Rule } from "../../contract/access.ts";
import { VarveError } from "../../shared/errors.ts";
import type { Settings } from "../../shared/settings.ts";
import { isoTime, MINUTE } from "../../shared/time.ts";
import { constant, mapQuery, type Query, rows, type Sql, sql } from "../core/database.ts";
import type { Runtime } from "../core/runtime.ts";
import { openSecret } from "./sealing.ts";

/** What temporary credentials add to a caller. */
export interface TemporarySession {
  /** The session's name. Whoever asked for the credentials chose it, so no permission may depend on it. */
  name: string;
  /** Who asked for the credentials: the subject of their token, or their user name. */
  subject: string;
  /** The account number in the ARN that they asked with. STS repeats it in its answers. */
  account: string;
  /** The session policy as JSON, which can only narrow the caller's rights. */
  policy: string | null;
}

export interface Caller {
  kind: "root" | "user" | "role" | "anonymous";
  id: string;
  name: string;
  rules: Rule[];
  groups: { name: string; rules: Rule[] }[];
  session?: TemporarySession;
}

/** The end of the caller's ARN. */
export function resourceNameOf({ kind, name }: Caller): string {
  return kind === "user" ? `user/${name}` : name;
}

export const ROOT: Caller = { kind: "root", id: "root", name: "root", rules: [], groups: [] };
export const ANONYMOUS: Caller = {
  kind: "anonymous",
  id: "anonymous",
  name: "anonymous",
  rules: [],
  groups: [],
};

/** An access key that may sign requests now. */
export interface Credential {
  caller: Caller;
  accessKeyId: string;
  secret: string;
  /** Only a temporary key has one. */
  sessionToken?: string | undefined;
  lastUsedAt: number | null;
  expiresAt: number | null;
}

/**
 * A key that is disabled or expired. The signature is still checked with its secret, so that the key's real
 * holder is told why it fails and someone who is guessing is not.
 */
export interface LapsedCredential {
  accessKeyId: string;
  secret: string;
  /** For the audit log. */
  holder: Pick<Caller, "name" | "session"> | null;
  /** The error for a request that is correctly signed with this key. */
  lapse: VarveError;
}

/** A user comes as one row for each group, because the rules of all groups together could exceed D1's row size. */
type CallerRow = Record<"id" | "name" | "rules" | "groupRules", string> & { groupName: string | null };

const CALLER_COLUMNS = sql`users.id, users.name, users.rules,
  user_groups.name AS groupName, user_groups.rules AS groupRules`;

const WITH_GROUPS = sql`LEFT JOIN memberships ON memberships.user_id = users.id
  LEFT JOIN user_groups ON user_groups.name = group_name`;

function toCaller({ id, name, rules }: CallerRow, all: CallerRow[]): Caller {
  const groups = all.flatMap(({ groupName, groupRules }) =>
    groupName === null ? [] : [{ name: groupName, rules: JSON.parse(groupRules) }],
  );
  return { kind: "user", id, name, rules: JSON.parse(rules), groups };
}

/** Null for a deleted or disabled user. `userId` may be a subquery, and root's id gives root. */
export function callerQuery(userId: string | Sql): Query<Caller | null> {
  const found = rows<CallerRow & { wanted: string | null }>(sql`
    SELECT wanted, ${CALLER_COLUMNS}
    FROM (SELECT ${userId} AS wanted) LEFT JOIN users ON users.id = wanted AND NOT disabled ${WITH_GROUPS}`);
  return mapQuery(found, (all) => {
    const [row] = all;
    if (row?.wanted === ROOT.id) return ROOT;
    return row?.id ? toCaller(row, all) : null;
  });
}

/** An SQL condition on `access_keys`: true while the key is neither disabled nor expired. */
export function keyIsUsable(): Sql {
  return sql`(NOT access_keys.disabled AND coalesce(access_keys.expires_at > ${Date.now()}, 1))`;
}

type KeyRow = CallerRow &
  Pick<Credential, "lastUsedAt" | "expiresAt"> & { sealed: string; disabled: number; userDisabled: number };

function whyUnusable({ disabled, userDisabled, expiresAt }: KeyRow): string | null {
  if (userDisabled) return "belongs to a disabled user";
  if (disabled) return "is disabled";
  return expiresAt !== null && expiresAt <= Date.now() ? `expired at ${isoTime(expiresAt)}` : null;
}

/** Null for an unknown key. Reading fails if the master key cannot open the secret. */
export function credentialQuery(
  settings: Settings,
  accessKeyId: string,
): Query<Credential | LapsedCredential | null> {
  if (accessKeyId === settings.root?.accessKeyId) {
    const secret = settings.root.secretAccessKey;
    return constant({ caller: ROOT, accessKeyId, secret, lastUsedAt: null, expiresAt: null });
  }
  const found = rows<KeyRow>(sql`
    SELECT sealed_secret AS sealed, last_used_at AS lastUsedAt, expires_at AS expiresAt, access_keys.disabled,
      users.disabled AS userDisabled, ${CALLER_COLUMNS}
    FROM access_keys JOIN users ON users.id = access_keys.user_id ${WITH_GROUPS}
    WHERE access_keys.id = ${accessKeyId}`);
  return mapQuery(found, (all) => {
    const [row] = all;
    if (!row) return null;
    const { name, sealed, lastUsedAt, expiresAt } = row;
    const secret = openSecret(settings, sealed, accessKeyId);
    const reason = whyUnusable(row);
    if (reason === null) return { caller: toCaller(row, all), accessKeyId, secret, lastUsedAt, expiresAt };
    const lapse = new VarveError("InvalidAccessKeyId", `The access key ${accessKeyId} ${reason}.`);
    return { accessKeyId, secret, holder: { name }, lapse };
  });
}

/** `last_used_at` is written at most this often for a key, which is enough to tell whether it is still in use. */
const KEY_USE_PRECISION_MS = 10 * MINUTE;

/** Updates the key's `last_used_at` in the background, if that is due. Call it after the signature has passed. */
export function noteKeyUse(runtime: Runtime, { caller, accessKeyId, lastUsedAt }: Credential): void {
  const now = Date.now();
  if (caller.kind !== "user" || now - (lastUsedAt ?? 0) < KEY_USE_PRECISION_MS) return;
  const update = sql`UPDATE access_keys SET last_used_at = ${now} WHERE id = ${accessKeyId}`;
  runtime.defer("note-key-use", runtime.db.write([update]));
}
