// Verifies an access key, by its signature or by its secret. One D1 batch reads the credential, the lock-out if it
// applies, and the request's own look-up. Wrong guesses are counted in lockout.ts.

import { createHash } from "node:crypto";
import { hasCode, VarveError } from "../../shared/errors.ts";
import { audit, type Credential, type LapsedCredential, noteKeyUse } from "../access/index.ts";
import { looksIssued } from "../access/keys.ts";
import { combine, constant, type Query } from "../core/database.ts";
import type { Exchange } from "../core/exchange.ts";
import { isGuessable, notLockedOut, refuseFailedAttempt, refuseKnownLockout } from "./lockout.ts";
import { isTemporary, temporaryQuery } from "./roles/temporary.ts";
import { signerQuery } from "./share-links.ts";
import { type Seed, type SignatureClaim, unknownAccessKey } from "./signing/claim.ts";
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
  verify: SignatureClaim["verify"];
  unknownKey(): VarveError;
  /** The error for a correct secret whose key no longer works, for instance because it has expired. */
  lapsedKey(lapse: VarveError): VarveError;
}

export function isSameSecret(expected: string, given: string): boolean {
  const hash = (text: string): string => createHash("sha256").update(text).digest("hex");
  return equalInConstantTime(hash(expected), hash(given));
}

/**
 * The secret was correct, so this is not counted as a guess. The audit log names the key's holder, so that an admin
 * can find the job that still uses it.
 */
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
 * An unknown id in the format that Varve issues is too long to be a guess. It is a deleted key that some job still
 * uses, so it is logged and not counted. Any other id is counted, and not logged: it may be a guess at root's id, or
 * a misplaced secret.
 */
async function refuseUnknown(
  exchange: Exchange,
  { method, accessKeyId, unknownKey }: Attempt,
): Promise<never> {
  const error = unknownKey();
  if (!looksIssued(accessKeyId)) return refuseFailedAttempt(exchange, { error, method });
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
      return refuseFailedAttempt(exchange, { error, method, target: accessKeyId });
    });

  const lockoutApplies = isGuessable(runtime.settings, accessKeyId);
  if (lockoutApplies) await refuseKnownLockout(exchange);
  // Root's secret is in the settings, so it is checked before the batch. Each guess then makes exactly one D1 call: a
  // wrong one is counted, and a correct one reads the lock-out. D1 runs calls in order, so a correct guess that
  // follows too many wrong ones is refused, even if all were sent at once.
  const early = accessKeyId === root?.accessKeyId ? { seed: await verify(root.secretAccessKey) } : null;
  const signer = isTemporary(runtime.settings, accessKeyId)
    ? temporaryQuery(exchange, accessKeyId, attempt.sessionToken)
    : signerQuery(runtime.settings, accessKeyId);
  const { credential, found } = await runtime.db.read(
    combine({
      lock: lockoutApplies ? notLockedOut(exchange) : constant(undefined),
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

/** For a signed request. `sessionToken` is used only if the key is temporary. */
export function proveClaim<T>(
  exchange: Exchange,
  claim: SignatureClaim,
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
