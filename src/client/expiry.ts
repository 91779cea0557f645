import type { ImportReport } from "../contract/access.ts";
import type { ExpiryPreview, ExpiryProposal } from "../contract/expiry.ts";
import { callApi } from "./api.ts";
import type { Client } from "./client.ts";
import { pathSegment } from "./paths.ts";

const PROPOSED: string[] = ["keep_newest", "lifecycle", "versioning"] satisfies (keyof ExpiryProposal)[];

/** What a bucket's `keep_newest` and lifecycle rules would delete now: the saved ones, or those proposed. */
export function previewExpiry(
  client: Client,
  bucket: string,
  proposal: ExpiryProposal = {},
): Promise<ExpiryPreview> {
  const path = `/buckets/${pathSegment(bucket)}/expiry-preview`;
  return callApi(client, "POST", path, { body: proposal, repeatable: true });
}

/** Takes the report of a dry run, and previews each bucket whose rules the import would change. */
export async function previewImport(client: Client, { changes }: ImportReport): Promise<ExpiryPreview[]> {
  const previews: ExpiryPreview[] = [];
  for (const { kind, change, name, fields = [] } of changes) {
    if (kind !== "bucket" || change !== "update") continue;
    const changed = fields
      .filter(({ field }) => PROPOSED.includes(field))
      .map(({ field, to }) => [field, to]);
    if (changed.length > 0) previews.push(await previewExpiry(client, name, Object.fromEntries(changed)));
  }
  return previews;
}
