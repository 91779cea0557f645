// Operations on an object that must exist: the current version of a key, or the one named.

import { VarveError } from "../../shared/errors.ts";
import { type AccessRequest, type Action, authorize, refuseAnonymousEarly } from "../access/index.ts";
import { mapQuery, type Query } from "../core/database.ts";
import type { StoredContent, Version } from "../store/model.ts";
import {
  noSuchKey,
  type StoredObject,
  type VersionDetail,
  type VersionName,
  versionQuery,
} from "../store/versions.ts";
import { markerHeaders } from "./headers/version.ts";
import {
  type Answer,
  addressedBucket,
  type BucketCall,
  type Call,
  customOperation,
  type Operation,
} from "./operation.ts";
import { accessTo, type BucketAccess } from "./permissions.ts";
import type { S3Request } from "./request.ts";

/** The result of looking up a version: an object, or else the delete marker found in its place (null for nothing). */
export type ObjectOrMarker<Found> = { object: Found } | { marker: Version | null };

/** A version together with the stored content that its bytes are read from. */
export interface ReadableObject {
  version: Version;
  stored: StoredContent;
}

export function versionNameOf({ key, query }: S3Request): VersionName {
  return { key, versionId: query.get("versionId") };
}

export function versionLookup(
  request: S3Request,
  detail?: VersionDetail,
): Query<ObjectOrMarker<{ version: Version }>> {
  return mapQuery(versionQuery(request.bucketName, versionNameOf(request), detail), (version) =>
    version?.contentId ? { object: { version } } : { marker: version },
  );
}

export function readableLookup<Found extends StoredObject>(
  query: Query<Found | null>,
): Query<ObjectOrMarker<Found & ReadableObject>> {
  return mapQuery(query, (found) =>
    found?.stored ? { object: { ...found, stored: found.stored } } : { marker: found?.version ?? null },
  );
}

function absent({ key = "", versionId }: BucketAccess, marker: Version | null): VarveError {
  const headers = marker ? markerHeaders(marker.versionId) : {};
  if (versionId === undefined) return noSuchKey(key, headers);
  if (marker) {
    return new VarveError("MethodNotAllowed", "The specified version is a delete marker.", {
      headers: { ...headers, allow: "DELETE" },
    });
  }
  return new VarveError("NoSuchVersion", "The specified version does not exist.", {
    details: { Key: key, VersionId: versionId },
  });
}

/**
 * Checks the permission, then throws if there is no object. In that order, a caller who may not know whether the key
 * exists gets 403 and not 404.
 */
export function requireObject<Found extends { version: Version }>(
  { exchange, caller }: Call,
  access: BucketAccess,
  lookedUp: ObjectOrMarker<Found>,
): Found {
  authorize(exchange, caller, { ...access, object: "object" in lookedUp ? lookedUp.object.version : null });
  if ("object" in lookedUp) return lookedUp.object;
  throw absent(access, lookedUp.marker);
}

export function objectOperation<Found extends { version: Version }>(definition: {
  action: Action;
  lookup(request: S3Request): Query<ObjectOrMarker<Found>>;
  /** Reads the tags or the lock from the request's body, since a policy may have conditions on them. */
  readAccessContext?(call: Call): Promise<Pick<AccessRequest, "tags" | "lock">>;
  run(call: BucketCall, found: Found): Answer;
}): Operation {
  const { action, lookup, readAccessContext, run } = definition;
  return customOperation(action, lookup, async (call, foundBucket, lookedUp) => {
    const bucket = addressedBucket(call, foundBucket);
    // The body is read before the permission is checked, so anonymous callers with no chance are refused first.
    if (readAccessContext)
      refuseAnonymousEarly(call.exchange, call.caller, { action, bucket, key: call.key });
    const access = accessTo(call, action, bucket, {
      ...versionNameOf(call),
      ...(await readAccessContext?.(call)),
    });
    const found = requireObject(call, access, lookedUp);
    return run({ ...call, bucket, access: { ...access, object: found.version } }, found);
  });
}
