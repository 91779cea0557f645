// Finds how a request is signed, if at all: with version 2 or 4, in a header, a URL or a form.

import { VarveError } from "../../../shared/errors.ts";
import { parameter, type SignatureClaim, type SignedRequest } from "./claim.ts";
import { formClaimV2, headerClaimV2, queryClaimV2, V2_PARAMETERS } from "./claim-v2.ts";
import { formClaimV4, headerClaimV4, queryClaimV4, V4_PARAMETERS } from "./claim-v4.ts";
import { ALGORITHM } from "./v4.ts";

export const SESSION_TOKEN = "x-amz-security-token";

const SIGNATURE_PARAMETERS = new Set([...V4_PARAMETERS, ...V2_PARAMETERS, "X-Amz-Security-Token"]);

/** Whether a query parameter belongs to a presigned URL's signature, and not to the operation. */
export function isSignatureParameter(name: string): boolean {
  return SIGNATURE_PARAMETERS.has(name);
}

/** The session token, from a header or the query. Version 2 writes the parameter's name in lower case. */
export function sessionTokenOf({ headers, query }: SignedRequest): string | undefined {
  return headers.get(SESSION_TOKEN) ?? query.find(([name]) => name.toLowerCase() === SESSION_TOKEN)?.[1];
}

/** Null for an unsigned request. Refuses what is malformed, out of date, or signed in two ways. */
export function readClaim(request: SignedRequest, now: number): SignatureClaim | null {
  const has = (...names: string[]): boolean => names.some((name) => parameter(request, name) !== undefined);
  const authorization = request.headers.get("authorization");
  const presignedV4 = has("X-Amz-Algorithm", "X-Amz-Credential", "X-Amz-Signature");
  const presignedV2 = has("AWSAccessKeyId", "Signature");
  if ([authorization, presignedV4, presignedV2].filter(Boolean).length > 1) {
    throw new VarveError(
      "InvalidArgument",
      "Only one auth mechanism allowed: the Authorization header, X-Amz-Signature or Signature.",
    );
  }
  if (presignedV4) return queryClaimV4(request, now);
  if (presignedV2) return queryClaimV2(request, now);
  if (!authorization) return null;
  const [scheme] = authorization.split(" ", 1);
  if (scheme === ALGORITHM) return headerClaimV4(request, authorization, now);
  if (scheme === "AWS") return headerClaimV2(request, authorization, now);
  throw new VarveError("InvalidArgument", `Unsupported authorization type. Sign requests with ${ALGORITHM}.`);
}

/** `fields` has lower-case names. Null for an unsigned form. */
export function readFormClaim(fields: ReadonlyMap<string, string>): SignatureClaim | null {
  const field = (name: string): string => {
    const value = fields.get(name);
    if (value) return value;
    throw new VarveError(
      "InvalidArgument",
      `A signed form must have a field named ${name}, before the file.`,
      {
        details: { ArgumentName: name },
      },
    );
  };
  const has = (...names: string[]): boolean => names.some((name) => fields.has(name));
  if (has("x-amz-algorithm", "x-amz-credential", "x-amz-signature")) return formClaimV4(field);
  return has("awsaccesskeyid", "signature") ? formClaimV2(field) : null;
}
