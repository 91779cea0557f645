// Parses an HTTP request into its bucket, key, query and headers. The caller is not known yet.

import { VarveError } from "../../shared/errors.ts";
import { canonicalPath } from "../auth/signing/v4.ts";
import { percentDecode, queryPairs } from "../core/address.ts";
import { utf8 } from "../core/bytes.ts";
import type { Exchange } from "../core/exchange.ts";
import { notImplemented } from "./errors.ts";
import type { Fields } from "./fields.ts";
import { MAX_KEY_BYTES } from "./limits.ts";
import { bucketInControlPath, isControlCall } from "./s3-control.ts";

export interface S3Request {
  readonly exchange: Exchange;
  /** Empty for a request to `/`, such as ListBuckets. */
  readonly bucketName: string;
  /** Empty for a request to the bucket itself. */
  readonly key: string;
  /** Whether the bucket is named by the host and not by the path. */
  readonly virtualHost: boolean;
  /** The URL that the bucket's keys are appended to, ending in a slash. */
  readonly bucketUrl: string;
  readonly query: Fields;
  /** Includes the `x-amz-*` headers that a presigned URL carries in its query. */
  readonly headers: Fields;
}

export function checkKey(key: string): string {
  const size = utf8(key).length;
  if (size <= MAX_KEY_BYTES) return key;
  throw new VarveError("KeyTooLongError", `A key has at most ${MAX_KEY_BYTES} bytes of UTF-8.`, {
    details: { Size: String(size), MaxSizeAllowed: String(MAX_KEY_BYTES) },
  });
}

/** Splits `bucket/key` at the first slash. */
export function splitPath(path: string): [bucketName: string, key: string] {
  const slash = path.indexOf("/");
  return slash < 0 ? [path, ""] : [path.slice(0, slash), path.slice(slash + 1)];
}

/** Percent-encodes all but slashes and RFC 3986's unreserved characters. */
export function encodeKey(key: string): string {
  return canonicalPath(key);
}

/** The bucket that a virtual host names. On such a host every path is a key, `/_/` included. */
export function bucketInHost({ host, runtime }: Exchange): string | null {
  const { domain } = runtime.settings;
  const name = host.toLowerCase().replace(/:\d+$/, "");
  return domain !== null && name.endsWith(`.${domain}`) ? name.slice(0, -domain.length - 1) : null;
}

/** Presigners move `x-amz-*` headers into the query, where the signature covers them. So the query wins. */
function headersOf(request: Request, query: Fields): Fields {
  const headers = new Map(request.headers);
  if (!query.has("X-Amz-Signature") && !query.has("Signature")) return headers;
  for (const [name, value] of query) {
    if (/^x-amz-/i.test(name)) headers.set(name.toLowerCase(), value);
  }
  return headers;
}

/** The bucket of an S3 Control call. It is never taken from the host, which starts with the account id. */
function controlPath({ rawPath }: Exchange): string {
  const bucketName = bucketInControlPath(rawPath);
  if (bucketName !== null) return bucketName;
  throw notImplemented("this call of S3 Control", "Only the tag calls on arn:aws:s3:::BUCKET are built.");
}

/** `mount` is the path that the endpoint is served under, or empty. */
export function parseRequest(exchange: Exchange, mount: string): S3Request {
  const isControl = isControlCall(exchange.request);
  const path = isControl ? controlPath(exchange) : percentDecode(exchange.rawPath.slice(mount.length + 1));
  const hostedBucket = mount || isControl ? null : bucketInHost(exchange);
  const [bucketName, key] = hostedBucket === null ? splitPath(path) : [hostedBucket, path];
  if (bucketName === "" && key !== "") throw new VarveError("InvalidURI", "The path names no bucket.");
  const origin = `${exchange.secure ? "https" : "http"}://${exchange.host}`;
  const query = new Map(queryPairs(exchange.rawQuery));
  return {
    exchange,
    bucketName,
    key: checkKey(key),
    virtualHost: hostedBucket !== null,
    bucketUrl: hostedBucket === null ? `${origin}${mount}/${encodeKey(bucketName)}/` : `${origin}/`,
    query,
    headers: headersOf(exchange.request, query),
  };
}
