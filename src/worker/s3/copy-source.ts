// Looks up the object that x-amz-copy-source names, and checks that the caller may read it.

import { decide } from "../access/index.ts";
import { percentDecode, queryPairs } from "../core/address.ts";
import { combine, constant, type Query } from "../core/database.ts";
import { bucketQuery, noSuchBucket } from "../store/buckets.ts";
import type { Bucket } from "../store/model.ts";
import { objectQuery, preconditionFailed, type VersionName } from "../store/versions.ts";
import { invalidArgument } from "./errors.ts";
import {
  type ObjectOrMarker,
  type ReadableObject,
  readableLookup,
  requireObject,
} from "./existing-object.ts";
import { checkReadConditions } from "./headers/conditions.ts";
import type { Call } from "./operation.ts";
import { accessTo, checkExpectedOwner, mayAlso } from "./permissions.ts";
import { checkKey, type S3Request, splitPath } from "./request.ts";

export const SOURCE_HEADER = "x-amz-copy-source";

export interface FoundSource {
  bucket: Bucket | null;
  object: ObjectOrMarker<ReadableObject>;
  /** The look-up again, with each unescaped `+` of the key read as a space. Null if the key has none. */
  spaced: ObjectOrMarker<ReadableObject> | null;
}

/** `showsTags` says whether the caller may also read the source's tags. */
export type CopySource = ReadableObject & { bucket: Bucket; showsTags: boolean };

export function sourceNameOf({ headers }: S3Request): VersionName & { bucketName: string } {
  const header = headers.get(SOURCE_HEADER) ?? "";
  const at = header.lastIndexOf("?versionId=");
  const [bucketName, key] = splitPath(
    percentDecode(at < 0 ? header : header.slice(0, at)).replace(/^\//, ""),
  );
  if (bucketName === "" || key === "") {
    throw invalidArgument(
      SOURCE_HEADER,
      header,
      `${SOURCE_HEADER} must name a bucket and a key: bucket/key.`,
    );
  }
  const versionId = at < 0 ? undefined : new Map(queryPairs(header.slice(at + 1))).get("versionId");
  return { bucketName, key: checkKey(key), versionId };
}

function withSpaces<Request extends S3Request>(request: Request): Request {
  const header = request.headers.get(SOURCE_HEADER) ?? "";
  return { ...request, headers: new Map(request.headers).set(SOURCE_HEADER, header.replaceAll("+", "%20")) };
}

export function sourceQuery(request: S3Request, find: typeof objectQuery = objectQuery): Query<FoundSource> {
  const { bucketName, ...name } = sourceNameOf(request);
  const spaced = sourceNameOf(withSpaces(request));
  return combine<FoundSource>({
    bucket: bucketQuery(bucketName),
    object: readableLookup(find(bucketName, name)),
    spaced: spaced.key === name.key ? constant(null) : readableLookup(find(bucketName, spaced)),
  });
}

/**
 * Decides what a `+` in x-amz-copy-source means: some clients send a space that way, and others do not escape a real
 * plus. The literal key is used if it exists. Otherwise the key with spaces is used, but only if the caller may read
 * that object, since a denial would reveal that it exists.
 *
 * The returned call has the chosen key in its header, so that policy conditions test the key that is really read.
 */
export function chooseSource<Kind extends Call>(call: Kind, found: FoundSource): [Kind, FoundSource] {
  const { bucket, object, spaced } = found;
  if (!bucket || "object" in object || !spaced || !("object" in spaced)) return [call, found];
  const withSpacedKey = withSpaces(call);
  const { key, versionId } = sourceNameOf(withSpacedKey);
  const access = accessTo(withSpacedKey, "s3:GetObject", bucket, {
    key,
    versionId,
    object: spaced.object.version,
  });
  return decide(call.exchange, call.caller, access).allowed
    ? [withSpacedKey, { ...found, object: spaced }]
    : [call, found];
}

/** The source, if the caller may read it and it meets the request's conditions. */
export function openSource(asSent: Call, found: FoundSource): CopySource {
  const [call, { bucket, object }] = chooseSource(asSent, found);
  const { bucketName, ...name } = sourceNameOf(call);
  if (!bucket) throw noSuchBucket(bucketName);
  checkExpectedOwner(bucket, call.headers.get("x-amz-source-expected-bucket-owner"));
  const access = accessTo(call, "s3:GetObject", bucket, name);
  const source = requireObject(call, access, object);
  const unchanged = checkReadConditions(call.headers, source.version, `${SOURCE_HEADER}-`);
  if (unchanged !== null) throw preconditionFailed(unchanged);
  // Tags have a permission of their own, and a copy must not be a way to read them.
  return {
    ...source,
    bucket,
    showsTags: mayAlso(call, { ...access, object: source.version }, "s3:GetObjectTagging"),
  };
}
