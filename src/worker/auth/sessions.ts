// Console sessions, in the table `sessions`. A session is a random token in a cookie. D1 holds only its hash, and
// every request looks it up again.
//
// Triggers delete a session when what it was opened with is disabled or deleted: `user_disabled_ends_sessions`,
// `user_deleted_ends_sessions`, `key_disabled_ends_sessions`, `key_deleted_ends_sessions`,
// `identity_deleted_ends_sessions` and `provider_disabled_ends_sessions`.

import { createHash, createHmac } from "node:crypto";
import type { Session } from "../../contract/sign-in.ts";
import { VarveError } from "../../shared/errors.ts";
import type { Settings } from "../../shared/settings.ts";
import { HOUR, isoTime, SECOND } from "../../shared/time.ts";
import { type Caller, callerQuery, keyIsUsable, ROOT } from "../access/index.ts";
import { toBase64Url } from "../core/bytes.ts";
import {
  combine,
  firstRow,
  guard,
  mapQuery,
  type Query,
  rows,
  type Sql,
  type Step,
  sql,
} from "../core/database.ts";
import type { Exchange } from "../core/exchange.ts";
import { newId, randomBytes } from "../core/ids.ts";
import { readCookie, SESSION_COOKIE, setCookie } from "./cookies.ts";

/** A sign-in beyond this ends the user's oldest session. */
const MAX_SESSIONS_PER_USER = 50;
const MAX_LISTED = 1000;
const MAX_USER_AGENT = 256;

/**
 * Which credential the caller came with. If neither key nor identity is set, it was the bootstrap password, or none.
 */
export interface CredentialIds {
  accessKeyId: string | null;
  /** Set if the access key is a temporary one. */
  sessionToken?: string | undefined;
  identityId: string | null;
  sessionId: string | null;
}

function hashOf(token: string): string {
  return createHash("sha256").update(token).digest("hex");
}

/**
 * A fingerprint of root's key or password, stored with root's sessions so that they end when it changes. It is keyed
 * with root's secret, so a copy of D1 does not help in guessing the password.
 */
function rootStamp({ root, bootstrapPassword }: Settings, credential: "key" | "password"): string | null {
  const text = credential === "key" ? root?.accessKeyId : bootstrapPassword;
  if (!root || !text) return null;
  return createHmac("sha256", root.secretAccessKey)
    .update(`${credential} ${text}`)
    .digest("hex")
    .slice(0, 16);
}

/**
 * A condition on `sessions`, for what no trigger can see: the session or its key expires, or root's credentials
 * change.
 */
export function sessionIsLive(settings: Settings): Sql {
  return sql`(sessions.expires_at > ${Date.now()} AND (
    sessions.identity_id IS NOT NULL
    OR coalesce(root_stamp IN (${rootStamp(settings, "key")}, ${rootStamp(settings, "password")}), 0)
    OR EXISTS (SELECT 1 FROM access_keys WHERE access_keys.id = sessions.access_key_id AND ${keyIsUsable()})))`;
}

/** Reading it throws `Unauthenticated` unless the session is live. */
export function sessionQuery(
  settings: Settings,
  token: string,
): Query<{ caller: Caller; credentialIds: CredentialIds }> {
  const source = sql`FROM sessions WHERE token_hash = ${hashOf(token)} AND ${sessionIsLive(settings)}`;
  const found = combine({
    caller: callerQuery(sql`(SELECT user_id ${source})`),
    credentialIds: firstRow<CredentialIds>(
      sql`SELECT id AS sessionId, access_key_id AS accessKeyId, identity_id AS identityId ${source}`,
    ),
  });
  return mapQuery(found, ({ caller, credentialIds }) => {
    if (caller && credentialIds) return { caller, credentialIds };
    throw new VarveError("Unauthenticated", "The session has ended. Sign in again.");
  });
}

export interface NewSession {
  id: string;
  /** The value of Set-Cookie. */
  cookie: string;
  steps: Step[];
}

/** Ends the session whose cookie came with the request, if one did. */
export function endPresentedSession({ request }: Exchange): Sql {
  return sql`DELETE FROM sessions WHERE token_hash = ${hashOf(readCookie(request, SESSION_COOKIE) ?? "")}`;
}

export function newSession(
  exchange: Exchange,
  userId: string,
  credentialIds: Omit<CredentialIds, "sessionId">,
): NewSession {
  const { settings } = exchange.runtime;
  const [id, token, now] = [newId(), toBase64Url(randomBytes(32)), Date.now()];
  const lifetime = Math.round(settings.sessionHours * HOUR);
  const stamp =
    userId === ROOT.id ? rootStamp(settings, credentialIds.accessKeyId ? "key" : "password") : null;
  const userAgent = (exchange.request.headers.get("user-agent") ?? "").slice(0, MAX_USER_AGENT);
  const steps = [
    endPresentedSession(exchange),
    sql`DELETE FROM sessions WHERE id IN (
          SELECT id FROM sessions WHERE user_id = ${userId} ORDER BY id DESC LIMIT -1 OFFSET ${MAX_SESSIONS_PER_USER - 1})`,
    sql`INSERT INTO sessions
          (id, token_hash, user_id, access_key_id, identity_id, root_stamp, ip, user_agent, created_at, expires_at)
        VALUES (${id}, ${hashOf(token)}, ${userId}, ${credentialIds.accessKeyId}, ${credentialIds.identityId}, ${stamp},
          ${exchange.clientIp}, ${userAgent}, ${now}, ${now + lifetime})`,
  ];
  return { id, cookie: setCookie(SESSION_COOKIE, token, lifetime / SECOND), steps };
}

export type SessionFilter = { id?: string | undefined; user?: string | undefined };

type SessionRow = Omit<Session, "method" | "current" | "created_at" | "expires_at"> &
  Record<"created_at" | "expires_at", number>;

function matching({ id, user }: SessionFilter): Sql {
  const userId = sql`iif(lower(${user ?? null}) = ${ROOT.name}, ${ROOT.id}, (SELECT id FROM users WHERE name = ${user ?? null}))`;
  return sql`${id === undefined ? true : sql`sessions.id = ${id}`}
    AND ${user === undefined ? true : sql`sessions.user_id = ${userId}`}`;
}

/** Live sessions, newest first. */
export function sessionsQuery(
  settings: Settings,
  filter: SessionFilter,
  currentId: string | null,
): Query<Session[]> {
  const found = rows<SessionRow>(sql`
    SELECT sessions.id, coalesce(users.name, ${ROOT.name}) AS user, access_key_id, provider_id AS provider, ip,
      user_agent, sessions.created_at, sessions.expires_at
    FROM sessions LEFT JOIN users ON users.id = sessions.user_id LEFT JOIN identities ON identities.id = identity_id
    WHERE ${matching(filter)} AND ${sessionIsLive(settings)} ORDER BY sessions.id DESC LIMIT ${MAX_LISTED}`);
  return mapQuery(found, (sessions) =>
    sessions.map((row) => ({
      ...row,
      method: row.provider ? "oidc" : row.access_key_id ? "access_key" : "password",
      created_at: isoTime(row.created_at),
      expires_at: isoTime(row.expires_at),
      current: row.id === currentId,
    })),
  );
}

export function endSessionSteps(filter: SessionFilter & { id: string }): Step[] {
  return [
    guard(
      sql`EXISTS (SELECT 1 FROM sessions WHERE ${matching(filter)})`,
      () => new VarveError("NoSuchEntity", "There is no such session."),
    ),
    sql`DELETE FROM sessions WHERE ${matching(filter)}`,
  ];
}
