// URLs are put together from fully escaped pieces, so that `+`, `%`, `?` and `//` in keys survive both
// URL parsing and aws4fetch, which decodes the path before it signs it.

import type { Client } from "./client.ts";
import { VarveClientError } from "./errors.ts";

export interface ObjectRef {
  bucket: string;
  key: string;
  versionId?: string | undefined;
}

/** Entries that are undefined or null are left out. */
export type Query = Record<string, string | number | boolean | null | undefined>;

export function escapeComponent(text: string): string {
  return encodeURIComponent(text).replace(
    /[!'()*]/g,
    (c) => `%${c.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

function isDotSegment(segment: string): boolean {
  return segment === "." || segment === "..";
}

/** One name in a path: a bucket, a user, a key id. */
export function pathSegment(name: string): string {
  if (name === "" || isDotSegment(name)) {
    throw new VarveClientError("InvalidArgument", `"${name}" is not a valid name.`);
  }
  return escapeComponent(name);
}

export function bucketPath(client: Client, bucket: string): string {
  return `${client.s3Path}/${pathSegment(bucket)}`;
}

export function objectPath(client: Client, { bucket, key }: ObjectRef): string {
  if (key === "") throw new VarveClientError("InvalidArgument", "A key cannot be empty.");
  // URL parsers resolve dot segments, escaped or not, and would reach another key. Escaped slashes hide them.
  const segments = key.split("/");
  const separator = segments.some(isDotSegment) ? "%2F" : "/";
  return (
    bucketPath(client, bucket) +
    (isDotSegment(key) ? "%2F" : "/") +
    segments.map(escapeComponent).join(separator)
  );
}

export function urlOf(client: Client, path: string, query: Query = {}): string {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    value === undefined || value === null ? [] : `${escapeComponent(name)}=${escapeComponent(String(value))}`,
  );
  return `${client.endpoint}${path}${pairs.length > 0 ? "?" : ""}${pairs.join("&")}`;
}
