// What a request addresses and what it says, before anything is known about who sent it.

import { VarveError } from "../../shared/errors.ts";
import { percentDecode, queryPairs } from "../core/address.ts";
import { utf8 } from "../core/bytes.ts";
import type { Exchange } from "../core/exchange.ts";
import { bucketInControlPath, isControlCall } from "./control.ts";
import { invalidArgument, notImplemented } from "./errors.ts";
import { MAX_KEY_BYTES } from "./limits.ts";

/** Values by name. Header and form field names are in lower case. */
export type Fields = ReadonlyMap<string, string>;

export interface S3Request {
  readonly exchange: Exchange;
  /** Empty for the service itself. */
  readonly bucketName: string;
  /** Empty for a bucket. */
  readonly key: string;
  readonly virtualHost: boolean;
  /** The URL that the bucket's keys are appended to, ending in a slash. */
  readonly bucketUrl: string;
  readonly query: Fields;
  /** With those that a presigned URL carries in its query. */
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
  return encodeURIComponent(key)
    .replace(/[!'()*]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`)
    .replaceAll("%2F", "/");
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

/** S3 Control's clients put the account's number before the host, where it must not pass for a bucket. */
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

/** A count or position from the query or a header. Undefined when it is absent or empty. */
export function wholeNumber(fields: Fields, name: string): number | undefined {
  const text = fields.get(name)?.trim();
  if (!text) return undefined;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw invalidArgument(name, text, `${name} must be a whole number that is not negative.`);
}

/** One of a few words, in any letter case. Undefined when it is absent or empty. */
export function choice<Word extends string>(
  fields: Fields,
  name: string,
  words: readonly Word[],
): Word | undefined {
  const text = fields.get(name)?.trim().toLowerCase();
  return words.find((word) => word.toLowerCase() === text) ?? exactChoice(fields, name, words);
}

/** For values that a bucket policy can test: another spelling would get around a Deny. */
export function exactChoice<Word extends string>(
  fields: Fields,
  name: string,
  words: readonly Word[],
): Word | undefined {
  const text = fields.get(name);
  if (!text) return undefined;
  const found = words.find((word) => word === text);
  if (found === undefined) throw invalidArgument(name, text, `${name} must be one of ${words.join(", ")}.`);
  return found;
}

/** The items of a header that is a comma-separated list. */
export function listItems(header: string | undefined): string[] {
  return (header ?? "")
    .split(",")
    .map((item) => item.trim())
    .filter((item) => item !== "");
}
