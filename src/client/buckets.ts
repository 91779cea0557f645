// Buckets and their S3 settings.

import { childrenOf, textOf, writeXml } from "../contract/xml.ts";
import type { Client } from "./client.ts";
import { isClientError } from "./errors.ts";
import { bucketPath } from "./paths.ts";
import { documentBody, send, sendForHeaders, sendForXml } from "./request.ts";

export interface ListedBucket {
  name: string;
  createdAt: Date;
}

export async function listBuckets(client: Client): Promise<ListedBucket[]> {
  const buckets: ListedBucket[] = [];
  let cursor: string | undefined;
  do {
    const query = { "continuation-token": cursor };
    const { root } = await sendForXml(client, { method: "GET", path: `${client.s3Path}/`, query });
    for (const bucket of childrenOf(childrenOf(root, "Buckets")[0], "Bucket")) {
      buckets.push({
        name: textOf(bucket, "Name") ?? "",
        createdAt: new Date(textOf(bucket, "CreationDate") ?? 0),
      });
    }
    cursor = textOf(root, "ContinuationToken");
  } while (cursor);
  return buckets;
}

export interface BucketOptions {
  /** Turns on Object Lock and versioning, for good. */
  objectLock?: boolean | undefined;
}

export async function createBucket(
  client: Client,
  bucket: string,
  { objectLock }: BucketOptions = {},
): Promise<void> {
  const headers: Record<string, string> = objectLock ? { "x-amz-bucket-object-lock-enabled": "true" } : {};
  await sendForHeaders(client, { method: "PUT", path: bucketPath(client, bucket), headers });
}

/** The bucket must be empty. */
export async function deleteBucket(client: Client, bucket: string): Promise<void> {
  await sendForHeaders(client, { method: "DELETE", path: bucketPath(client, bucket) });
}

/** A policy is JSON; the others are S3's XML. */
export type BucketDocument = "policy" | "cors" | "lifecycle" | "replication" | "tagging" | "versioning";

const ABSENT_DOCUMENT = [
  "NoSuchBucketPolicy",
  "NoSuchCORSConfiguration",
  "NoSuchLifecycleConfiguration",
  "NoSuchTagSet",
  "ReplicationConfigurationNotFoundError",
];

/** The document's text, or null if the bucket has none. */
export async function getBucketDocument(
  client: Client,
  bucket: string,
  name: BucketDocument,
): Promise<string | null> {
  try {
    const call = { method: "GET", path: bucketPath(client, bucket), query: { [name]: "" } };
    return await send(client, call, (response) => response.text());
  } catch (error) {
    if (isClientError(error, ...ABSENT_DOCUMENT)) return null;
    throw error;
  }
}

/** Null removes the document. */
export async function setBucketDocument(
  client: Client,
  bucket: string,
  name: BucketDocument,
  text: string | null,
): Promise<void> {
  const call = { path: bucketPath(client, bucket), query: { [name]: "" } };
  const type = name === "policy" ? "application/json" : "application/xml";
  await sendForHeaders(
    client,
    text === null
      ? { ...call, method: "DELETE" }
      : { ...call, method: "PUT", ...(await documentBody(text, type)) },
  );
}

export type Versioning = "Enabled" | "Suspended";

/** Null if versioning was never turned on. */
export async function getVersioning(client: Client, bucket: string): Promise<Versioning | null> {
  const { root } = await sendForXml(client, {
    method: "GET",
    path: bucketPath(client, bucket),
    query: { versioning: "" },
  });
  const status = textOf(root, "Status");
  return status === "Enabled" || status === "Suspended" ? status : null;
}

export function setVersioning(client: Client, bucket: string, status: Versioning): Promise<void> {
  return setBucketDocument(
    client,
    bucket,
    "versioning",
    writeXml("VersioningConfiguration", { Status: status }),
  );
}
