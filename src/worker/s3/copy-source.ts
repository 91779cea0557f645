// Finding and opening the object that x-amz-copy-source names.

import { decide } from "../access/index.ts";
import { percentDecode, queryPairs } from "../core/address.ts";
import { combine, constant, type Query } from "../core/database.ts";
import { bucketQuery, noSuchBucket } from "../store/buckets.ts";
import type { Bucket } from "../store/model.ts";
import { objectQuery, preconditionFailed, type VersionName } from "../store/versions.ts";
import { invalidArgument } from "./errors.ts";
import { openObject, type Readable, readableLookup, type Sought } from "./existing-object.ts";
import { checkReadConditions } from "./headers/conditions.ts";
import type { Call } from "./operation.ts";
import { accessTo, checkExpectedOwner, mayAlso } from "./permissions.ts";
import { checkKey, type S3Request, splitPath } from "./request.ts";

export const SOURCE_HEADER = "x-amz-copy-source";

export interface FoundSource {
  bucket: Bucket | null;
  object: Sought<Readable>;
  /** The object whose key has a space for each bare plus. Null if the header has none. */
  spaced: Sought<Readable> | null;
}

export type Original = Readable & { bucket: Bucket; showsTags: boolean };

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
 * Some clients send a space as a plus, and others do not escape a real one. The key as it is spelt comes first.
 * The other reading counts only if the caller may read that object, or a refusal would reveal that it exists.
 * Everything else goes by the header of the call that this gives, a policy's conditions too.
 */
export function chooseSource<Kind extends Call>(call: Kind, found: FoundSource): [Kind, FoundSource] {
  const { bucket, object, spaced } = found;
  if (!bucket || "object" in object || !spaced || !("object" in spaced)) return [call, found];
  const respelt = withSpaces(call);
  const { key, versionId } = sourceNameOf(respelt);
  const access = accessTo(respelt, "s3:GetObject", bucket, { key, versionId, object: spaced.object.version });
  return decide(call.exchange, call.caller, access).allowed
    ? [respelt, { ...found, object: spaced }]
    : [call, found];
}

/** The source, if the caller may read it and it meets the request's conditions. */
export function openSource(asSent: Call, found: FoundSource): Original {
  const [call, { bucket, object }] = chooseSource(asSent, found);
  const { bucketName, ...name } = sourceNameOf(call);
  if (!bucket) throw noSuchBucket(bucketName);
  checkExpectedOwner(bucket, call.headers.get("x-amz-source-expected-bucket-owner"));
  const access = accessTo(call, "s3:GetObject", bucket, name);
  const original = openObject(call, access, object);
  const unchanged = checkReadConditions(call.headers, original.version, `${SOURCE_HEADER}-`);
  if (unchanged !== null) throw preconditionFailed(unchanged);
  // Tags have a permission of their own, and a copy must not be a way to read them.
  return {
    ...original,
    bucket,
    showsTags: mayAlso(call, { ...access, object: original.version }, "s3:GetObjectTagging"),
  };
}
