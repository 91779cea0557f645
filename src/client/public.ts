// What anonymous callers can do in a bucket, and how to stop it. An opening is one grant that gives them
// access.

import type { PublicAccess, PublicAccessBlock, PublicAccessChange } from "../contract/public.ts";
import { callApi } from "./api.ts";
import type { Client } from "./client.ts";
import { pathSegment } from "./paths.ts";

/** `page` selects which of the public objects each opening lists. */
export function getPublicAccess(
  client: Client,
  bucket: string,
  page: { after?: string; limit?: number } = {},
): Promise<PublicAccess> {
  return callApi(client, "GET", `/buckets/${pathSegment(bucket)}/public`, { query: page });
}

function change(client: Client, bucket: string, body: PublicAccessChange): Promise<PublicAccess> {
  return callApi(client, "PATCH", `/buckets/${pathSegment(bucket)}/public`, { body });
}

/** True suspends every public grant without deleting it. False puts them back in force. */
export function blockPublicAccess(
  client: Client,
  bucket: string,
  block: boolean | Partial<PublicAccessBlock>,
): Promise<PublicAccess> {
  return change(client, bucket, { block });
}

/** Removes these grants for good. A grant that many objects carry takes one request for every 1,000 of them. */
export async function removeOpenings(client: Client, bucket: string, ids: string[]): Promise<PublicAccess> {
  const report = await change(client, bucket, { remove: ids });
  const left = ids.filter((id) => report.openings.some((opening) => opening.id === id));
  return left.length > 0 ? removeOpenings(client, bucket, left) : report;
}
