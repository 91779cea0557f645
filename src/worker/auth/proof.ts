// Checks a credential against the lock-out and the index, in the one batch that also serves the request.

import { createHash } from "node:crypto";
import { hasCode, VarveError } from "../../shared/errors.ts";
import { audit, type Credential, type LapsedCredential, noteKeyUse } from "../access/index.ts";
import { looksIssued } from "../access/keys.ts";
import { combine, constant, type Query } from "../core/database.ts";
import type { Exchange } from "../core/exchange.ts";
import { fail, isGuessable, notLockedOut, refuseSuspect } from "./lockout.ts";
import { isTemporary, temporaryQuery } from "./roles/temporary.ts";
import { signerQuery } from "./share-links.ts";
import { type Claim, type Seed, unknownAccessKey } from "./signing/claim.ts";
import { equalInConstantTime } from "./signing/crypto.ts";

export interface Proved<T> {
  credential: Credential;
  found: T;
  seed: Seed | null;
}

interface Attempt {
  method: "signature" | "secret";
  accessKeyId: string;
  sessionToken?: string | undefined;
  verify: Claim["verify"];
  unknownKey(): VarveError;
  /** What this way of signing in answers to a right secret that has lapsed. */
  lapsedKey(lapse: VarveError): VarveError;
}

export function isSameSecret(expected: string, given: string): boolean {
  const hash = (text: string): string => createHash("sha256").update(text).digest("hex");
  return equalInConstantTime(hash(expected), hash(given));
}

/** Its holder is not guessing, so nothing is counted. The log says whose key it is, for an admin to mend the job. */
function refuseLapsed(
  exchange: Exchange,
  attempt: Attempt,
  { accessKeyId, holder, lapse }: LapsedCredential,
): never {
  const error = attempt.lapsedKey(lapse);
  const detail = { method: attempt.method, code: error.code, reason: error.message };
  audit(exchange, holder, { kind: "failure", action: "authenticate", target: accessKeyId, detail });
  throw error;
}

/**
 * An id in the form of Varve's own is too long to guess, so it is a deleted key that some job still has. Any
 * other may be a guess at root's id, or a secret in the wrong field.
 */
async function refuseUnknown(
  exchange: Exchange,
  { method, accessKeyId, unknownKey }: Attempt,
): Promise<never> {
  const error = unknownKey();
  if (!looksIssued(accessKeyId)) return fail(exchange, { error, method });
  const detail = { method, code: error.code, reason: "No such key exists. It may have been deleted." };
  audit(exchange, null, { kind: "failure", action: "authenticate", target: accessKeyId, detail });
  throw error;
}

async function prove<T>(exchange: Exchange, attempt: Attempt, lookup: Query<T>): Promise<Proved<T>> {
  const { runtime } = exchange;
  const { root } = runtime.settings;
  const { method, accessKeyId } = attempt;
  const verify = (secret: string): Promise<Seed | null> =>
    attempt.verify(secret).catch((error: unknown) => {
      if (!hasCode(error, "SignatureDoesNotMatch", "Unauthenticated")) throw error;
      return fail(exchange, { error, method, target: accessKeyId });
    });

  const isLimited = isGuessable(runtime.settings, accessKeyId);
  if (isLimited) await refuseSuspect(exchange);
  // Checking root's secret before the batch makes every guess at it one call to D1, which takes them in turn:
  // a right one behind too many wrong ones finds the lock in place.
  const early = accessKeyId === root?.accessKeyId ? { seed: await verify(root.secretAccessKey) } : null;
  const signer = isTemporary(runtime.settings, accessKeyId)
    ? temporaryQuery(exchange, accessKeyId, attempt.sessionToken)
    : signerQuery(runtime.settings, accessKeyId);
  const { credential, found } = await runtime.db.read(
    combine({
      lock: isLimited ? notLockedOut(exchange) : constant(undefined),
      credential: signer,
      found: lookup,
    }),
  );
  if (!credential) return refuseUnknown(exchange, attempt);
  const seed = early ? early.seed : await verify(credential.secret);
  if ("lapse" in credential) refuseLapsed(exchange, attempt, credential);
  noteKeyUse(runtime, credential);
  exchange.logged.subject = credential.caller.session?.subject;
  return { credential, found, seed };
}

/** `sessionToken` counts only for a temporary key. */
export function proveClaim<T>(
  exchange: Exchange,
  claim: Claim,
  sessionToken: string | undefined,
  lookup: Query<T>,
): Promise<Proved<T>> {
  const { accessKeyId, verify } = claim;
  const unknownKey = (): VarveError => unknownAccessKey(accessKeyId);
  const lapsedKey = (lapse: VarveError): VarveError => lapse;
  return prove(
    exchange,
    { method: "signature", accessKeyId, sessionToken, verify, unknownKey, lapsedKey },
    lookup,
  );
}

/** For a client that sends the secret itself. */
export function proveSecret<T>(
  exchange: Exchange,
  given: { accessKeyId: string; secret: string },
  lookup: Query<T>,
): Promise<Proved<T>> {
  const wrong = (): VarveError => new VarveError("Unauthenticated", "The access key or its secret is wrong.");
  const lapsedKey = ({ message }: VarveError): VarveError => new VarveError("Unauthenticated", message);
  const verify = async (secret: string): Promise<null> => {
    if (isSameSecret(secret, given.secret)) return null;
    throw wrong();
  };
  return prove(
    exchange,
    { method: "secret", accessKeyId: given.accessKeyId, verify, unknownKey: wrong, lapsedKey },
    lookup,
  );
}
