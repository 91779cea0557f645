import * as v from "valibot";
import { VarveError } from "../../shared/errors.ts";
import { type AccessRequest, authorize, type Caller } from "../access/index.ts";
import { combine } from "../core/database.ts";
import type { Exchange } from "../core/exchange.ts";
import { bucketQuery } from "../store/buckets.ts";
import type { Bucket, StoredContent, Version } from "../store/model.ts";
import { noSuchKey, objectQuery } from "../store/versions.ts";
import { signedIn } from "./caller.ts";
import { parseQuery } from "./http.ts";
import { requireBucket } from "./storage/bucket-checks.ts";

const ObjectName = v.object({ bucket: v.string(), key: v.string(), version_id: v.optional(v.string()) });

export interface ReadableObject {
  caller: Caller;
  bucket: Bucket;
  version: Version;
  stored: StoredContent;
  /** The read that was allowed, for asking about further actions on the same object. */
  request: AccessRequest;
}

/** The object that `?bucket=&key=&version_id=` names, for a caller who may download it. */
export async function readableObject(exchange: Exchange): Promise<ReadableObject> {
  const { bucket: name, key, version_id: versionId } = parseQuery(ObjectName, exchange);
  const lookup = combine({ bucket: bucketQuery(name), object: objectQuery(name, { key, versionId }) });
  const { caller, found } = await signedIn(exchange, lookup);
  const bucket = requireBucket(found.bucket, name);
  const { version, stored } = found.object ?? {};
  const action = versionId === undefined ? "s3:GetObject" : "s3:GetObjectVersion";
  const request: AccessRequest = { action, bucket, key, versionId, object: stored ? version : null };
  authorize(exchange, caller, request);
  if (version && stored) return { caller, bucket, version, stored, request };
  if (versionId === undefined) throw noSuchKey(key);
  throw new VarveError("NoSuchVersion", "The specified version does not exist, or is a delete marker.");
}
