// What a bucket opens to strangers, and the settings that keep it closed.

import * as v from "valibot";
import type { Verb } from "./actions.ts";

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

export const SWITCHES = Object.entries(SWITCH_NAMES) as [field: keyof PublicAccessBlock, name: string][];

export const OBJECT_OWNERSHIPS = ["ObjectWriter", "BucketOwnerPreferred", "BucketOwnerEnforced"] as const;
export type ObjectOwnership = (typeof OBJECT_OWNERSHIPS)[number];

/** One way in for people whom no rule, group or policy names. */
export interface Opening {
  /** Names it for removal: `acl`, `mode`, `prefix:site/`, `policy:1a2b3c4d`, `objects:public-acl` and so on. */
  id: string;
  /** `signed-in` is every user, whatever their rules. */
  who: "anyone" | "signed-in";
  can: Verb[];
  /** Patterns over `bucket/key`, or the objects themselves. */
  where: string[];
  /** Such as `ACL public-read of the bucket`. */
  why: string;
  /** For a statement of the policy: its conditions must hold too. */
  conditional: boolean;
  /** The setting that sets it aside, such as `IgnorePublicAcls`. Null while it is open. */
  blocked_by: string | null;
  /** If there are more objects than `where` lists: the `after` that gives them. */
  next: string | null;
}

/** The id of the opening that `VARVE_AUTHENTICATION=none` is. No change to a bucket closes it. */
export const NO_AUTHENTICATION = "authentication";

/** The worst of a bucket's openings: anyone can change it, anyone can read in it, or only users get in. */
export type Exposure = "write" | "read" | "signed-in";

/** `GET /_/api/buckets/B/public[?after=KEY][&limit=N]`, and the answer to a change. */
export interface PublicAccess {
  bucket: string;
  exposure: Exposure | null;
  openings: Opening[];
  /** Statements of the policy that deny strangers something, and so may narrow the openings. */
  denials: string[];
  /** False for whoever may not see the bucket's stats. Single objects' ACLs and modes are left out then. */
  objects_checked: boolean;
  block: PublicAccessBlock | null;
}

/** `PATCH /_/api/buckets/B/public`. */
export const PublicAccessChange = v.strictObject({
  /** True turns all four switches on, and false removes the block. */
  block: v.optional(v.lazy((input) => (typeof input === "boolean" ? v.boolean() : PublicAccessBlock))),
  /** Ids of openings. One request closes up to 1,000 objects of each, so repeat it while they are listed. */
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
