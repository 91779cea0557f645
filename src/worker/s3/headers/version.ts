// Response headers that say which version an answer is about, and when it expires.

import { objectExpiry } from "../../store/lifecycle.ts";
import type { Bucket, Version } from "../../store/model.ts";
import { NULL_VERSION } from "../../store/versions.ts";
import { httpDate } from "./conditions.ts";

/** A bucket that never had versioning shows no ids. */
export function versionHeaders(
  bucket: Bucket,
  { versionId }: Pick<Version, "versionId">,
  name = "x-amz-version-id",
): Record<string, string> {
  return bucket.versioning === null && versionId === NULL_VERSION ? {} : { [name]: versionId };
}

export function markerHeaders(versionId: string): Record<string, string> {
  return { "x-amz-delete-marker": "true", "x-amz-version-id": versionId };
}

export function expirationHeaders(
  bucket: Bucket,
  version: Pick<Version, "key" | "size" | "tags" | "modifiedAt">,
): Record<string, string> {
  const expiry = objectExpiry(bucket, version);
  if (!expiry) return {};
  return {
    "x-amz-expiration": `expiry-date="${httpDate(expiry.at)}", rule-id="${encodeURIComponent(expiry.ruleId)}"`,
  };
}
