// Changes that another Varve sends as replicas. They are marked, so that they are never sent on. The mark comes
// from a header of its own and not from metadata, so no copy or re-upload of a replica carries it along.

import { VarveError } from "../../shared/errors.ts";
import { authorize } from "../access/index.ts";
import type { Attributes, Version } from "../store/model.ts";
import type { WriteConditions } from "../store/put.ts";
import { REPLICA_HEADER } from "../store/replication/copies.ts";
import { activeRules, covers, reaches } from "../store/replication/rules.ts";
import { seqOf } from "../store/versions.ts";
import type { BucketCall } from "./operation.ts";

/**
 * Whether the request is a replica. Where both sides wrote a key, each would otherwise end up with the other's
 * bytes. So a replica is refused if `current` is newer, and is itself to be replicated.
 */
export function admitReplica(
  { exchange, caller, access, bucket, key, headers }: BucketCall,
  current: Version | null,
  action: "s3:ReplicateObject" | "s3:ReplicateDelete" = "s3:ReplicateObject",
): boolean {
  const stamp = headers.get(REPLICA_HEADER);
  if (stamp === undefined) return false;
  const seq = seqOf(stamp);
  const rules = activeRules(bucket.config);
  // Here the mark keeps a change from being replicated, which an ordinary writer must not be able to do.
  if (reaches(rules, key)) authorize(exchange, caller, { ...access, action });
  const isOwn = current?.contentId && !current.attributes.replica;
  if (isOwn && current.seq >= seq && covers(rules, current)) {
    throw new VarveError("PreconditionFailed", "A newer object was written here, which replicates too.");
  }
  return true;
}

export function asReplica<Described extends { attributes: Attributes }>(described: Described): Described {
  return { ...described, attributes: { ...described.attributes, replica: true } };
}

/** Has the commit check that `admitReplica` saw the object that is replaced. */
export function stillCurrent({ bucket }: BucketCall, current: Version | null): WriteConditions {
  if (!bucket.config.replication) return {};
  return current?.contentId ? { ifMatch: [current.etag] } : { ifNoneMatch: ["*"] };
}
