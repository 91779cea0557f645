// What Varve knows beyond S3: savings, how an object is stored, and its own bucket settings.

import type {
  BucketSettings,
  BucketSettingsChange,
  DeltaspacePage,
  ObjectInfo,
  Stats,
} from "../contract/storage.ts";
import { callApi } from "./api.ts";
import type { Client } from "./client.ts";
import { VarveClientError } from "./errors.ts";
import { type ObjectRef, pathSegment } from "./paths.ts";
import { type Cancellable, pause } from "./request.ts";

const FIRST_POLL_MS = 50;
const MAX_POLL_MS = 2000;

/** Exact and instant. Without a bucket, the sum of all that the caller may see. */
export function getStats(client: Client, bucket?: string): Promise<Stats> {
  return callApi(client, "GET", "/stats", { query: { bucket } });
}

export function getObjectInfo(client: Client, { bucket, key, versionId }: ObjectRef): Promise<ObjectInfo> {
  return callApi(client, "GET", "/object", { query: { bucket, key, version_id: versionId } });
}

export function listDeltaspaces(
  client: Client,
  bucket: string,
  page: { after?: string; limit?: number } = {},
): Promise<DeltaspacePage> {
  return callApi(client, "GET", `/buckets/${pathSegment(bucket)}/deltaspaces`, { query: page });
}

export function getBucketSettings(client: Client, bucket: string): Promise<BucketSettings> {
  return callApi(client, "GET", `/buckets/${pathSegment(bucket)}/settings`);
}

export function changeBucketSettings(
  client: Client,
  bucket: string,
  change: BucketSettingsChange,
): Promise<BucketSettings> {
  return callApi(client, "PATCH", `/buckets/${pathSegment(bucket)}/settings`, { body: change });
}

export interface WaitOptions extends Cancellable {
  /** Left out, it waits for as long as it takes. */
  timeoutSeconds?: number | undefined;
}

/** Resolves once the packer has decided how to store the object. */
export async function waitUntilPacked(
  client: Client,
  ref: ObjectRef,
  options: WaitOptions = {},
): Promise<ObjectInfo> {
  const { timeoutSeconds = Number.POSITIVE_INFINITY, signal = client.signal } = options;
  const deadline = Date.now() + timeoutSeconds * 1000;
  for (let delay = FIRST_POLL_MS; ; delay = Math.min(MAX_POLL_MS, delay * 1.5)) {
    const info = await getObjectInfo(client, ref);
    if (info.storage.reason !== "pending") return info;
    if (Date.now() >= deadline) {
      throw new VarveClientError(
        "Timeout",
        `s3://${ref.bucket}/${ref.key} is stored, but not packed after ${timeoutSeconds} s.`,
      );
    }
    await pause(delay, signal);
  }
}
