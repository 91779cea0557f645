// The whole configuration as one document, without secrets and without objects.

import * as v from "valibot";
import { BucketName, GroupChange, Mode, Name, UserChange } from "./access.ts";
import { OBJECT_OWNERSHIPS, PublicAccessBlock } from "./public.ts";
import { NewRole } from "./roles.ts";
import { SignInConfiguration } from "./sign-in.ts";
import { BucketSettingsChange } from "./storage.ts";
import { TargetEntry } from "./targets.ts";

export const CONFIGURATION_FORMAT = 1;

const Word = v.pipe(v.string(), v.trim(), v.toLowerCase());

const UserEntry = v.strictObject({ name: Name, ...UserChange.entries });
export type UserEntry = v.InferOutput<typeof UserEntry>;

const GroupEntry = v.strictObject({ name: Name, ...v.omit(GroupChange, ["members"]).entries });
export type GroupEntry = v.InferOutput<typeof GroupEntry>;

const BucketEntry = v.strictObject({
  name: BucketName,
  owner: v.optional(Name),
  group: v.nullish(Name),
  mode: v.optional(Mode),
  acl: v.optional(
    v.pipe(Word, v.picklist(["private", "public-read", "public-read-write", "authenticated-read"])),
  ),
  region: v.nullish(v.pipe(v.string(), v.trim())),
  /** Versioning cannot be turned off again, so there is no null. */
  versioning: v.optional(
    v.pipe(
      Word,
      v.picklist(["enabled", "suspended"], "Expected Enabled or Suspended"),
      v.transform((word): "Enabled" | "Suspended" => (word === "enabled" ? "Enabled" : "Suspended")),
    ),
  ),
  ...BucketSettingsChange.entries,
  policy: v.nullish(v.looseObject({}, "Expected the policy as a JSON object")),
  public_access_block: v.nullish(PublicAccessBlock),
  object_ownership: v.nullish(
    v.pipe(
      Word,
      v.transform((word) => OBJECT_OWNERSHIPS.find((name) => name.toLowerCase() === word) ?? word),
      v.picklist(OBJECT_OWNERSHIPS),
    ),
  ),
  /** This and the next four are the XML documents of the S3 operations that set them. */
  encryption: v.nullish(v.string()),
  cors: v.nullish(v.string()),
  lifecycle: v.nullish(v.string()),
  notifications: v.nullish(v.string()),
  replication: v.nullish(v.string()),
  /** An XML document too. Object Lock cannot be turned off again, so there is no null. */
  object_lock: v.optional(v.string()),
  tags: v.nullish(v.array(v.strictObject({ key: v.string(), value: v.string() }))),
});
export type BucketEntry = v.InferOutput<typeof BucketEntry>;

/** The answer of GET /admin/export, and the body of POST /admin/import. An import keeps whatever is left out. */
export const Configuration = v.strictObject({
  format: v.optional(
    v.literal(CONFIGURATION_FORMAT, `This version of Varve reads format ${CONFIGURATION_FORMAT}`),
  ),
  groups: v.optional(v.array(GroupEntry), []),
  users: v.optional(v.array(UserEntry), []),
  roles: v.optional(v.array(NewRole), []),
  targets: v.optional(v.array(TargetEntry), []),
  buckets: v.optional(v.array(BucketEntry), []),
  sign_in: v.optional(SignInConfiguration, {}),
});
export type Configuration = v.InferOutput<typeof Configuration>;
