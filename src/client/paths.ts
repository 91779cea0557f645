// URLs are put together from fully escaped pieces, so that `+`, `%`, `?` and `//` in keys survive both
// URL parsing and aws4fetch, which decodes the path before it signs it.

import { escapeComponent, isDotSegment, keyPath, type Query, queryString } from "../contract/escaping.ts";
import type { Client } from "./client.ts";
import { VarveClientError } from "./errors.ts";

export interface ObjectRef {
  bucket: string;
  key: string;
  versionId?: string | undefined;
}

export { escapeComponent, type Query };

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
  return bucketPath(client, bucket) + keyPath(key);
}

export function urlOf(client: Client, path: string, query: Query = {}): string {
  return client.endpoint + path + queryString(query);
}
