// Authenticates a request to the JSON API, and reads its body.

import { VarveError } from "../../shared/errors.ts";
import { type Authenticated, authenticate, readVerifiedBody } from "../auth/index.ts";
import { MiB } from "../core/bytes.ts";
import { constant, type Query } from "../core/database.ts";
import type { Exchange } from "../core/exchange.ts";

const MAX_BODY_BYTES = MiB;

export type SignedIn<T> = Omit<Authenticated<T>, "payload"> & { body: Uint8Array };

/**
 * Authenticates by signature or session cookie, and reads `lookup` in the same round trip. Anonymous callers get
 * 401. It does not authorise.
 */
export async function signedIn(exchange: Exchange): Promise<SignedIn<undefined>>;
export async function signedIn<T>(exchange: Exchange, lookup: Query<T>): Promise<SignedIn<T>>;
export async function signedIn(
  exchange: Exchange,
  lookup: Query<unknown> = constant(undefined),
): Promise<SignedIn<unknown>> {
  const { payload, ...authenticated } = await authenticate(exchange, lookup, { session: true });
  if (authenticated.caller.kind === "anonymous") {
    throw new VarveError("Unauthenticated", "Sign this request with SigV4 for the service s3, or sign in.");
  }
  return { ...authenticated, body: await readVerifiedBody(payload, MAX_BODY_BYTES) };
}

/**
 * As `signedIn`, but refuses temporary credentials. It is for the routes that manage one's own sessions and
 * links. Those have no action name, so a session policy could not restrict them.
 */
export async function signedInPerson(exchange: Exchange): Promise<SignedIn<undefined>> {
  const found = await signedIn(exchange);
  if (!found.caller.session) return found;
  throw new VarveError("AccessDenied", "Temporary credentials have no sessions or share links to manage.");
}
