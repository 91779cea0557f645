// How an S3 operation is defined. D1 round trips are slow, so an operation says beforehand what it needs to read:
//
// - `action`: the permission that it needs.
// - `lookup`: a query, sent in the batch that identifies the caller. The caller is still unknown at that point.
// - `run`: the work. It gets the look-up's result, and is called only once the permission has been granted.
//
// Use `bucketOperation` or `keyOperation` from here, `objectOperation` from existing-object.ts, or `listingOperation`
// from listing.ts. Each of them checks that the bucket exists and that the caller is allowed.

import { type Action, authorize, type Caller } from "../access/index.ts";
import type { Payload } from "../auth/index.ts";
import { constant, mapQuery, type Query } from "../core/database.ts";
import type { Runtime } from "../core/runtime.ts";
import { noSuchBucket } from "../store/buckets.ts";
import type { Bucket } from "../store/model.ts";
import { type AccessContext, accessTo, type BucketAccess, checkExpectedOwner } from "./permissions.ts";
import type { S3Request } from "./request.ts";

/** A request whose caller has been identified, but not yet authorised. */
export interface Call extends S3Request {
  readonly runtime: Runtime;
  readonly caller: Caller;
  readonly payload: Payload;
}

/** A call whose bucket exists and whose permission has been granted. */
export interface BucketCall extends Call {
  readonly bucket: Bucket;
  /** The access that was granted. Checks of further permissions start from it. */
  readonly access: BucketAccess;
}

export type Answer = Response | Promise<Response>;

export interface Operation {
  readonly action: Action;
  /** The operation's look-up. The query's result is a function that authorises and answers the call. */
  prepare(request: S3Request): Query<(call: Call, bucket: Bucket | null) => Answer>;
}

/** The base of all operations. It checks no permission, so `serve` must. */
export function customOperation<Found>(
  action: Action,
  lookup: (request: S3Request) => Query<Found>,
  serve: (call: Call, bucket: Bucket | null, found: Found) => Answer,
): Operation {
  return {
    action,
    prepare: (request) =>
      mapQuery(lookup(request), (found) => (call: Call, bucket: Bucket | null) => serve(call, bucket, found)),
  };
}

export function noLookup(): Query<null> {
  return constant(null);
}

/**
 * Adds a costly read to the first round trip if the request has an Authorization header or authentication is off.
 * Otherwise the result is null, and the operation reads after it has checked the permission. That keeps a flood of
 * anonymous requests from causing such reads.
 */
export function prefetchIfSigned<T>(
  { exchange, headers }: S3Request,
  query: () => Query<T>,
): Query<T | null> {
  return headers.has("authorization") || !exchange.runtime.settings.authentication ? query() : constant(null);
}

/** Throws unless the bucket exists and has the owner that x-amz-expected-bucket-owner names. */
export function addressedBucket({ bucketName, headers }: Call, bucket: Bucket | null): Bucket {
  if (!bucket) throw noSuchBucket(bucketName);
  checkExpectedOwner(bucket, headers.get("x-amz-expected-bucket-owner"));
  return bucket;
}

/** An operation on a key, whether or not an object is there. */
export function keyOperation<Found>(definition: {
  action: Action;
  lookup(request: S3Request): Query<Found>;
  /** What the permission depends on besides the key, such as the object that would be replaced. */
  accessContext(call: Call, found: NoInfer<Found>): AccessContext;
  run(call: BucketCall, found: Found): Answer;
}): Operation {
  const { action, lookup, accessContext, run } = definition;
  return customOperation(action, lookup, (call, foundBucket, found) => {
    const bucket = addressedBucket(call, foundBucket);
    const access = accessTo(call, action, bucket, {
      key: call.key || undefined,
      ...accessContext(call, found),
    });
    authorize(call.exchange, call.caller, access);
    return run({ ...call, bucket, access }, found);
  });
}

/** An operation on a bucket itself. */
export function bucketOperation(definition: { action: Action; run(call: BucketCall): Answer }): Operation {
  return keyOperation({ ...definition, lookup: noLookup, accessContext: () => ({}) });
}
