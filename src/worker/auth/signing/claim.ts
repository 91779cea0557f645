// A signature is checked in two steps. First the request is parsed into a claim: the key that it says it was signed
// with. That needs no secret. Then the key is looked up, and its secret is passed to the claim's `verify`. Nothing in
// a claim can be trusted until that returns.

import { VarveError } from "../../../shared/errors.ts";
import type { Address } from "../../core/address.ts";
import type { Pair, Scope } from "./v4.ts";

/** The parts of a request that a signature covers. */
export interface SignedRequest extends Address {
  method: string;
  /** Lower-case names. */
  headers: ReadonlyMap<string, string>;
  /** Decoded. */
  query: readonly Pair[];
  /** The client's own Accept-Encoding, which Cloudflare replaces in the headers and keeps in `cf`. */
  clientAcceptEncoding: string | null;
  /** The bucket that the host names, if it names one. */
  virtualBucket: string | null;
  /** Reads the body ahead, for signers that cover its hash without declaring it. */
  hashBody(): Promise<string>;
}

/**
 * AWS's seed signature: each chunk of an aws-chunked body signs the signature before it, starting with the request's.
 */
export interface Seed {
  secret: string;
  scope: Scope;
  signature: string;
}

export interface SignatureClaim {
  accessKeyId: string;
  version: 2 | 4;
  carrier: "header" | "query" | "form";
  /** Fails with `SignatureDoesNotMatch`. Version 2 cannot sign chunks, and gives no seed. */
  verify(secret: string): Promise<Seed | null>;
}

export function parameter(request: SignedRequest, name: string): string | undefined {
  return request.query.find((pair) => pair[0] === name)?.[1];
}

export function signatureMismatch(details: Record<string, string>, advice = ""): VarveError {
  const message =
    "The request signature we calculated does not match the signature you provided. " +
    (advice || "Check your key and signing method.");
  return new VarveError("SignatureDoesNotMatch", message, { details });
}

export function unknownAccessKey(accessKeyId: string): VarveError {
  return new VarveError(
    "InvalidAccessKeyId",
    "The access key ID you provided does not exist in our records.",
    {
      details: { AWSAccessKeyId: accessKeyId },
    },
  );
}

/** Whoever holds a signed request could otherwise add an ACL, a mode or a copy source to it. */
export function refuseUnsignedHeaders(names: readonly string[]): void {
  if (names.length === 0) return;
  throw new VarveError("AccessDenied", "There were headers present in the request which were not signed", {
    details: { HeadersNotSigned: names.join(", ") },
  });
}
