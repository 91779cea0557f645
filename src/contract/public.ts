// What a bucket opens to strangers, and the settings that keep it closed.

import * as v from "valibot";

const Switch = v.optional(v.boolean(), false);

/** S3's four switches. The first two also govern modes, and the other two public prefixes. */
export const PublicAccessBlock = v.strictObject({
  block_public_acls: Switch,
  ignore_public_acls: Switch,
  block_public_policy: Switch,
  restrict_public_buckets: Switch,
});
export type PublicAccessBlock = v.InferOutput<typeof PublicAccessBlock>;

/** What S3 calls each switch. */
export const SWITCH_NAMES: Record<keyof PublicAccessBlock, string> = {
  block_public_acls: "BlockPublicAcls",
  ignore_public_acls: "IgnorePublicAcls",
  block_public_policy: "BlockPublicPolicy",
  restrict_public_buckets: "RestrictPublicBuckets",
};

export const OBJECT_OWNERSHIPS = ["ObjectWriter", "BucketOwnerPreferred", "BucketOwnerEnforced"] as const;
export type ObjectOwnership = (typeof OBJECT_OWNERSHIPS)[number];
