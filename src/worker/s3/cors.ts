// Applies a bucket's CORS rules to preflight requests, which carry no credentials, and to all other responses.

import { VarveError } from "../../shared/errors.ts";
import type { Bucket, CorsRule } from "../store/model.ts";
import { type Fields, listItems } from "./fields.ts";

/** A pattern has at most one `*`. */
function matches(pattern: string, text: string): boolean {
  const [start = "", end] = pattern.toLowerCase().split("*");
  const lower = text.toLowerCase();
  if (end === undefined) return lower === start;
  return lower.length >= start.length + end.length && lower.startsWith(start) && lower.endsWith(end);
}

function findRule(
  bucket: Bucket,
  origin: string,
  method: string,
  headerNames: string[],
): CorsRule | undefined {
  return bucket.config.cors?.find(
    (rule) =>
      rule.allowedMethods.includes(method) &&
      rule.allowedOrigins.some((pattern) => matches(pattern, origin)) &&
      headerNames.every((name) => rule.allowedHeaders.some((pattern) => matches(pattern, name))),
  );
}

function allowHeaders(rule: CorsRule, origin: string, exposed: string[]): Record<string, string> {
  const anyOrigin = rule.allowedOrigins.includes("*");
  return {
    "access-control-allow-origin": anyOrigin ? "*" : origin,
    "access-control-allow-methods": rule.allowedMethods.join(", "),
    ...(!anyOrigin && { "access-control-allow-credentials": "true" }),
    ...(exposed.length > 0 && { "access-control-expose-headers": exposed.join(", ") }),
    ...(rule.maxAgeSeconds !== undefined && { "access-control-max-age": String(rule.maxAgeSeconds) }),
  };
}

const VARY = { vary: "Origin, Access-Control-Request-Headers, Access-Control-Request-Method" };

export function preflight(bucket: Bucket, headers: Fields): Response {
  const origin = headers.get("origin");
  const method = headers.get("access-control-request-method");
  if (!origin || !method) {
    throw new VarveError("BadRequest", "A preflight needs Origin and Access-Control-Request-Method.");
  }
  const names = listItems(headers.get("access-control-request-headers")?.toLowerCase());
  const rule = findRule(bucket, origin, method, names);
  if (!rule) {
    const reason = bucket.config.cors
      ? "No CORS rule of this bucket allows this origin, method and headers."
      : "CORS is not enabled for this bucket.";
    throw new VarveError("AccessForbidden", reason, { details: { Method: method } });
  }
  const allowedNames = names.length > 0 && { "access-control-allow-headers": names.join(", ") };
  return new Response(null, {
    headers: { ...allowHeaders(rule, origin, rule.exposeHeaders), ...allowedNames, ...VARY },
  });
}

/** In a bucket with rules every response gets `Vary`, or a cache could reuse one that was made for no origin. */
export function corsHeaders(bucket: Bucket, method: string, headers: Fields): Record<string, string> {
  if (!bucket.config.cors) return {};
  const origin = headers.get("origin");
  const rule = origin && findRule(bucket, origin, headers.get("access-control-request-method") ?? method, []);
  if (!rule) return VARY;
  // A browser cannot finish a multipart upload without each part's ETag, and people forget to expose it.
  const addsEtag = method === "PUT" && !rule.exposeHeaders.some((name) => name.toLowerCase() === "etag");
  return { ...allowHeaders(rule, origin, [...rule.exposeHeaders, ...(addsEtag ? ["ETag"] : [])]), ...VARY };
}
