// Reads and checks Signature Version 2 in a header, a URL or a form.

import { VarveError } from "../../../shared/errors.ts";
import { percentDecode } from "../../core/address.ts";
import {
  parameter,
  refuseUnsignedHeaders,
  type SignatureClaim,
  type SignedRequest,
  signatureMismatch,
} from "./claim.ts";
import { equalInConstantTime } from "./crypto.ts";
import { distinct, explainMismatch, headerCandidates, MAX_CANDIDATES, sentValues } from "./edge.ts";
import { checkNotExpired, freshRequestTime } from "./time.ts";
import { canonicalResource, signV2, stringToSignV2, withoutNewerSubresources } from "./v2.ts";
import { canonicalPath, type Pair } from "./v4.ts";

export const V2_PARAMETERS = ["AWSAccessKeyId", "Expires", "Signature"];

/**
 * The canonical resources that the client may have signed. Version 2 signs the path as sent, and the edge may have
 * normalised it since.
 *
 * Some clients leave newer sub-resources unsigned, which is accepted only in a header. A URL is handed to others, and
 * one made for an upload could otherwise be used to lift a legal hold.
 */
function resourceCandidates(
  { rawPath, rawQuery, query, virtualBucket }: SignedRequest,
  carrier: SignatureClaim["carrier"],
): string[] {
  const bucket = virtualBucket === null ? "" : `/${virtualBucket}`;
  const path = bucket + rawPath;
  // Clients differ on whether a bucket's own path ends in a slash.
  const [, bucketAlone] = /^(\/[^/]+)\/?$/.exec(path) ?? [];
  const paths = bucketAlone ? [bucketAlone, `${bucketAlone}/`] : [canonicalPath(percentDecode(path))];
  const queries = carrier === "query" ? [query] : [query, withoutNewerSubresources(query)];
  const spellings = (path: string, pairs: readonly Pair[]): string[] => [
    canonicalResource(path, pairs),
    canonicalResource(path, pairs, "="),
  ];
  const candidates = [path, ...paths].flatMap((path) => queries.flatMap((pairs) => spellings(path, pairs)));
  // botocore leaves the parameter that names the operation on the path, and so signs `/bucket?acl?acl`.
  const [operation] = rawQuery.split("&", 1);
  if (operation) {
    const pairs = [...withoutNewerSubresources(query.slice(0, 1)), ...query.slice(1)];
    candidates.push(...spellings(`${bucketAlone ?? path}?${operation}`, pairs));
  }
  return distinct(...candidates);
}

/** Presigners move x-amz- headers into the query. They count as headers there, so they must be signed too. */
function amzChoices(request: SignedRequest): [string, string[]][] {
  const choices = [...request.headers.keys()]
    .filter((name) => name.startsWith("x-amz-"))
    .map((name): [string, string[]] => [name, sentValues(request, name)]);
  for (const [spelling, value] of request.query) {
    const name = spelling.toLowerCase();
    if (name.startsWith("x-amz-") && request.headers.get(name) !== value) choices.push([name, [value]]);
  }
  return choices;
}

function* stringsToSign(
  request: SignedRequest,
  carrier: SignatureClaim["carrier"],
  dates: string[],
): Generator<string> {
  const resources = resourceCandidates(request, carrier);
  const fixed = {
    method: request.method,
    contentMd5: request.headers.get("content-md5") ?? "",
    contentType: request.headers.get("content-type") ?? "",
  };
  for (const amzHeaders of headerCandidates(amzChoices(request))) {
    for (const resource of resources) {
      for (const date of dates) yield stringToSignV2({ ...fixed, date, amzHeaders, resource });
    }
  }
}

function claimV2(
  carrier: SignatureClaim["carrier"],
  accessKeyId: string,
  signature: string,
  texts: () => Iterable<string>,
  explain: () => string,
): SignatureClaim {
  const verify = async (secret: string): Promise<null> => {
    let likeliest: string | undefined;
    let tried = 0;
    for (const text of texts()) {
      if (equalInConstantTime(await signV2(secret, text), signature)) return null;
      likeliest ??= text;
      if (++tried === MAX_CANDIDATES) break;
    }
    throw signatureMismatch({ AWSAccessKeyId: accessKeyId, StringToSign: likeliest ?? "" }, explain());
  };
  return { accessKeyId, version: 2, carrier, verify };
}

function explainHeaders(request: SignedRequest): string {
  return explainMismatch(request, [...request.headers.keys()]);
}

export function headerClaimV2(request: SignedRequest, authorization: string, now: number): SignatureClaim {
  const [, accessKeyId, signature] = /^AWS ([^\s:]{1,128}):(\S+)$/.exec(authorization) ?? [];
  if (!accessKeyId || !signature) {
    throw new VarveError(
      "InvalidArgument",
      "The authorization header is invalid. Expected AWS KEY:SIGNATURE.",
    );
  }
  freshRequestTime(request.headers, now);
  // Beside x-amz-date the Date line should be empty, but botocore fills it in all the same.
  const dates = distinct(request.headers.has("x-amz-date") ? "" : null, request.headers.get("date"));
  return claimV2(
    "header",
    accessKeyId,
    signature,
    () => stringsToSign(request, "header", dates),
    () => explainHeaders(request),
  );
}

export function queryClaimV2(request: SignedRequest, now: number): SignatureClaim {
  const [accessKeyId, expires, signature] = V2_PARAMETERS.map((name) => parameter(request, name));
  if (!accessKeyId || !expires || !signature) {
    throw new VarveError("AccessDenied", `Query-string authentication requires ${V2_PARAMETERS.join(", ")}.`);
  }
  if (!/^\d{1,12}$/.test(expires)) {
    throw new VarveError("AccessDenied", "Expires must be a number of seconds since 1970.");
  }
  checkNotExpired(Number(expires) * 1000, now);
  refuseUnsignedHeaders([...request.headers.keys()].filter((name) => name.startsWith("x-varve-")));
  // Base64 has no spaces: these were plus signs that nobody escaped.
  const restored = signature.replaceAll(" ", "+");
  return claimV2(
    "query",
    accessKeyId,
    restored,
    () => stringsToSign(request, "query", [expires]),
    () => explainHeaders(request),
  );
}

export function formClaimV2(field: (name: string) => string): SignatureClaim {
  const policy = field("policy");
  return claimV2(
    "form",
    field("awsaccesskeyid"),
    field("signature"),
    () => [policy],
    () => "",
  );
}
