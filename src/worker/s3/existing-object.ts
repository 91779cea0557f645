// Operations on an object that must exist: the current version of a key, or the one named.

import { VarveError } from "../../shared/errors.ts";
import { type AccessRequest, type Action, authorize, refuseHopeless } from "../access/index.ts";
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
  type Operation,
  operation,
} from "./operation.ts";
import { accessTo, type BucketAccess } from "./permissions.ts";
import type { S3Request } from "./request.ts";

/** An object, or else the delete marker that stands in its place, if there is one. */
export type Sought<Found> = { object: Found } | { marker: Version | null };

export interface Readable {
  version: Version;
  stored: StoredContent;
}

export function versionNameOf({ key, query }: S3Request): VersionName {
  return { key, versionId: query.get("versionId") };
}

export function versionLookup(
  request: S3Request,
  detail?: VersionDetail,
): Query<Sought<{ version: Version }>> {
  return mapQuery(versionQuery(request.bucketName, versionNameOf(request), detail), (version) =>
    version?.contentId ? { object: { version } } : { marker: version },
  );
}

export function readableLookup<Found extends StoredObject>(
  query: Query<Found | null>,
): Query<Sought<Found & Readable>> {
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

/** Asks for the permission first, so that only those who could know learn that an object is missing. */
export function openObject<Found extends { version: Version }>(
  { exchange, caller }: Call,
  access: BucketAccess,
  sought: Sought<Found>,
): Found {
  authorize(exchange, caller, { ...access, object: "object" in sought ? sought.object.version : null });
  if ("object" in sought) return sought.object;
  throw absent(access, sought.marker);
}

export function objectOperation<Found extends { version: Version }>(definition: {
  action: Action;
  lookup(request: S3Request): Query<Sought<Found>>;
  /** Reads what the request sets, since a policy may have conditions on it. */
  sets?(call: Call): Promise<Pick<AccessRequest, "tags" | "lock">>;
  run(call: BucketCall, found: Found): Answer;
}): Operation {
  const { action, lookup, sets, run } = definition;
  return operation(action, lookup, async (call, named, sought) => {
    const bucket = addressedBucket(call, named);
    if (sets) refuseHopeless(call.exchange, call.caller, { action, bucket, key: call.key });
    const access = accessTo(call, action, bucket, { ...versionNameOf(call), ...(await sets?.(call)) });
    const found = openObject(call, access, sought);
    return run({ ...call, bucket, access: { ...access, object: found.version } }, found);
  });
}
