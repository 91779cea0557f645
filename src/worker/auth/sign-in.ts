// Opens a session for the bootstrap password or for an access key.

import type { Session, SignInRequest } from "../../contract/sign-in.ts";
import { VarveError } from "../../shared/errors.ts";
import { auditStep, type Caller, ROOT } from "../access/index.ts";
import { constant } from "../core/database.ts";
import type { Exchange } from "../core/exchange.ts";
import { isGuessable, notLockedOut, refuseFailedAttempt, refuseKnownLockout } from "./lockout.ts";
import { isSameSecret, proveSecret } from "./proof.ts";
import { newSession, sessionsQuery } from "./sessions.ts";

async function provePassword(exchange: Exchange, password: string): Promise<Caller> {
  const { settings } = exchange.runtime;
  if (settings.bootstrapPassword === null) {
    throw new VarveError("Unauthenticated", "There is no password: VARVE_BOOTSTRAP_PASSWORD is not set.");
  }
  await refuseKnownLockout(exchange);
  if (!isSameSecret(settings.bootstrapPassword, password)) {
    const error = new VarveError("Unauthenticated", "The password is wrong.");
    return refuseFailedAttempt(exchange, { error, method: "password", target: ROOT.name });
  }
  return ROOT;
}

async function prove(
  exchange: Exchange,
  request: SignInRequest,
): Promise<{ caller: Caller; accessKeyId: string | null }> {
  if ("password" in request)
    return { caller: await provePassword(exchange, request.password), accessKeyId: null };
  const given = { accessKeyId: request.access_key_id, secret: request.secret_access_key };
  return (await proveSecret(exchange, given, constant(null))).credential;
}

export async function signIn(
  exchange: Exchange,
  request: SignInRequest,
): Promise<{ session: Session; cookie: string }> {
  const { db, settings } = exchange.runtime;
  if (!settings.authentication) {
    throw new VarveError("InvalidRequest", "Nobody needs to sign in: VARVE_AUTHENTICATION is none.");
  }
  const { caller, accessKeyId } = await prove(exchange, request);
  // The lock-out is read after the comparison, where a wrong guess is counted. So a correct guess that follows too
  // many wrong ones is refused, even if all were sent at once.
  if (accessKeyId === null || isGuessable(settings, accessKeyId)) await db.read(notLockedOut(exchange));
  const { id, cookie, steps } = newSession(exchange, caller.id, { accessKeyId, identityId: null });
  const detail = accessKeyId ? { method: "access_key", access_key_id: accessKeyId } : { method: "password" };
  await db.commit([...steps, auditStep(exchange, caller, { kind: "login", action: "sign-in", detail })]);
  const [session] = await db.read(sessionsQuery(settings, { id }, id));
  if (!session) throw new VarveError("Unauthenticated", "The credential has just been revoked.");
  exchange.logged.caller = caller.name;
  return { session, cookie };
}
