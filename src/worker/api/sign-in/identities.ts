// Routes for identities, which link a provider's subject to a user. Unlinking one fires
// `identity_deleted_ends_sessions`.

import * as v from "valibot";
import { type Identity, type IdentityList, NewIdentity } from "../../../contract/sign-in.ts";
import { VarveError } from "../../../shared/errors.ts";
import { auditStep } from "../../access/index.ts";
import { identitiesQuery, linkIdentitySteps, unlinkIdentityStep } from "../../auth/oidc/identities.ts";
import type { Exchange } from "../../core/exchange.ts";
import { newId } from "../../core/ids.ts";
import { asAdmin } from "../admin/admin.ts";
import { countParameter, type PathParameters, parseBody, parseQuery, route, toPage } from "../http.ts";

const PageQuery = v.object({
  user: v.optional(v.string()),
  after: v.optional(v.string()),
  limit: countParameter(1000, 1000),
});

async function read({ runtime }: Exchange, id: string): Promise<Identity> {
  const [identity] = await runtime.db.read(identitiesQuery({ id }));
  if (!identity) throw new VarveError("NoSuchEntity", "There is no such identity.");
  return identity;
}

async function list(exchange: Exchange): Promise<IdentityList> {
  await asAdmin(exchange);
  const { limit, ...filter } = parseQuery(PageQuery, exchange);
  const found = await exchange.runtime.db.read(identitiesQuery({ ...filter, limit: limit + 1 }));
  const { items: identities, next } = toPage(found, limit, ({ id }) => id);
  return { identities, next };
}

async function link(exchange: Exchange): Promise<Identity> {
  const { caller, body } = await asAdmin(exchange);
  const { user, ...subject } = parseBody(NewIdentity, body);
  const id = newId();
  await exchange.runtime.db.commit([
    ...linkIdentitySteps(id, subject, user),
    auditStep(exchange, caller, { kind: "admin", action: "identity.link", target: user, detail: subject }),
  ]);
  return read(exchange, id);
}

async function unlink(exchange: Exchange, { id = "" }: PathParameters): Promise<void> {
  const { caller } = await asAdmin(exchange);
  const { user, provider, subject } = await read(exchange, id);
  await exchange.runtime.db.commit([
    unlinkIdentityStep(id),
    auditStep(exchange, caller, {
      kind: "admin",
      action: "identity.unlink",
      target: user,
      detail: { provider, subject },
    }),
  ]);
}

export const identityRoutes = [
  route("GET", "/admin/identities", list),
  route("POST", "/admin/identities", link),
  route("DELETE", "/admin/identities/:id", unlink),
];
