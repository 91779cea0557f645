// A bucket's public access block and ownership controls. Each refuses new grants, and makes the evaluator ignore
// grants that are already stored. Ignored grants are not deleted, and apply again once the setting is removed.

import { type PublicAccessBlock, SWITCH_NAMES } from "../../contract/public.ts";
import { VarveError } from "../../shared/errors.ts";
import type { Bucket, CannedAcl, Ownership } from "../store/model.ts";
import { parsePolicy } from "./policy/parse.ts";

type Controlled = Pick<Bucket, "name" | "ownership" | "config">;

export function isPublicAcl(acl: CannedAcl): boolean {
  return /^(public|authenticated)-/.test(acl);
}

/**
 * A mode's third digit applies to every signed-in user. So does `authenticated-read`, which S3 counts as public.
 */
export function isPublicMode(mode: string): boolean {
  return !mode.endsWith("0");
}

export function ownerIsEnforced({ config }: Pick<Bucket, "config">): boolean {
  return config.objectOwnership === "BucketOwnerEnforced";
}

/** Under `BucketOwnerEnforced` everything belongs to the bucket's owner, and has no ACL. */
export function withEnforcedOwner(bucket: Controlled, own: Ownership): Ownership {
  if (!ownerIsEnforced(bucket)) return own;
  return { ...own, owner: bucket.ownership.owner, acl: "private", mode: own.inherited ? "000" : own.mode };
}

/** A bucket's or an object's ownership, without the grants that the bucket's controls ignore. */
export function ownershipInForce(bucket: Controlled, stored: Ownership): Ownership {
  const own = withEnforcedOwner(bucket, stored);
  if (!bucket.config.publicAccessBlock?.ignore_public_acls) return own;
  return { ...own, acl: isPublicAcl(own.acl) ? "private" : own.acl, mode: `${own.mode.slice(0, 2)}0` };
}

function refuseIfOn({ name, config }: Controlled, setting: keyof PublicAccessBlock, grant: string): void {
  if (!config.publicAccessBlock?.[setting]) return;
  throw new VarveError(
    "AccessDenied",
    `Access Denied: ${grant} is public, and the public access block of ${name} has ${SWITCH_NAMES[setting]} on.`,
  );
}

export interface NewGrants {
  acl?: CannedAcl | undefined;
  mode?: string | undefined;
  policy?: string | null | undefined;
  publicPrefixes?: string[] | null | undefined;
}

/** Throws if the public access block forbids a grant. Call it wherever one is set on a bucket or an object. */
export function refuseBlockedGrants(
  bucket: Controlled,
  { acl, mode, policy, publicPrefixes }: NewGrants,
): void {
  if (acl && isPublicAcl(acl)) refuseIfOn(bucket, "block_public_acls", `the ACL ${acl}`);
  if (mode && isPublicMode(mode)) refuseIfOn(bucket, "block_public_acls", `the third digit of mode ${mode}`);
  const statement = policy ? parsePolicy(policy, bucket.name).findIndex(({ isPublic }) => isPublic) : -1;
  if (statement >= 0) refuseIfOn(bucket, "block_public_policy", `statement ${statement + 1} of the policy`);
  // The list is replaced whole. Only new prefixes are checked, so that removing one of several is not refused.
  const added = publicPrefixes?.find((prefix) => !bucket.config.publicPrefixes?.includes(prefix));
  if (added !== undefined) refuseIfOn(bucket, "block_public_policy", `the prefix "${added || "/"}"`);
}

export function aclsAreOff({ name }: Controlled, advice: string): VarveError {
  return new VarveError(
    "AccessControlListNotSupported",
    `The bucket does not allow ACLs: the ownership controls of ${name} are BucketOwnerEnforced. ${advice}`,
  );
}

/** Refuses a public ACL together with `BucketOwnerEnforced`. Pass the bucket as it would be after the change. */
export function checkAclFitsControls(bucket: Pick<Bucket, "ownership" | "config">): void {
  const { acl } = bucket.ownership;
  if (!ownerIsEnforced(bucket) || !isPublicAcl(acl)) return;
  throw new VarveError(
    "InvalidBucketAclWithObjectOwnership",
    `A bucket cannot have both the ACL ${acl} and BucketOwnerEnforced. Make its ACL private first.`,
  );
}
