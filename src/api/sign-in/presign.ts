import { audit } from "../../access/index.ts";
import { makeShareLink } from "../../auth/share-links.ts";
import { PresignRequest, type ShareLink } from "../../contract/sign-in.ts";
import type { Exchange } from "../../core/exchange.ts";
import { signedIn } from "../caller.ts";
import { parseBody, route } from "../http.ts";

/** Needs no permission, as with presigning anywhere: the link is judged each time it is used. */
async function presign(exchange: Exchange): Promise<ShareLink> {
  const { caller, grounds, body } = await signedIn(exchange);
  const wanted = parseBody(PresignRequest, body);
  const link = await makeShareLink(exchange, grounds, wanted);
  const detail = { method: wanted.method, expires_at: link.expires_at };
  audit(exchange, caller, {
    kind: "change",
    action: "link.create",
    target: `${wanted.bucket}/${wanted.key}`,
    detail,
  });
  return link;
}

export const presignRoute = route("POST", "/presign", presign);
