import * as v from "valibot";
import { type LinkList, PresignRequest, type ShareLink } from "../../../contract/sign-in.ts";
import { VarveError } from "../../../shared/errors.ts";
import { audit, auditStep, type Caller } from "../../access/index.ts";
import { linksQuery, revokeLink } from "../../auth/link-records.ts";
import { makeShareLink } from "../../auth/share-links.ts";
import type { Exchange } from "../../core/exchange.ts";
import { asAdmin } from "../admin/admin.ts";
import { signedIn, signedInPerson } from "../caller.ts";
import {
  countParameter,
  type PathParameters,
  parseBody,
  parseQuery,
  type Route,
  route,
  toPage,
} from "../http.ts";

const LinkQuery = v.object({
  bucket: v.optional(v.string()),
  key: v.optional(v.string()),
  after: v.optional(v.string()),
  limit: countParameter(100, 1000),
});

/** Needs no permission, like any presigning: the signer's rights are checked each time the link is used. */
async function presign(exchange: Exchange): Promise<ShareLink> {
  const { caller, credentialIds, body } = await signedIn(exchange);
  const wanted = parseBody(PresignRequest, body);
  const link = await makeShareLink(exchange, credentialIds, wanted);
  const detail = { method: wanted.method, expires_at: link.expires_at };
  audit(exchange, caller, {
    kind: "change",
    action: "link.create",
    target: `${wanted.bucket}/${wanted.key}`,
    detail,
  });
  return link;
}

/** Whose links a route is about. Without a `userId` they are everyone's. */
type Scope = (exchange: Exchange) => Promise<{ caller: Caller; userId?: string }>;

const own: Scope = (exchange) =>
  signedInPerson(exchange).then(({ caller }) => ({ caller, userId: caller.id }));

function routesAt(path: string, scope: Scope): Route[] {
  async function list(exchange: Exchange): Promise<LinkList> {
    const { userId } = await scope(exchange);
    const { limit, ...filter } = parseQuery(LinkQuery, exchange);
    const found = await exchange.runtime.db.read(linksQuery({ ...filter, userId }, limit + 1));
    const { items: links, next } = toPage(found, limit, ({ id }) => id);
    return { links, next };
  }

  async function revoke(exchange: Exchange, { id = "" }: PathParameters): Promise<void> {
    const { db } = exchange.runtime;
    const { caller, userId } = await scope(exchange);
    const [link] = await db.read(linksQuery({ id, userId }, 1));
    if (!link) throw new VarveError("NoSuchEntity", "There is no such link. It may have expired.");
    await db.commit([
      revokeLink(id),
      auditStep(exchange, caller, {
        kind: userId ? "change" : "admin",
        action: "link.revoke",
        target: link.key ? `${link.bucket}/${link.key}` : link.user,
        detail: { id, user: link.user },
      }),
    ]);
  }

  return [route("GET", path, list), route("DELETE", `${path}/:id`, revoke)];
}

export const shareLinkRoutes = [
  route("POST", "/presign", presign),
  ...routesAt("/links", own),
  ...routesAt("/admin/links", asAdmin),
];
