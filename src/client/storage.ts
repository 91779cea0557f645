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
import { type ObjectRef, pathSegment } from "./paths.ts";
import { pollUntil, type WaitOptions } from "./poll.ts";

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

/** Resolves once the packer has decided how to store the object. */
export function waitUntilPacked(
  client: Client,
  ref: ObjectRef,
  options: WaitOptions = {},
): Promise<ObjectInfo> {
  return pollUntil(client, options, `s3://${ref.bucket}/${ref.key} is stored, but not packed`, async () => {
    const info = await getObjectInfo(client, ref);
    return info.storage.reason === "pending" ? null : info;
  });
}
