// Temporary credentials have no row, so any number of them costs the index nothing. Their session token says,
// sealed with the master key, what they rest on: a role, an access key, or both. It holds no rights. Each
// request reads the role and the key again in its one batch, so a session has only what they give it now.

import { createHash } from "node:crypto";
import { VarveError } from "../../../shared/errors.ts";
import type { Settings } from "../../../shared/settings.ts";
import { isoTime, SECOND } from "../../../shared/time.ts";
import {
  type Caller,
  type Credential,
  credentialQuery,
  type LapsedCredential,
  openSecret,
  sealSecret,
  type TemporarySession,
} from "../../access/index.ts";
import { mayAssume, type RoleRecord, roleCaller, rolesQuery } from "../../access/roles.ts";
import { KiB, toHex } from "../../core/bytes.ts";
import { combine, constant, mapQuery, type Query, sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { randomBytes } from "../../core/ids.ts";
import { isStillTaken, type WebIdentity } from "./web-token.ts";

const TEMPORARY_KEY = /^VT[0-9A-F]{18}$/;
/** Half of what Cloudflare takes in a URL. */
const MAX_TOKEN_LENGTH = 8 * KiB;

/** What a session token holds. Tokens outlast a deploy, so a change of shape needs a new `bindingOf`. */
interface Grant {
  secret: string;
  issuedAt: number;
  expiresAt: number;
  /** The caller's name, for the audit log once the role or the user has gone. */
  holder: string;
  session: TemporarySession;
  role: Pick<RoleRecord, "id" | "stamp"> | null;
  key: { id: string; stamp: string } | null;
  identity: WebIdentity | null;
}

export interface SessionOrder {
  /** Null for a session with the key's own rights. */
  role: RoleRecord | null;
  proof: Credential | WebIdentity;
  seconds: number;
  session: Omit<TemporarySession, "subject">;
}

export interface IssuedSession {
  caller: Caller;
  accessKeyId: string;
  secret: string;
  sessionToken: string;
  expiresAt: number;
}

function bindingOf(accessKeyId: string): string {
  return `session 1 ${accessKeyId}`;
}

/** Root's secret can change under the same id, and then ends its sessions. */
function stampOf({ secret }: Credential): string {
  return createHash("sha256").update(secret).digest("hex").slice(0, 32);
}

export function isTemporary({ root }: Settings, accessKeyId: string): boolean {
  return TEMPORARY_KEY.test(accessKeyId) && accessKeyId !== root?.accessKeyId;
}

export function issueSession(
  settings: Settings,
  { role, proof, seconds, ...order }: SessionOrder,
): IssuedSession {
  const [key, identity] = "caller" in proof ? [proof, null] : [null, proof];
  const holder = role ? roleCaller(role) : key?.caller;
  if (!holder) throw new VarveError("InternalError", "A session needs a role or a key.");
  const session = { ...order.session, subject: "caller" in proof ? proof.caller.name : proof.subject };
  const accessKeyId = `VT${toHex(randomBytes(9)).toUpperCase()}`;
  const issuedAt = Date.now() - (Date.now() % SECOND);
  const grant: Grant = {
    secret: toHex(randomBytes(20)),
    issuedAt,
    expiresAt: Math.min(issuedAt + seconds * SECOND, key?.expiresAt ?? Number.POSITIVE_INFINITY),
    holder: holder.name,
    session,
    role: role && { id: role.id, stamp: role.stamp },
    key: key && { id: key.accessKeyId, stamp: stampOf(key) },
    identity,
  };
  const sessionToken = sealSecret(settings, JSON.stringify(grant), bindingOf(accessKeyId));
  if (sessionToken.length > MAX_TOKEN_LENGTH) {
    throw new VarveError("PackedPolicyTooLarge", "The policy and the matched claims do not fit in a token.");
  }
  const { secret, expiresAt } = grant;
  return { caller: { ...holder, session }, accessKeyId, secret, sessionToken, expiresAt };
}

/** A token cannot be guessed, so a bad one counts towards no lock-out. */
function openGrant(settings: Settings, accessKeyId: string, sessionToken: string | undefined): Grant {
  if (!sessionToken) {
    const message = `${accessKeyId} is temporary, and works only in a signed request that has its session token (AWS_SESSION_TOKEN).`;
    throw new VarveError("InvalidAccessKeyId", message);
  }
  try {
    const grant = openSecret(settings, sessionToken, bindingOf(accessKeyId));
    return JSON.parse(grant);
  } catch {
    throw new VarveError("InvalidToken", "The session token is damaged, or is not that of this access key.");
  }
}

interface Footing {
  role: RoleRecord | undefined;
  key: Credential | LapsedCredential | null;
}

/** Whom the session stands for now, or why it has ended. */
function callerNow(exchange: Exchange, grant: Grant, { role, key }: Footing): Caller | string {
  const user = key && "caller" in key && stampOf(key) === grant.key?.stamp ? key.caller : null;
  if (!grant.identity && !user) return "the access key that it was made with no longer works";
  if (user && !grant.role) return user;
  if (!role) return "its role has been deleted";
  if (role.stamp !== grant.role?.stamp) return "its role's sessions have been revoked";
  const isTrusted = grant.identity
    ? isStillTaken(grant.identity, role.settings)
    : user && mayAssume(exchange, user, role.settings);
  return isTrusted ? roleCaller(role) : `its role no longer trusts ${grant.session.subject}`;
}

/** As `credentialQuery`, for a temporary key. Throws at once unless the token is that key's. */
export function temporaryQuery(
  exchange: Exchange,
  accessKeyId: string,
  sessionToken: string | undefined,
): Query<Credential | LapsedCredential> {
  const { settings } = exchange.runtime;
  const grant = openGrant(settings, accessKeyId, sessionToken);
  const { secret, session } = grant;
  const lapsed = (lapse: VarveError): LapsedCredential => {
    return { accessKeyId, secret, holder: { name: grant.holder, session }, lapse };
  };
  const footing = combine({
    roles: grant.role ? rolesQuery(sql`WHERE id = ${grant.role.id}`) : constant<RoleRecord[]>([]),
    key: grant.key ? credentialQuery(settings, grant.key.id) : constant(null),
  });
  return mapQuery(footing, ({ roles: [role], key }) => {
    const longest = role ? role.settings.max_session_seconds * SECOND : Number.POSITIVE_INFINITY;
    const expiresAt = Math.min(grant.expiresAt, grant.issuedAt + longest);
    if (expiresAt <= Date.now()) {
      return lapsed(new VarveError("ExpiredToken", `The session expired at ${isoTime(expiresAt)}.`));
    }
    const caller = callerNow(exchange, grant, { role, key });
    if (typeof caller === "string")
      return lapsed(new VarveError("AccessDenied", `The session has ended: ${caller}.`));
    // It has no row in which to note its use.
    return {
      caller: { ...caller, session },
      accessKeyId,
      secret,
      sessionToken,
      lastUsedAt: Date.now(),
      expiresAt,
    };
  });
}
