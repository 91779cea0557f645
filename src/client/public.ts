// What strangers can do in a bucket, and closing it.

import type { PublicAccess, PublicAccessBlock, PublicAccessChange } from "../contract/public.ts";
import { callApi } from "./api.ts";
import type { Client } from "./client.ts";
import { pathSegment } from "./paths.ts";

/** `page` is for the objects that an opening lists. */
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

/** True sets every public grant aside at once, and false lets them hold again. */
export function blockPublicAccess(
  client: Client,
  bucket: string,
  block: boolean | Partial<PublicAccessBlock>,
): Promise<PublicAccess> {
  return change(client, bucket, { block });
}

/** Removes these grants for good. One that many objects have takes a request for every 1,000. */
export async function removeOpenings(client: Client, bucket: string, ids: string[]): Promise<PublicAccess> {
  const report = await change(client, bucket, { remove: ids });
  const left = ids.filter((id) => report.openings.some((opening) => opening.id === id));
  return left.length > 0 ? removeOpenings(client, bucket, left) : report;
}
