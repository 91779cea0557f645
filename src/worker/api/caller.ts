import { VarveError } from "../../shared/errors.ts";
import { type Authenticated, authenticate, readVerifiedBody } from "../auth/index.ts";
import { MiB } from "../core/bytes.ts";
import { constant, type Query } from "../core/database.ts";
import type { Exchange } from "../core/exchange.ts";

const MAX_BODY_BYTES = MiB;

export type SignedIn<T> = Omit<Authenticated<T>, "payload"> & { body: Uint8Array };

/**
 * The caller of a route, by signature or by session, with what `lookup` found in the same round trip.
 * Anonymous callers get 401.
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

/** For a person's own sessions and links. No action stands for those, so no session policy could withhold them. */
export async function signedInPerson(exchange: Exchange): Promise<SignedIn<undefined>> {
  const found = await signedIn(exchange);
  if (!found.caller.session) return found;
  throw new VarveError("AccessDenied", "Temporary credentials have no sessions or share links to manage.");
}
