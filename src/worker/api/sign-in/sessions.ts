import * as v from "valibot";
import type { SessionList } from "../../../contract/sign-in.ts";
import { auditStep } from "../../access/index.ts";
import { endSessionSteps, sessionsQuery } from "../../auth/sessions.ts";
import type { Exchange } from "../../core/exchange.ts";
import { asAdmin } from "../admin/admin.ts";
import { signedInPerson } from "../caller.ts";
import { type PathParameters, parseQuery, route } from "../http.ts";

const UserQuery = v.object({ user: v.optional(v.string()) });

async function listOwn(exchange: Exchange): Promise<SessionList> {
  const { db, settings } = exchange.runtime;
  const { caller, credentialIds } = await signedInPerson(exchange);
  return { sessions: await db.read(sessionsQuery(settings, { user: caller.name }, credentialIds.sessionId)) };
}

async function listAll(exchange: Exchange): Promise<SessionList> {
  const { db, settings } = exchange.runtime;
  const { credentialIds } = await asAdmin(exchange);
  return {
    sessions: await db.read(
      sessionsQuery(settings, parseQuery(UserQuery, exchange), credentialIds.sessionId),
    ),
  };
}

async function endOwn(exchange: Exchange, { id = "" }: PathParameters): Promise<void> {
  const { caller } = await signedInPerson(exchange);
  await exchange.runtime.db.commit([
    ...endSessionSteps({ id, user: caller.name }),
    auditStep(exchange, caller, { kind: "change", action: "session.revoke", target: id }),
  ]);
}

async function endAny(exchange: Exchange, { id = "" }: PathParameters): Promise<void> {
  const { caller } = await asAdmin(exchange);
  await exchange.runtime.db.commit([
    ...endSessionSteps({ id }),
    auditStep(exchange, caller, { kind: "admin", action: "session.revoke", target: id }),
  ]);
}

export const sessionRoutes = [
  route("GET", "/sessions", listOwn),
  route("DELETE", "/sessions/:id", endOwn),
  route("GET", "/admin/sessions", listAll),
  route("DELETE", "/admin/sessions/:id", endAny),
];
