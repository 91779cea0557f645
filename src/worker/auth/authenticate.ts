// Identifies the caller from a signature, HTTP Basic credentials or a session cookie. Each function takes a `lookup`
// query and sends it in the same D1 batch as the credential's, which saves the request a round trip. The look-up
// therefore runs before the caller is verified, but its result is returned only afterwards.

import { VarveError } from "../../shared/errors.ts";
import { ANONYMOUS, type Caller, ROOT } from "../access/index.ts";
import { fromBase64, fromUtf8 } from "../core/bytes.ts";
import { combine, type Query } from "../core/database.ts";
import type { Exchange } from "../core/exchange.ts";
import { readCookie, refuseForgery, SESSION_COOKIE } from "./cookies.ts";
import { decodePayload, wireBodyOf } from "./payload.ts";
import { type Proved, proveClaim, proveSecret } from "./proof.ts";
import { hashAhead } from "./read-ahead.ts";
import { type CredentialIds, sessionQuery } from "./sessions.ts";
import type { SignedRequest } from "./signing/claim.ts";
import { headerClaimV4 } from "./signing/claim-v4.ts";
import { sha256Hex } from "./signing/crypto.ts";
import { checkSha256, type Payload, type PayloadOptions } from "./signing/payload.ts";
import { readClaim, readFormClaim, SESSION_TOKEN, sessionTokenOf } from "./signing/read-claim.ts";
import { signedRequestOf } from "./signing/request.ts";
import { ALGORITHM } from "./signing/v4.ts";

export interface AuthenticateOptions {
  /** Accepts the session cookie, with the checks against cross-site requests. Never set it for plain S3 paths. */
  session?: boolean;
  /** Accepts an access key and its secret as HTTP Basic credentials, for clients that cannot sign. */
  basic?: boolean;
  /** The bucket that the host names, which Signature Version 2 signs as part of the path. */
  virtualBucket?: string | null | undefined;
}

export interface Identified<T> {
  caller: Caller;
  credentialIds: CredentialIds;
  /** What `lookup` read. */
  found: T;
}

export interface Authenticated<T> extends Identified<T> {
  payload: Payload;
}

type Outcome<T> = Identified<T> & Pick<PayloadOptions, "seed">;

const NO_CREDENTIAL_IDS: CredentialIds = { accessKeyId: null, identityId: null, sessionId: null };

/** No credential is checked. The caller is anonymous, or root if authentication is turned off. */
async function withoutProof<T>({ runtime }: Exchange, lookup: Query<T>): Promise<Outcome<T>> {
  const found = await runtime.db.read(lookup);
  return runtime.settings.authentication
    ? { caller: ANONYMOUS, credentialIds: NO_CREDENTIAL_IDS, found, seed: null }
    : { caller: ROOT, credentialIds: NO_CREDENTIAL_IDS, found, seed: "unchecked" };
}

function byKey<T>({ credential: { caller, accessKeyId, sessionToken }, found, seed }: Proved<T>): Outcome<T> {
  return { caller, credentialIds: { ...NO_CREDENTIAL_IDS, accessKeyId, sessionToken }, found, seed };
}

/** A session token cannot be guessed, so a lock-out does not apply. An admin who is signed in can lift their own. */
async function bySession<T>(exchange: Exchange, token: string, lookup: Query<T>): Promise<Outcome<T>> {
  refuseForgery(exchange);
  const { db, settings } = exchange.runtime;
  const { session, found } = await db.read(
    combine({ session: sessionQuery(settings, token), found: lookup }),
  );
  return { ...session, found, seed: null };
}

function basicCredentials(request: SignedRequest): { accessKeyId: string; secret: string } | null {
  const [, encoded] = /^Basic +(\S+)$/i.exec(request.headers.get("authorization") ?? "") ?? [];
  if (!encoded) return null;
  const [accessKeyId = "", ...secret] = fromUtf8(fromBase64(encoded)).split(":");
  return { accessKeyId, secret: secret.join(":").trim() };
}

async function identify<T>(
  exchange: Exchange,
  request: SignedRequest,
  lookup: Query<T>,
  options: AuthenticateOptions,
): Promise<Outcome<T>> {
  if (!exchange.runtime.settings.authentication) return withoutProof(exchange, lookup);
  const basic = options.basic && basicCredentials(request);
  if (basic) return byKey(await proveSecret(exchange, basic, lookup));
  const claim = readClaim(request, Date.now());
  if (claim) return byKey(await proveClaim(exchange, claim, sessionTokenOf(request), lookup));
  const token = options.session && readCookie(exchange.request, SESSION_COOKIE);
  return token ? bySession(exchange, token, lookup) : withoutProof(exchange, lookup);
}

/** A request without credentials is anonymous; one with wrong credentials is refused. Read the body from `payload`. */
export async function authenticate<T>(
  exchange: Exchange,
  lookup: Query<T>,
  options: AuthenticateOptions = {},
): Promise<Authenticated<T>> {
  const body = wireBodyOf(exchange.request);
  const request = signedRequestOf(exchange.request, () => hashAhead(body), options.virtualBucket ?? null);
  const { seed, ...identified } = await identify(exchange, request, lookup, options);
  exchange.logged.caller = identified.caller.name;
  return { ...identified, payload: decodePayload(request, body, seed) };
}

/** Checks only that a POST form's policy is signed. `fields` has lower-case names. */
export async function authenticateForm<T>(
  exchange: Exchange,
  fields: ReadonlyMap<string, string>,
  lookup: Query<T>,
): Promise<Identified<T>> {
  const claim = exchange.runtime.settings.authentication ? readFormClaim(fields) : null;
  const identified = claim
    ? byKey(await proveClaim(exchange, claim, fields.get(SESSION_TOKEN), lookup))
    : await withoutProof(exchange, lookup);
  const { caller, credentialIds, found } = identified;
  exchange.logged.caller = caller.name;
  return { caller, credentialIds, found };
}

/** STS takes its parameters in the body, so the signature must cover the body: only version 4 in a header does. */
export async function authenticateSts<T>(
  exchange: Exchange,
  body: Uint8Array,
  lookup: Query<T>,
): Promise<Proved<T>> {
  const hash = await sha256Hex(body);
  const request = signedRequestOf(exchange.request, async () => hash, null);
  const authorization = request.headers.get("authorization") ?? "";
  if (!authorization.startsWith(`${ALGORITHM} `)) {
    throw new VarveError(
      "MissingAuthenticationToken",
      `Sign this request with ${ALGORITHM} for the service sts.`,
    );
  }
  const claim = headerClaimV4(request, authorization, Date.now(), "sts");
  checkSha256(request.headers.get("x-amz-content-sha256") ?? null, hash);
  const proved = await proveClaim(exchange, claim, sessionTokenOf(request), lookup);
  exchange.logged.caller = proved.credential.caller.name;
  return proved;
}
