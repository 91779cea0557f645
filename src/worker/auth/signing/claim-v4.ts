// Reads and checks Signature Version 4 in a header, a URL or a form. Any region is accepted.

import { VarveError } from "../../../shared/errors.ts";
import { percentDecode } from "../../core/address.ts";
import {
  parameter,
  refuseUnsignedHeaders,
  type Seed,
  type SignatureClaim,
  type SignedRequest,
  signatureMismatch,
} from "./claim.ts";
import { equalInConstantTime } from "./crypto.ts";
import { distinct, explainMismatch, headerCandidates, MAX_CANDIDATES, sentValues } from "./edge.ts";
import { declaredPayloadHash } from "./payload.ts";
import {
  checkNotExpired,
  checkStarted,
  freshRequestTime,
  MAX_PRESIGNED_SECONDS,
  parseTimestamp,
} from "./time.ts";
import {
  ALGORITHM,
  canonicalPath,
  canonicalQuery,
  canonicalRequest,
  type Scope,
  signV4,
  stringToSign,
  timestampOf,
  UNSIGNED_PAYLOAD,
} from "./v4.ts";

export const V4_PARAMETERS = ["Algorithm", "Credential", "Date", "Expires", "SignedHeaders", "Signature"].map(
  (name) => `X-Amz-${name}`,
);

/** An access key id has at most 128 characters, and a share link puts its own id before it. */
const CREDENTIAL = /^([^/]{1,192})\/(\d{8})\/([^/]{0,128})\/([^/]+)\/aws4_request$/;

/**
 * Headers added by the browser or the edge. A mismatch error normally repeats the signed headers, so a script could
 * read one of these by listing it as signed. Such an error leaves the details out.
 */
const HIDDEN_FROM_SCRIPTS = /^(cookie$|cf-)/;

type Refuse = (reason: string) => VarveError;

interface Signature {
  accessKeyId: string;
  scope: Scope;
  signedNames: string[];
  signature: string;
}

function readCredential(
  text: string,
  timestamp: string,
  refuse: Refuse,
  service = "s3",
): { accessKeyId: string; scope: Scope } {
  const [, accessKeyId, date, region = "", signedFor] = CREDENTIAL.exec(text) ?? [];
  if (!accessKeyId) throw refuse(`The credential must be KEY/YYYYMMDD/REGION/${service}/aws4_request.`);
  if (signedFor !== service)
    throw refuse(`The credential is for the service "${signedFor}", and this is "${service}".`);
  if (date !== timestamp.slice(0, 8)) throw refuse("The credential's date is not the date of the request.");
  return { accessKeyId, scope: { timestamp, region, service } };
}

function readSignedNames(request: SignedRequest, list: string): string[] {
  const signed = new Set(list.toLowerCase().split(";"));
  // x-amz-content-sha256 has a line of its own in what is signed.
  const needed = [...request.headers.keys()].filter(
    (name) => /^x-(amz|varve)-/.test(name) && name !== "x-amz-content-sha256",
  );
  const unsigned = ["host", ...needed].filter((name) => !signed.has(name));
  refuseUnsignedHeaders(unsigned);
  return [...signed];
}

/** The paths and queries that the client may have signed: the canonical ones or, like curl, those that it sent. */
function urlCandidates(request: SignedRequest): { path: string; query: string }[] {
  const path = canonicalPath(percentDecode(request.rawPath));
  const query = canonicalQuery(request.query.filter(([name]) => name !== "X-Amz-Signature"));
  const presigned = !request.headers.get("authorization");
  return distinct(path, request.rawPath).flatMap((path) =>
    distinct(query, presigned ? null : request.rawQuery).map((query) => ({ path, query })),
  );
}

function* canonicalCandidates(
  request: SignedRequest,
  names: string[],
  payloadHashes: string[],
): Generator<string> {
  const urls = urlCandidates(request);
  const choices = names.map((name): [string, string[]] => [
    name,
    sentValues(request, name).map((value) => value.replace(/[ \t]+/g, " ")),
  ]);
  for (const headers of headerCandidates(choices)) {
    for (const url of urls) {
      for (const payloadHash of payloadHashes) {
        yield canonicalRequest({ method: request.method, ...url, headers, payloadHash });
      }
    }
  }
}

