import type { WhoAmI } from "../../../contract/access.ts";
import { decide, isAdmin, mayCreateBuckets } from "../../access/index.ts";
import type { Exchange } from "../../core/exchange.ts";
import { signedIn } from "../caller.ts";

export async function whoAmI(exchange: Exchange): Promise<WhoAmI> {
  const { caller } = await signedIn(exchange);
  const { kind, id, name, rules, groups } = caller;
  return {
    kind,
    id,
    name,
    admin: isAdmin(exchange, caller),
    may_create_buckets: mayCreateBuckets(caller),
    may_manage_keys: kind === "user" && decide(exchange, caller, { action: "varve:ManageOwnKeys" }).allowed,
    rules,
    groups,
  };
}
