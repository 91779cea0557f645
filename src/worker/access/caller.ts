// Who is calling, with all that decides what they may do. It is read anew in each request's first batch,
// so a revocation holds from the next request on.

import type { Rule } from "../../contract/access.ts";
import { VarveError } from "../../shared/errors.ts";
import type { Settings } from "../../shared/settings.ts";
import { isoTime, MINUTE } from "../../shared/time.ts";
import { constant, mapQuery, type Query, rows, type Sql, sql } from "../core/database.ts";
import type { Runtime } from "../core/runtime.ts";
import { openSecret } from "./sealing.ts";

/** What temporary credentials add to a caller. */
export interface TemporarySession {
  /** Chosen by whoever opened it, so nothing is allowed by it. */
  name: string;
  /** Who opened it: the subject of their token, or their user's name. */
  subject: string;
  /** The account number that they asked with, which answers repeat. */
  account: string;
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

/** One that may sign no longer. Its secret still tells its holder from someone who guesses. */
export interface LapsedCredential {
  accessKeyId: string;
  secret: string;
  /** For the audit log. */
  holder: Pick<Caller, "name" | "session"> | null;
  /** What its holder is told. */
  lapse: VarveError;
}

/** One row for each of the user's groups, so that no number of them can outgrow a row. */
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

/** For a statement on `access_keys`: true while the key is neither disabled nor expired. */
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

/** Fine enough to tell whether an old key is still in use, at one write per key in that time. */
const KEY_USE_PRECISION_MS = 10 * MINUTE;

/** Call once the signature is good. The write, if one is due, happens beside the request. */
export function noteKeyUse(runtime: Runtime, { caller, accessKeyId, lastUsedAt }: Credential): void {
  const now = Date.now();
  if (caller.kind !== "user" || now - (lastUsedAt ?? 0) < KEY_USE_PRECISION_MS) return;
  const update = sql`UPDATE access_keys SET last_used_at = ${now} WHERE id = ${accessKeyId}`;
  runtime.defer("note-key-use", runtime.db.write([update]));
}
