// What PUT, POST, copy and multipart share: describing a new object, storing it, and reporting on it.

import type { AccessRequest } from "../access/index.ts";
import { MiB } from "../core/bytes.ts";
import { combine, constant, type Query, sql } from "../core/database.ts";
import { newId } from "../core/ids.ts";
import { bucketIdOf } from "../store/buckets.ts";
import type { Attributes, Bucket, Upload, Version } from "../store/model.ts";
import { putObject, type WriteConditions } from "../store/put.ts";
import { quotaExceeded, type Usage, usageQuery } from "../store/usage.ts";
import { versionQuery } from "../store/versions.ts";
import type { Announcement } from "./announcement.ts";
import { attributesFrom, encryptionHeaders } from "./headers/attributes.ts";
import { lockFrom } from "./headers/lock.ts";
import { packingFrom } from "./headers/packing.ts";
import { tagsFromHeader } from "./headers/tags.ts";
import { expirationHeaders, versionHeaders } from "./headers/version.ts";
import { newObjectLock } from "./locking.ts";
import type { BucketCall } from "./operation.ts";
import { newObjectOwnership } from "./ownership.ts";
import type { S3Request } from "./request.ts";
import { receive, type Source } from "./transfer.ts";

/** All that is known about an object before its bytes arrive. */
export type Draft = Pick<Upload, "key" | "ownership" | "tags" | "attributes" | "packing" | "lock">;

export type WrittenObject = Pick<
  Version,
  "key" | "versionId" | "etag" | "size" | "modifiedAt" | "tags" | "attributes"
>;

export function draftOf(call: BucketCall, via?: Attributes["via"]): Draft {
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

/** What decides, before the body is read, whether a write may succeed. The commit has the last word. */
export interface Destination {
  current: Version | null;
  usage: Usage[];
}

/** Below this, storing a body in vain costs less than one more statement in every request. */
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
export function aboutWrite(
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
  // A suspended bucket may replace a version other than the current one, which only the commit looks for.
  if (quota === undefined || !usage || size === null || bucket.versioning === "Suspended") return;
  const replaced = bucket.versioning === null ? (current?.size ?? 0) : 0;
  if (size - replaced > Math.max(0, quota - usage.totalSize)) throw quotaExceeded(bucket);
}

export async function storeObject(
  { runtime, bucket }: BucketCall,
  { packing, lock, ...draft }: Draft,
  source: Source,
  conditions: WriteConditions,
  announcement?: Announcement,
): Promise<WrittenObject> {
  const descriptor = { kind: "whole", bucket: bucket.name, ...draft } as const;
  const { staged, body } = await receive(runtime, { contentId: newId(), descriptor }, source, ["SHA256"]);
  const algorithm = source.claims.checksum?.algorithm;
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
