// The three STS actions that Varve supports. Each returns the fields of its XML result.

import { SESSION_SECONDS } from "../../../contract/roles.ts";
import { toVarveError, VarveError } from "../../../shared/errors.ts";
import { isoTime } from "../../../shared/time.ts";
import { audit, auditStep, type Caller, ROOT, resourceNameOf } from "../../access/index.ts";
import { ACCOUNT, mayAssume, type RoleRecord, roleQuery } from "../../access/roles.ts";
import { authenticateSts } from "../../auth/index.ts";
import { issuerKeysQuery } from "../../auth/roles/issuer-keys.ts";
import { issueSession, type SessionOrder } from "../../auth/roles/temporary.ts";
import { verifyToken, webIdentityOf } from "../../auth/roles/web-token.ts";
import { combine, constant, sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import type { XmlFields } from "../../s3/xml/write.ts";
import { validate } from "../http.ts";
import {
  AssumeRole,
  AssumeRoleWithWebIdentity,
  type Parameters,
  type SessionParameters,
} from "./parameters.ts";

export interface StsCall {
  exchange: Exchange;
  /** Such as `sts:AssumeRole`. */
  action: string;
  parameters: Parameters;
  body: Uint8Array;
}

function identityOf(caller: Caller): { Account: string; Arn: string; UserId: string } {
  const { kind, id, name, session } = caller;
  const Account = session?.account ?? ACCOUNT;
  return kind === "role" && session
    ? {
        Account,
        Arn: `arn:aws:sts::${Account}:assumed-${name}/${session.name}`,
        UserId: `${id}:${session.name}`,
      }
    : { Account, Arn: `arn:aws:iam::${Account}:${resourceNameOf(caller)}`, UserId: id };
}

function requireAuthentication({ runtime }: Exchange): void {
  if (runtime.settings.authentication) return;
  throw new VarveError(
    "InvalidRequest",
    "Nobody needs a role: VARVE_AUTHENTICATION is none, so any key works.",
  );
}

function secondsFor(role: RoleRecord | null, { DurationSeconds: asked }: SessionParameters): number {
  const longest = role?.settings.max_session_seconds ?? SESSION_SECONDS.max;
  if (asked === undefined || asked <= longest) return asked ?? Math.min(SESSION_SECONDS.usual, longest);
  const limit = role ? "the role's max_session_seconds" : "the limit";
  throw new VarveError("InvalidArgument", `DurationSeconds exceeds ${limit}, which is ${longest}.`);
}

/** Issues temporary credentials. They are returned only after their audit entry is committed. */
async function openSession(
  { exchange, action }: StsCall,
  asked: SessionParameters,
  { role, proof }: Pick<SessionOrder, "role" | "proof">,
): Promise<XmlFields> {
  const { db, settings } = exchange.runtime;
  const policy = asked.Policy ?? null;
  const session = { name: asked.RoleSessionName, account: asked.RoleArn?.account ?? ACCOUNT, policy };
  const issued = issueSession(settings, { role, proof, session, seconds: secondsFor(role, asked) });
  const { caller, accessKeyId, expiresAt } = issued;
  const detail = {
    access_key_id: accessKeyId,
    expires_at: isoTime(expiresAt),
    narrowed: policy !== null,
    ...("caller" in proof ? { made_with: proof.accessKeyId } : { issuer: proof.issuer }),
  };
  await db.commit([auditStep(exchange, caller, { kind: "login", action, target: caller.name, detail })]);
  exchange.logged.caller = caller.name;
  const { Arn, UserId } = identityOf(caller);
  return {
    Credentials: {
      AccessKeyId: accessKeyId,
      SecretAccessKey: issued.secret,
      SessionToken: issued.sessionToken,
      Expiration: new Date(expiresAt),
    },
    AssumedRoleUser: { AssumedRoleId: UserId, Arn },
  };
}

/** Without a role, or with the caller's own ARN, the session has the caller's own rights. */
export async function assumeRole(call: StsCall): Promise<XmlFields> {
  const { exchange, action, body } = call;
  requireAuthentication(exchange);
  const asked = validate(AssumeRole, call.parameters);
  const arn = asked.RoleArn;
  const lookup = arn?.role ? roleQuery(arn.role) : constant(null);
  const { credential, found: role } = await authenticateSts(exchange, body, lookup);
  const { caller } = credential;
  const isOwn = !arn || arn.resource.toLowerCase() === resourceNameOf(caller).toLowerCase();
  if (!caller.session && (role ? mayAssume(exchange, caller, role.settings) : isOwn)) {
    return openSession(call, asked, { role, proof: credential });
  }
  audit(exchange, caller, { kind: "denial", action, target: arn?.resource });
  // Temporary credentials cannot assume a role: the new session would outlive them and lose their session policy.
  const reason = caller.session
    ? "Temporary credentials cannot be traded for others."
    : `${caller.name} may not assume ${arn?.resource}, or it does not exist. A role names its users and groups. ` +
      `For a session with one's own rights, give ${identityOf(caller).Arn}.`;
  throw new VarveError("AccessDenied", reason);
}

/** Needs no signature, only the token. A token cannot be guessed, so failures do not count towards a lock-out. */
export async function assumeRoleWithWebIdentity(call: StsCall): Promise<XmlFields> {
  const { exchange, action } = call;
  const { db } = exchange.runtime;
  requireAuthentication(exchange);
  const asked = validate(AssumeRoleWithWebIdentity, call.parameters);
  const name = asked.RoleArn.role ?? "";
  const { role, keys } = await db.read(
    combine({
      role: roleQuery(name),
      keys: issuerKeysQuery(sql`(SELECT settings ->> 'issuer' FROM roles WHERE name = ${name})`),
    }),
  );
  // For the audit log. It is set only after the token's signature has passed, since anyone can claim any subject.
  let subject: string | undefined;
  try {
    if (!role?.settings.issuer) {
      throw new VarveError("AccessDenied", `${asked.RoleArn.resource} does not exist, or has no issuer.`);
    }
    const claims = await verifyToken(db, asked.WebIdentityToken, role.settings.issuer, keys);
    subject = claims.sub;
    const proof = webIdentityOf(claims, role.settings);
    const session = await openSession(call, asked, { role, proof });
    return {
      ...session,
      SubjectFromWebIdentityToken: subject,
      Provider: proof.issuer,
      Audience: proof.audience,
    };
  } catch (error) {
    const { code, message } = toVarveError(error);
    const target = role ? `role/${role.name}` : undefined;
    audit(exchange, null, { kind: "failure", action, target, detail: { subject, code, reason: message } });
    throw error;
  }
}

export async function getCallerIdentity({ exchange, body }: StsCall): Promise<XmlFields> {
  if (!exchange.runtime.settings.authentication) return identityOf(ROOT);
  return identityOf((await authenticateSts(exchange, body, constant(null))).credential.caller);
}
