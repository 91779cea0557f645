// What PUT, POST, copy and multipart uploads share. A write goes through these in order:
//
// 1. `destinationQuery` looks up the key's current version and the bucket's usage.
// 2. `draftOf` reads the new object's metadata, and `checkQuota` refuses early what cannot fit.
// 3. `storeObject` streams the bytes to R2 with incoming.ts, and commits the version with store/put.ts. A multipart
//    upload instead keeps its draft in the upload, and commits when it is completed.

import type { AccessRequest } from "../access/index.ts";
import { MiB } from "../core/bytes.ts";
import { combine, constant, type Query, sql } from "../core/database.ts";
import { newId } from "../core/ids.ts";
import { bucketIdOf } from "../store/buckets.ts";
import type { Attributes, Bucket, Upload, Version } from "../store/model.ts";
import { putObject, type WriteConditions } from "../store/put.ts";
import { quotaExceeded, type Usage, usageQuery } from "../store/usage.ts";
import { versionQuery } from "../store/versions.ts";
import { attributesFrom, encryptionHeaders } from "./headers/attributes.ts";
import { lockFrom } from "./headers/lock.ts";
import { packingFrom } from "./headers/packing.ts";
import { tagsFromHeader } from "./headers/tags.ts";
import { expirationHeaders, versionHeaders } from "./headers/version.ts";
import { type IncomingBytes, stageIncoming } from "./incoming.ts";
import { newObjectLock } from "./lock-permissions.ts";
import type { BucketCall } from "./operation.ts";
import { newObjectOwnership } from "./ownership.ts";
import type { S3Request } from "./request.ts";
import type { VersionAnnouncement } from "./version-announcement.ts";

/** All that is known about an object before its bytes arrive. */
export type Draft = Pick<Upload, "key" | "ownership" | "tags" | "attributes" | "packing" | "lock">;

export type WrittenObject = Pick<
  Version,
  "key" | "versionId" | "etag" | "size" | "modifiedAt" | "tags" | "attributes"
>;

export function draftOf(call: BucketCall, via?: Attributes["via"]): Draft {
  // The writer's name is stored only where the bucket sends notifications, which report it.
  const writer = call.bucket.config.notifications && call.caller.name;
  return {
    key: call.key,
    ownership: newObjectOwnership(call),
    tags: call.access.tags ?? [],
    attributes: { ...attributesFrom(call.headers, call.bucket), via, writer },
    packing: packingFrom(call.headers),
    lock: newObjectLock(call),
  };
}

/** What is needed to refuse a write before its body is read. The commit checks conditions and quota again. */
export interface Destination {
  current: Version | null;
  /** The bucket's usage. Empty if it was not read, because the body is small. */
  usage: Usage[];
}

/** Smaller bodies skip the early quota check: storing one in vain costs less than another statement in every PUT. */
const EARLY_REFUSAL_BYTES = MiB;

export function destinationQuery({ bucketName, key, headers }: S3Request): Query<Destination> {
  const small =
    Number(headers.get("content-length")) < EARLY_REFUSAL_BYTES && !headers.has("x-amz-copy-source");
  return combine({
    current: versionQuery(bucketName, { key }),
    usage: small ? constant([]) : usageQuery(sql`WHERE bucket_id = ${bucketIdOf(bucketName)}`),
  });
}

/** The permission to write depends on the object that is replaced, and on the tags and the lock that are set. */
export function writeAccessContext(
  { headers }: S3Request,
  { current }: Destination,
): Pick<AccessRequest, "object" | "tags" | "lock"> {
  return {
    object: current?.contentId ? current : null,
    tags: tagsFromHeader(headers),
    lock: lockFrom(headers),
  };
}

export function checkQuota(
  bucket: Bucket,
  { current, usage: [usage] }: Destination,
  size: number | null,
): void {
  const quota = bucket.config.quotaBytes;
  // With versioning suspended, the write replaces the null version, which may not be `current`. The commit checks.
  if (quota === undefined || !usage || size === null || bucket.versioning === "Suspended") return;
  const replaced = bucket.versioning === null ? (current?.size ?? 0) : 0;
  if (size - replaced > Math.max(0, quota - usage.totalSize)) throw quotaExceeded(bucket);
}

export async function storeObject(
  { runtime, bucket }: BucketCall,
  { packing, lock, ...draft }: Draft,
  incoming: IncomingBytes,
  conditions: WriteConditions,
  announcement?: VersionAnnouncement,
): Promise<WrittenObject> {
  const descriptor = { kind: "whole", bucket: bucket.name, ...draft } as const;
  const { staged, body } = await stageIncoming(runtime, { contentId: newId(), descriptor }, incoming, [
    "SHA256",
  ]);
  const algorithm = incoming.expected.checksum?.algorithm;
  const checksum = algorithm && ({ algorithm, type: "FULL_OBJECT", value: body.base64(algorithm) } as const);
  const version = {
    ...draft,
    etag: body.hex("MD5"),
    attributes: { ...draft.attributes, checksum },
    conditions,
    lock,
    announced: announcement?.close(),
  };
  const written = await putObject(runtime, bucket, version, { staged, sha256: body.hex("SHA256"), packing });
  return { ...version, ...written, size: staged.size };
}

export function writtenHeaders(bucket: Bucket, object: Omit<WrittenObject, "etag">): Record<string, string> {
  return {
    ...(bucket.versioning === "Enabled" && versionHeaders(bucket, object)),
    ...expirationHeaders(bucket, object),
    ...encryptionHeaders(object.attributes),
  };
}
