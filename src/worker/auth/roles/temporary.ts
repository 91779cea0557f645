// Temporary credentials from STS. They are not stored in D1. The session token holds everything, sealed with the
// master key: the secret, and the role and the access key or web identity that the session was made from.
//
// The token holds no permissions. Every request reads the role and the key again, so changing or deleting either
// takes effect at once.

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
import { isStillTrusted, type WebIdentity } from "./web-token.ts";

const TEMPORARY_KEY = /^VT[0-9A-F]{18}$/;
/** Half of what Cloudflare takes in a URL. */
const MAX_TOKEN_LENGTH = 8 * KiB;

/** What a session token holds. Tokens outlast a deploy, so a change of shape needs a new number in `bindingOf`. */
interface TokenContents {
  secret: string;
  issuedAt: number;
  expiresAt: number;
  /** The caller's name, for the audit log once the role or the user has gone. */
  holder: string;
  session: TemporarySession;
  /** The session ends if the stamp of its role or key changes. Revoking a role's sessions changes the role's. */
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

/** A fingerprint of the key's secret. Root's secret can change under the same id, which must end its sessions. */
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
  const contents: TokenContents = {
    secret: toHex(randomBytes(20)),
    issuedAt,
    expiresAt: Math.min(issuedAt + seconds * SECOND, key?.expiresAt ?? Number.POSITIVE_INFINITY),
    holder: holder.name,
    session,
    role: role && { id: role.id, stamp: role.stamp },
    key: key && { id: key.accessKeyId, stamp: stampOf(key) },
    identity,
  };
  const sessionToken = sealSecret(settings, JSON.stringify(contents), bindingOf(accessKeyId));
  if (sessionToken.length > MAX_TOKEN_LENGTH) {
    throw new VarveError("PackedPolicyTooLarge", "The policy and the matched claims do not fit in a token.");
  }
  const { secret, expiresAt } = contents;
  return { caller: { ...holder, session }, accessKeyId, secret, sessionToken, expiresAt };
}

/** Unseals a session token. A token cannot be guessed, so a bad one is not counted as a failed attempt. */
function openToken(settings: Settings, accessKeyId: string, sessionToken: string | undefined): TokenContents {
  if (!sessionToken) {
    const message = `${accessKeyId} is temporary, and works only in a signed request that has its session token (AWS_SESSION_TOKEN).`;
    throw new VarveError("InvalidAccessKeyId", message);
  }
  try {
    const contents = openSecret(settings, sessionToken, bindingOf(accessKeyId));
    return JSON.parse(contents);
  } catch {
    throw new VarveError("InvalidToken", "The session token is damaged, or is not that of this access key.");
  }
}

interface CurrentRecords {
  role: RoleRecord | undefined;
  key: Credential | LapsedCredential | null;
}

/** The caller that the session acts as now or, as a string, the reason why it has ended. */
function callerNow(
  exchange: Exchange,
  contents: TokenContents,
  { role, key }: CurrentRecords,
): Caller | string {
  const user = key && "caller" in key && stampOf(key) === contents.key?.stamp ? key.caller : null;
  if (!contents.identity && !user) return "the access key that it was made with no longer works";
  if (user && !contents.role) return user;
  if (!role) return "its role has been deleted";
  if (role.stamp !== contents.role?.stamp) return "its role's sessions have been revoked";
  const isTrusted = contents.identity
    ? isStillTrusted(contents.identity, role.settings)
    : user && mayAssume(exchange, user, role.settings);
  return isTrusted ? roleCaller(role) : `its role no longer trusts ${contents.session.subject}`;
}

/** As `credentialQuery`, for a temporary key. Throws before any read if the token does not belong to the key. */
export function temporaryQuery(
  exchange: Exchange,
  accessKeyId: string,
  sessionToken: string | undefined,
): Query<Credential | LapsedCredential> {
  const { settings } = exchange.runtime;
  const contents = openToken(settings, accessKeyId, sessionToken);
  const { secret, session } = contents;
  const lapsed = (lapse: VarveError): LapsedCredential => {
    return { accessKeyId, secret, holder: { name: contents.holder, session }, lapse };
  };
  const records = combine({
    roles: contents.role ? rolesQuery(sql`WHERE id = ${contents.role.id}`) : constant<RoleRecord[]>([]),
    key: contents.key ? credentialQuery(settings, contents.key.id) : constant(null),
  });
  return mapQuery(records, ({ roles: [role], key }) => {
    const longest = role ? role.settings.max_session_seconds * SECOND : Number.POSITIVE_INFINITY;
    const expiresAt = Math.min(contents.expiresAt, contents.issuedAt + longest);
    if (expiresAt <= Date.now()) {
      return lapsed(new VarveError("ExpiredToken", `The session expired at ${isoTime(expiresAt)}.`));
    }
    const caller = callerNow(exchange, contents, { role, key });
    if (typeof caller === "string")
      return lapsed(new VarveError("AccessDenied", `The session has ended: ${caller}.`));
    // A current `lastUsedAt` keeps `noteKeyUse` from updating a row that does not exist.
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
