// The look-up and the checks that routes about one bucket start with.

import { VarveError } from "../../../shared/errors.ts";
import { type Caller, maySeeStats } from "../../access/index.ts";
import type { Exchange } from "../../core/exchange.ts";
import { bucketQuery, noSuchBucket } from "../../store/buckets.ts";
import type { Bucket } from "../../store/model.ts";
import { signedIn } from "../caller.ts";

export function requireBucket(bucket: Bucket | null | undefined, name: string): Bucket {
  if (!bucket) throw noSuchBucket(name);
  return bucket;
}

/** As `signedIn`, with the named bucket read in the same round trip. It does not authorise. */
export async function signedInWithBucket(
  exchange: Exchange,
  name: string,
): Promise<{ caller: Caller; bucket: Bucket; body: Uint8Array }> {
  const { caller, found, body } = await signedIn(exchange, bucketQuery(name));
  return { caller, bucket: requireBucket(found, name), body };
}

export function requireStats(exchange: Exchange, caller: Caller, bucket: Bucket): void {
  if (maySeeStats(exchange, caller, bucket)) return;
  throw new VarveError("AccessDenied", `The figures of ${bucket.name} are for those who may list all of it.`);
}
