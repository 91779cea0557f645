// An object's attributes (content headers, user metadata, tags, lock), to and from HTTP headers.

import { CHECKSUM_ALGORITHMS, type ChecksumAlgorithm } from "../contract/checksums.ts";
import { fromByteString, toByteString, utf8 } from "./encoding.ts";
import { VarveClientError } from "./errors.ts";
import { lockHeaders, type ObjectLock, readLock } from "./lock-headers.ts";
import { escapeComponent } from "./paths.ts";

const CONTENT_HEADERS = [
  ["contentType", "content-type"],
  ["cacheControl", "cache-control"],
  ["contentDisposition", "content-disposition"],
  ["contentEncoding", "content-encoding"],
  ["contentLanguage", "content-language"],
  ["expires", "expires"],
] as const;

const METADATA_PREFIX = "x-amz-meta-";

/** What an uploader says about an object and every reader gets back. */
export type Attributes = { [Field in (typeof CONTENT_HEADERS)[number][0]]?: string | undefined } & {
  /** User metadata, without `x-amz-meta-`. */
  metadata?: Record<string, string> | undefined;
};

export interface WriteOptions extends Attributes, ObjectLock {
  tags?: Record<string, string> | undefined;
  /** A canned ACL, such as `public-read`. */
  acl?: string | undefined;
  /** False keeps this upload whole. */
  packing?: boolean | undefined;
  /** Keeps a delta only if it is at most this share of the original. */
  maxRatio?: number | undefined;
}

export interface WriteConditions {
  /** Write only if the key does not exist. */
  ifAbsent?: boolean | undefined;
  /** Write only if the key's current ETag is this one. */
  ifMatch?: string | undefined;
}

export interface ObjectHead extends ObjectLock {
  size: number;
  /** Without quotes. */
  etag: string;
  lastModified: Date;
  versionId: string | undefined;
  attributes: Attributes & { metadata: Record<string, string> };
  /** The uploader's checksum: base64, followed by `-N` when it is a checksum of the parts' checksums. */
  checksum: { algorithm: Lowercase<ChecksumAlgorithm>; value: string } | undefined;
  headers: Headers;
}

/** S3's spelling for metadata beyond ASCII (RFC 2047), which a signature can cover. */
function encodeMetadata(value: string): string {
  return /^[\x20-\x7e]*$/.test(value) ? value : `=?UTF-8?B?${btoa(toByteString(utf8(value)))}?=`;
}

function decodeMetadata(value: string): string {
  const encoded = /^=\?UTF-8\?B\?((?:[a-z0-9+/]{4})*(?:[a-z0-9+/]{2}==|[a-z0-9+/]{3}=)?)\?=$/i.exec(
    value,
  )?.[1];
  return fromByteString(encoded === undefined ? value : atob(encoded));
}

function metadataHeader(name: string): string {
  if (/^[\w!#$%&'*+.^`|~-]+$/.test(name)) return METADATA_PREFIX + name.toLowerCase();
  throw new VarveClientError(
    "InvalidArgument",
    `"${name}" cannot name metadata: use letters, digits and dashes.`,
  );
}

function headerValue(name: string, value: string): string {
  if (/[\r\n\0]/.test(value)) throw new VarveClientError("InvalidArgument", `${name} must be one line.`);
  return toByteString(utf8(value));
}

/** Headers whose text is to be stored as it is. */
export function verbatimHeaders(given: Record<string, string>): Record<string, string> {
  const entries = Object.entries(given).map(([name, value]) => [
    name.startsWith(METADATA_PREFIX) ? metadataHeader(name.slice(METADATA_PREFIX.length)) : name,
    headerValue(name, value),
  ]);
  return Object.fromEntries(entries);
}

/** An object's metadata, spelled as it is stored. Only what is not UTF-8 is encoded, since it could not be signed. */
export function metadataHeadersOf({ headers }: ObjectHead): Record<string, string> {
  const stored = [...headers].filter(([name]) => name.startsWith(METADATA_PREFIX));
  const isSignable = (value: string): boolean =>
    /^\p{ASCII}*$/u.test(value) || fromByteString(value) !== value;
  return Object.fromEntries(
    stored.map(([name, value]) => [name, isSignable(value) ? value : encodeMetadata(value)]),
  );
}

export function conditionHeaders({ ifAbsent, ifMatch }: WriteConditions): Record<string, string> {
  return {
    ...(ifAbsent && { "if-none-match": "*" }),
    ...(ifMatch && { "if-match": `"${bareEtag(ifMatch)}"` }),
  };
}

export function writeHeaders(options: WriteOptions): Record<string, string> {
  const headers = lockHeaders(options);
  for (const [field, name] of CONTENT_HEADERS) {
    const value = options[field];
    if (value) headers[name] = headerValue(name, value);
  }
  for (const [name, value] of Object.entries(options.metadata ?? {}))
    headers[metadataHeader(name)] = encodeMetadata(value);
  const tags = Object.entries(options.tags ?? {}).map((tag) => tag.map(escapeComponent).join("="));
  if (tags.length > 0) headers["x-amz-tagging"] = tags.join("&");
  if (options.acl) headers["x-amz-acl"] = options.acl;
  if (options.packing === false) headers["x-varve-packing"] = "off";
  if (options.maxRatio !== undefined) headers["x-varve-max-ratio"] = String(options.maxRatio);
  return headers;
}

export function bareEtag(etag: string | null | undefined): string {
  return (etag ?? "").replace(/^W\//, "").replaceAll('"', "");
}

export function readHead(headers: Headers): ObjectHead {
  const metadata = [...headers]
    .filter(([name]) => name.startsWith(METADATA_PREFIX))
    .map(([name, value]) => [name.slice(METADATA_PREFIX.length), decodeMetadata(value)]);
  const attributes: ObjectHead["attributes"] = { metadata: Object.fromEntries(metadata) };
  for (const [field, name] of CONTENT_HEADERS) {
    const value = headers.get(name);
    if (value !== null) attributes[field] = fromByteString(value);
  }
  // Varve adds directives for Cloudflare's edge to its answers, and they are no part of the object.
  const stored = headers.get("x-varve-stored-cache-control")?.slice(1, -1);
  if (stored) attributes.cacheControl = fromByteString(stored);
  else if (stored === "") delete attributes.cacheControl;
  // A server may say "identity" only to stop a proxy from compressing.
  if (attributes.contentEncoding === "identity") delete attributes.contentEncoding;
  const [checksum] = CHECKSUM_ALGORITHMS.flatMap((name) => {
    const algorithm = name.toLowerCase() as Lowercase<ChecksumAlgorithm>;
    const value = headers.get(`x-amz-checksum-${algorithm}`);
    return value === null ? [] : { algorithm, value };
  });
  return {
    size: Number(headers.get("content-range")?.split("/")[1] ?? headers.get("content-length") ?? Number.NaN),
    etag: bareEtag(headers.get("etag")),
    lastModified: new Date(headers.get("last-modified") ?? 0),
    versionId: headers.get("x-amz-version-id") ?? undefined,
    attributes,
    checksum,
    ...readLock(headers),
    headers,
  };
}
