// The last step of an OIDC sign-in. It takes claims that client.ts has verified, and in one commit creates the user
// if needed, sets the groups that the mapping rules give, and opens a session.
//
// The order matters: a new user and identity are inserted before the `maySignIn` guard, which looks for them. The
// triggers `journal_*` log the user, identity and groups, and `audit_recorded` trims the audit log.

import { hasCode, VarveError } from "../../../shared/errors.ts";
import { auditStep, createUserSteps, setMappedGroupsSteps } from "../../access/index.ts";
import { combine, firstRow, guard, type Step, sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { newId } from "../../core/ids.ts";
import { newSession } from "../sessions.ts";
import { isSubject, linkIdentitySteps, namesFor, type Subject } from "./identities.ts";
import { type Claims, isGoogle, mapClaims } from "./mapping.ts";
import type { StoredProvider } from "./providers.ts";
import { rulesQuery } from "./rules.ts";

interface Account {
  identityId: string;
  userId: string;
  name: string;
}

function createAccount(exchange: Exchange, account: Account, subject: Subject): Step[] {
  const { identityId, userId, name } = account;
  return [
    ...createUserSteps({ id: userId, name }),
    ...linkIdentitySteps(identityId, subject, name),
    auditStep(exchange, account, {
      kind: "change",
      action: "user.create",
      target: name,
      detail: { ...subject },
    }),
  ];
}

/**
 * Fails the commit if the user is disabled, or if an admin has unlinked it or changed the provider in the meantime.
 */
function maySignIn({ identityId, name }: Account, provider: StoredProvider): Step {
  return guard(
    sql`EXISTS (SELECT 1 FROM identities JOIN users ON users.id = user_id JOIN providers ON providers.id = provider_id
                WHERE identities.id = ${identityId} AND NOT disabled AND enabled AND issuer = ${provider.issuer})`,
    () => new VarveError("AccessDenied", `The user ${name} is disabled.`),
  );
}

async function tryAdmitting(
  exchange: Exchange,
  provider: StoredProvider,
  claims: Claims & { sub: string },
): Promise<string> {
  const { db } = exchange.runtime;
  const subject = { provider: provider.id, subject: claims.sub };
  const { admitted, verified_email: email } = mapClaims(claims, provider, []);
  if (!admitted) {
    const domains = provider.allowed_domains.join(", ");
    const credential = isGoogle(provider) ? "a Google Workspace account" : "a verified address";
    throw new VarveError("AccessDenied", `Only people with ${credential} at ${domains} may sign in.`);
  }
  const [preferred, fallback] = namesFor(subject, claims, email);
  const { known, nameTaken, rules } = await db.read(
    combine({
      known: firstRow<Account>(sql`
        SELECT identities.id AS identityId, user_id AS userId, name
        FROM identities JOIN users ON users.id = user_id WHERE ${isSubject(subject)}`),
      nameTaken: firstRow(sql`SELECT 1 FROM users WHERE name = ${preferred}`),
      rules: rulesQuery(),
    }),
  );
  const account = known ?? { identityId: newId(), userId: newId(), name: nameTaken ? fallback : preferred };
  const { groups } = mapClaims(claims, provider, rules);
  const session = newSession(exchange, account.userId, { accessKeyId: null, identityId: account.identityId });
  await db.commit([
    ...(known ? [] : createAccount(exchange, account, subject)),
    maySignIn(account, provider),
    sql`UPDATE identities SET email = ${email}, last_sign_in_at = ${Date.now()} WHERE id = ${account.identityId}`,
    ...setMappedGroupsSteps(account.userId, groups),
    ...session.steps,
    auditStep(exchange, account, {
      kind: "login",
      action: "sign-in",
      detail: { method: "oidc", provider: provider.id, groups },
    }),
  ]);
  exchange.logged.caller = account.name;
  return session.cookie;
}

/** Returns the Set-Cookie value of the new session. */
export async function admit(
  exchange: Exchange,
  provider: StoredProvider,
  claims: Claims & { sub: string },
): Promise<string> {
  try {
    return await tryAdmitting(exchange, provider, claims);
  } catch (error) {
    // A concurrent first sign-in has just created the user. The second try finds it.
    if (!hasCode(error, "EntityAlreadyExists")) throw error;
    return tryAdmitting(exchange, provider, claims);
  }
}
