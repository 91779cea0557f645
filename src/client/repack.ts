// Repacking: the server tries again to pack a bucket's objects that are stored whole. These need an admin.

import type { RepackRequest, RepackStatus } from "../contract/maintenance.ts";
import { callApi } from "./api.ts";
import type { Client } from "./client.ts";
import { pollUntil, type WaitOptions } from "./poll.ts";

export function startRepack(client: Client, request: RepackRequest): Promise<RepackStatus> {
  return callApi(client, "POST", "/admin/repack", { body: request, repeatable: true });
}

export function getRepackStatus(client: Client, bucket: string): Promise<RepackStatus> {
  return callApi(client, "GET", "/admin/repack", { query: { bucket } });
}

/** Resolves once the bucket has no repack running. */
export function waitUntilRepacked(
  client: Client,
  bucket: string,
  options: WaitOptions & { onProgress?: (status: RepackStatus) => void } = {},
): Promise<RepackStatus> {
  return pollUntil(client, options, `s3://${bucket} is still being repacked`, async () => {
    const status = await getRepackStatus(client, bucket);
    options.onProgress?.(status);
    return status.running ? null : status;
  });
}
