// The receiving side of replication. Another Varve marks the writes and deletes that it replicates with a header,
// whose value is the version's id there. Such a change is stored as a replica, and is never replicated further. The
// mark is not user metadata, so a copy or re-upload of a replica is an ordinary object.

import { VarveError } from "../../shared/errors.ts";
import { authorize } from "../access/index.ts";
import type { Attributes, Version } from "../store/model.ts";
import type { WriteConditions } from "../store/put.ts";
import { REPLICA_HEADER } from "../store/replication/copies.ts";
import { activeRules, covers, reaches } from "../store/replication/rules.ts";
import { seqOf } from "../store/versions.ts";
import type { BucketCall } from "./operation.ts";

/**
 * Returns whether the request is a replica, and throws if it must be refused.
 *
 * If two deployments replicate to each other and both write the same key, each would end up with the other's bytes.
 * So a replica is refused if `current` was written here, is at least as new, and will be replicated itself.
 */
export function admitReplica(
  { exchange, caller, access, bucket, key, headers }: BucketCall,
  current: Version | null,
  action: "s3:ReplicateObject" | "s3:ReplicateDelete" = "s3:ReplicateObject",
): boolean {
  const sourceVersionId = headers.get(REPLICA_HEADER);
  if (sourceVersionId === undefined) return false;
  const seq = seqOf(sourceVersionId);
  const rules = activeRules(bucket.config);
  // If this bucket replicates the key, the mark would exempt the change from that. So it needs a permission.
  if (reaches(rules, key)) authorize(exchange, caller, { ...access, action });
  const isOwn = current?.contentId && !current.attributes.replica;
  if (isOwn && current.seq >= seq && covers(rules, current)) {
    throw new VarveError("PreconditionFailed", "A newer object was written here, which replicates too.");
  }
  return true;
}

export function asReplica<Draft extends { attributes: Attributes }>(unmarked: Draft): Draft {
  return { ...unmarked, attributes: { ...unmarked.attributes, replica: true } };
}

/** Conditions that make the commit fail if the key has changed since `admitReplica` looked at `current`. */
export function unchangedConditions({ bucket }: BucketCall, current: Version | null): WriteConditions {
  if (!bucket.config.replication) return {};
  return current?.contentId ? { ifMatch: [current.etag] } : { ifNoneMatch: ["*"] };
}
