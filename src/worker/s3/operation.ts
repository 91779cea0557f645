// An operation declares its permission and what it must read. The pipeline reads that together with the
// caller and the bucket in one round trip, and the permission is asked for before the operation runs.

import { type AccessRequest, type Action, authorize, type Caller } from "../access/index.ts";
import type { Payload } from "../auth/index.ts";
import { constant, mapQuery, type Query } from "../core/database.ts";
import type { Runtime } from "../core/runtime.ts";
import { noSuchBucket } from "../store/buckets.ts";
import type { Bucket } from "../store/model.ts";
import { accessTo, type BucketAccess, checkExpectedOwner } from "./permissions.ts";
import type { S3Request } from "./request.ts";

/** A request whose sender is known. */
export interface Call extends S3Request {
  readonly runtime: Runtime;
  readonly caller: Caller;
  readonly payload: Payload;
}

export interface BucketCall extends Call {
  readonly bucket: Bucket;
  /** What was asked for, and allowed. */
  readonly access: BucketAccess;
}

export type Answer = Response | Promise<Response>;

export interface Operation {
  readonly action: Action;
  /** Gives the function that authorises and answers the request. */
  prepare(request: S3Request): Query<(call: Call, bucket: Bucket | null) => Answer>;
}

/** For the kinds of operation that ask for their permission in a way of their own. `serve` must do so. */
export function operation<Found>(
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
 * Puts a costly read in the first round trip if the request is signed, and otherwise gives null. A forged
 * signature soon locks its sender out, but nothing would stop an anonymous flood of such reads.
 */
export function ifSigned<T>({ exchange, headers }: S3Request, query: () => Query<T>): Query<T | null> {
  return headers.has("authorization") || !exchange.runtime.settings.authentication ? query() : constant(null);
}

export function addressedBucket({ bucketName, headers }: Call, bucket: Bucket | null): Bucket {
  if (!bucket) throw noSuchBucket(bucketName);
  checkExpectedOwner(bucket, headers.get("x-amz-expected-bucket-owner"));
  return bucket;
}

/** An operation on a key, whether or not an object is there. */
export function keyOperation<Found>(definition: {
  action: Action;
  lookup(request: S3Request): Query<Found>;
  /** What else the permission depends on. */
  about(call: Call, found: NoInfer<Found>): Partial<Omit<AccessRequest, "action" | "bucket">>;
  run(call: BucketCall, found: Found): Answer;
}): Operation {
  const { action, lookup, about, run } = definition;
  return operation(action, lookup, (call, named, found) => {
    const bucket = addressedBucket(call, named);
    const access = accessTo(call, action, bucket, { key: call.key || undefined, ...about(call, found) });
    authorize(call.exchange, call.caller, access);
    return run({ ...call, bucket, access }, found);
  });
}

/** An operation on a bucket itself. */
export function bucketOperation(definition: { action: Action; run(call: BucketCall): Answer }): Operation {
  return keyOperation({ ...definition, lookup: noLookup, about: () => ({}) });
}
