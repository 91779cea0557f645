// What the admin routes share.

import { VarveError } from "../../../shared/errors.ts";
import { unknownNameQuery } from "../../access/groups.ts";
import { requireAdmin } from "../../access/index.ts";
import { constant, type Query } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { type SignedIn, signedIn } from "../caller.ts";

/** As `signedIn`, and refuses all but admins. `lookup` is read after that check, since some read whole tables. */
export async function asAdmin(exchange: Exchange): Promise<SignedIn<undefined>>;
export async function asAdmin<T>(exchange: Exchange, lookup: Query<T>): Promise<SignedIn<T>>;
export async function asAdmin(
  exchange: Exchange,
  lookup: Query<unknown> = constant(undefined),
): Promise<unknown> {
  const session = await signedIn(exchange);
  requireAdmin(exchange, session.caller);
  return { ...session, found: await exchange.runtime.db.read(lookup) };
}

export function unknownName(field: string, kind: "user" | "group", name: string): VarveError {
  return new VarveError("InvalidArgument", `${field}: There is no ${kind} named ${name}.`);
}

/** Refuses a list that names a user or a group that does not exist. */
export async function requireKnown(
  { runtime }: Exchange,
  field: string,
  kind: "user" | "group",
  names: readonly string[] = [],
): Promise<void> {
  const unknown = names.length > 0 ? await runtime.db.read(unknownNameQuery(kind, names)) : null;
  if (unknown !== null) throw unknownName(field, kind, unknown);
}
