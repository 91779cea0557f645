// The arithmetic of Signature Version 2, which boto3 still uses for presigned URLs by default.

import { hmacWith } from "./crypto.ts";
import { compareText, type Pair } from "./v4.ts";

/** Sub-resources that AWS added after version 2, so not every client signs them. */
const NEWER_SUBRESOURCES = [
  "encryption",
  "legal-hold",
  "ownershipControls",
  "publicAccessBlock",
  "retention",
];

/** The only query parameters that version 2 signs. */
const SUBRESOURCES = new Set(
  `accelerate acl analytics cors delete inventory lifecycle location logging metrics notification
   object-lock partNumber policy replication requestPayment response-cache-control
   response-content-disposition response-content-encoding response-content-language response-content-type
   response-expires restore select select-type storageClass tagging torrent uploadId uploads versionId
   versioning versions website`
    .split(/\s+/)
    .concat(NEWER_SUBRESOURCES),
);

export function withoutNewerSubresources(query: readonly Pair[]): Pair[] {
  return query.filter(([name]) => !NEWER_SUBRESOURCES.includes(name));
}

export interface V2Parts {
  method: string;
  contentMd5: string;
  contentType: string;
  /** The Date header, or a presigned URL's `Expires`. */
  date: string;
  /** Lower-case names. */
  amzHeaders: readonly Pair[];
  resource: string;
}

function byName(a: Pair, b: Pair): number {
  return compareText(a[0], b[0]);
}

/** `path` is percent-encoded and starts with the bucket, even where the host names it. */
export function canonicalResource(path: string, query: readonly Pair[], emptyValue: "" | "=" = ""): string {
  const signed = query
    .filter(([name]) => SUBRESOURCES.has(name))
    .sort(byName)
    .map(([name, value]) => (value === "" ? name + emptyValue : `${name}=${value}`));
  return signed.length === 0 ? path : `${path}?${signed.join("&")}`;
}

export function stringToSignV2(parts: V2Parts): string {
  const amzLines = [...parts.amzHeaders].sort(byName).map((pair) => pair.join(":"));
  return [parts.method, parts.contentMd5, parts.contentType, parts.date, ...amzLines, parts.resource].join(
    "\n",
  );
}

export async function signV2(secret: string, text: string): Promise<string> {
  const key = await hmacWith(secret, "SHA-1");
  return btoa(String.fromCharCode(...(await key(text))));
}