async function verify(
  request: SignedRequest,
  claimed: Signature,
  hashes: string[],
  secret: string,
): Promise<Seed> {
  const { scope, signature, signedNames } = claimed;
  let details: Record<string, string> | undefined;
  let tried = 0;
  for (const canonical of canonicalCandidates(request, signedNames, hashes)) {
    const text = await stringToSign(scope, canonical);
    if (equalInConstantTime(await signV4(secret, scope, text), signature))
      return { secret, scope, signature };
    details ??= signedNames.some((name) => HIDDEN_FROM_SCRIPTS.test(name))
      ? {}
      : { StringToSign: text, CanonicalRequest: canonical };
    if (++tried === MAX_CANDIDATES) break;
  }
  throw signatureMismatch(
    { AWSAccessKeyId: claimed.accessKeyId, ...details },
    explainMismatch(request, signedNames),
  );
}

export function headerClaimV4(
  request: SignedRequest,
  authorization: string,
  now: number,
  service?: string,
): SignatureClaim {
  const refuse: Refuse = (reason) =>
    new VarveError("AuthorizationHeaderMalformed", `The authorization header is malformed. ${reason}`);
  const parts = authorization.slice(ALGORITHM.length).split(/[\s,]+/);
  const part = (name: string): string => {
    const value = parts.find((text) => text.startsWith(`${name}=`))?.slice(name.length + 1);
    if (!value) throw refuse("It needs Credential, SignedHeaders and Signature.");
    return value;
  };
  const [credential, signedHeaders, signature] = [
    part("Credential"),
    part("SignedHeaders"),
    part("Signature"),
  ];
  const claimed: Signature = {
    ...readCredential(credential, timestampOf(freshRequestTime(request.headers, now)), refuse, service),
    signedNames: readSignedNames(request, signedHeaders),
    signature,
  };
  return {
    accessKeyId: claimed.accessKeyId,
    version: 4,
    carrier: "header",
    verify: async (secret) => {
      const payloadHash = request.headers.get("x-amz-content-sha256") ?? (await request.hashBody());
      return verify(request, claimed, [payloadHash], secret);
    },
  };
}

export function queryClaimV4(request: SignedRequest, now: number): SignatureClaim {
  const refuse: Refuse = (reason) => new VarveError("AuthorizationQueryParametersError", reason);
  const part = (name: string): string => {
    const value = parameter(request, `X-Amz-${name}`);
    if (!value) throw refuse(`Query-string authentication version 4 requires ${V4_PARAMETERS.join(", ")}.`);
    return value;
  };
  if (part("Algorithm") !== ALGORITHM) throw refuse(`X-Amz-Algorithm only supports "${ALGORITHM}".`);
  const signedAt = parseTimestamp(part("Date"));
  if (Number.isNaN(signedAt)) throw refuse("X-Amz-Date must be in the form 20130524T000000Z.");
  const seconds = /^-?\d{1,9}$/.test(part("Expires")) ? Number(part("Expires")) : Number.POSITIVE_INFINITY;
  if (seconds > MAX_PRESIGNED_SECONDS) {
    throw refuse(`X-Amz-Expires must be a number of seconds, at most ${MAX_PRESIGNED_SECONDS} (a week).`);
  }
  const claimed: Signature = {
    ...readCredential(part("Credential"), part("Date"), refuse),
    signature: part("Signature"),
    signedNames: readSignedNames(request, part("SignedHeaders")),
  };
  checkStarted(signedAt, now);
  checkNotExpired(signedAt + seconds * 1000, now);
  const hashes = distinct(UNSIGNED_PAYLOAD, declaredPayloadHash(request));
  return {
    accessKeyId: claimed.accessKeyId,
    version: 4,
    carrier: "query",
    verify: (secret) => verify(request, claimed, hashes, secret),
  };
}

/** A form's signature covers its policy, whose own expiry and conditions are left to the caller. */
export function formClaimV4(field: (name: string) => string): SignatureClaim {
  const refuse: Refuse = (reason) => new VarveError("InvalidArgument", reason);
  if (field("x-amz-algorithm") !== ALGORITHM) throw refuse(`x-amz-algorithm only supports "${ALGORITHM}".`);
  const timestamp = field("x-amz-date");
  if (Number.isNaN(parseTimestamp(timestamp)))
    throw refuse("x-amz-date must be in the form 20130524T000000Z.");
  const { accessKeyId, scope } = readCredential(field("x-amz-credential"), timestamp, refuse);
  const [policy, signature] = [field("policy"), field("x-amz-signature")];
  return {
    accessKeyId,
    version: 4,
    carrier: "form",
    verify: async (secret) => {
      if (equalInConstantTime(await signV4(secret, scope, policy), signature)) return null;
      throw signatureMismatch({ AWSAccessKeyId: accessKeyId, StringToSign: policy });
    },
  };
}
