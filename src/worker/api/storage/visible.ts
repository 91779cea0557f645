// The look-up and the checks that routes about one bucket start with.

import { VarveError } from "../../../shared/errors.ts";
import { type Caller, maySeeStats } from "../../access/index.ts";
import type { Exchange } from "../../core/exchange.ts";
import { noSuchBucket } from "../../store/buckets.ts";
import type { Bucket } from "../../store/model.ts";

export function existing(bucket: Bucket | null | undefined, name: string): Bucket {
  if (!bucket) throw noSuchBucket(name);
  return bucket;
}

export function requireStats(exchange: Exchange, caller: Caller, bucket: Bucket): void {
  if (maySeeStats(exchange, caller, bucket)) return;
  throw new VarveError("AccessDenied", `The figures of ${bucket.name} are for those who may list all of it.`);
}
