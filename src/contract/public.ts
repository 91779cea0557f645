// A bucket's public access, and the settings that block it.

import * as v from "valibot";
import type { Verb } from "./actions.ts";

const Switch = v.optional(v.boolean(), false);

/** S3's public access block. The two ACL switches also apply to modes, and the other two to public prefixes. */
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

export const SWITCHES = Object.entries(SWITCH_NAMES) as [field: keyof PublicAccessBlock, name: string][];

export const OBJECT_OWNERSHIPS = ["ObjectWriter", "BucketOwnerPreferred", "BucketOwnerEnforced"] as const;
export type ObjectOwnership = (typeof OBJECT_OWNERSHIPS)[number];

/** One grant that gives access to people whom no rule, group or policy names. */
export interface Opening {
  /** The id to remove it by: `acl`, `mode`, `prefix:site/`, `policy:1a2b3c4d`, `objects:public-acl` and so on. */
  id: string;
  /** `signed-in` is every user, whatever their rules. */
  who: "anyone" | "signed-in";
  can: Verb[];
  /** Patterns over `bucket/key`, or the objects themselves. */
  where: string[];
  /** Such as `ACL public-read of the bucket`. */
  why: string;
  /** True for a policy statement that applies only when its conditions hold. */
  conditional: boolean;
  /** The setting that blocks it, such as `IgnorePublicAcls`. Null while it is in effect. */
  blocked_by: string | null;
  /** If there are more objects than `where` lists, pass this as `after` to get them. */
  next: string | null;
}

/** The id of the opening that stands for `VARVE_AUTHENTICATION=none`. No change to a bucket removes it. */
export const NO_AUTHENTICATION = "authentication";

/**
 * A bucket's widest opening: anyone can change something, anyone can read or list, or every signed-in user has
 * access.
 */
export type Exposure = "write" | "read" | "signed-in";

/** `GET /_/api/buckets/B/public[?after=KEY][&limit=N]`, and the answer to a change. */
export interface PublicAccess {
  bucket: string;
  exposure: Exposure | null;
  openings: Opening[];
  /** Policy statements that deny anonymous callers something, and so may narrow the openings. */
  denials: string[];
  /** Whether single objects' ACLs and modes are included. False if the caller may not see the bucket's stats. */
  objects_checked: boolean;
  block: PublicAccessBlock | null;
}

/** `PATCH /_/api/buckets/B/public`. */
export const PublicAccessChange = v.strictObject({
  /** True turns all four switches on, and false removes the block. */
  block: v.optional(v.lazy((input) => (typeof input === "boolean" ? v.boolean() : PublicAccessBlock))),
  /**
   * Ids of openings to remove. For an `objects:` id, one request closes up to 1,000 objects, so repeat it until
   * the opening is no longer listed.
   */
  remove: v.optional(v.pipe(v.array(v.string()), v.maxLength(1000)), []),
});
export type PublicAccessChange = v.InferInput<typeof PublicAccessChange>;

export const EXPOSURE_LABELS: Record<Exposure, string> = {
  write: "Publicly writable",
  read: "Public",
  "signed-in": "Open to all users",
};

export function exposureOf(openings: Pick<Opening, "who" | "can" | "blocked_by">[]): Exposure | null {
  const open = openings.filter(({ blocked_by }) => blocked_by === null);
  const verbs = open.flatMap(({ who, can }) => (who === "anyone" ? can : []));
  if (verbs.some((verb) => verb !== "read" && verb !== "list")) return "write";
  if (verbs.length > 0) return "read";
  return open.length > 0 ? "signed-in" : null;
}

/** Such as "Anyone can list and read". */
export function whoCan({ who, can }: Pick<Opening, "who" | "can">): string {
  const verbs = can.map((verb) => (verb === "admin" ? "change settings" : verb));
  const listed = [verbs.slice(0, -1).join(", "), verbs.at(-1)].filter(Boolean).join(" and ");
  return `${who === "anyone" ? "Anyone" : "Every signed-in user"} can ${listed}`;
}
