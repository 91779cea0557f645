// Plans the import of buckets. Each setting is validated by the same code as in its own S3 operation or route.
//
// Creating a bucket fires `bucket_created` (its usage counters), and a change of its config fires
// `keep_rules_changed`. The UPDATE comes last, because it also fills in a bucket that was just created.

import { isDeepStrictEqual } from "node:util";
import type { BucketEntry } from "../../../../contract/configuration.ts";
import { whoCan } from "../../../../contract/public.ts";
import { VarveError } from "../../../../shared/errors.ts";
import {
  bucketOpenings,
  type Caller,
  checkAclFitsControls,
  newBucketOwnership,
  parsePolicy,
  refuseBlockedGrants,
} from "../../../access/index.ts";
import { json, sql } from "../../../core/database.ts";
import { checkTags } from "../../../s3/headers/tags.ts";
import { MAX_BUCKET_TAGS } from "../../../s3/limits.ts";
import { checkBucketName, checkRegion } from "../../../s3/operations/buckets.ts";
import { corsFromXml } from "../../../s3/operations/cors-rules.ts";
import { encryptionFromXml } from "../../../s3/operations/encryption.ts";
import { DEFAULT_TRANSITION_MINIMUM_SIZE, lifecycleFromXml } from "../../../s3/operations/lifecycle.ts";
import { objectLockFromXml } from "../../../s3/operations/lock.ts";
import { notificationsFromXml } from "../../../s3/operations/notifications.ts";
import { replicationFromXml } from "../../../s3/operations/replication.ts";
import { warningsAbout } from "../../../s3/warnings.ts";
import { bucketExists, createBucketSteps, versioningSteps } from "../../../store/buckets.ts";
import type { Bucket, BucketConfig, Ownership, Tag } from "../../../store/model.ts";
import { toConfigChange } from "../../storage/settings.ts";
import { toBucketEntry } from "./export.ts";
import { inField, NameIndex, type Plan } from "./plan.ts";
import { planRules } from "./targets.ts";

/** Parses one field of an entry, and names the field in any error. Null and undefined are returned as they are. */
function section<Input, Output>(
  field: string,
  input: Input | null | undefined,
  read: (input: Input) => Output,
): Output | null | undefined {
  if (input === undefined) return undefined;
  return input === null ? null : inField(field, () => read(input));
}

function configOf(field: string, entry: BucketEntry, current: BucketConfig): BucketConfig {
  const change = {
    ...toConfigChange(current, entry),
    region: section(`${field}.region`, entry.region, (region) => {
      checkRegion(region);
      return region;
    }),
    policy: section(`${field}.policy`, entry.policy, (document) => {
      const text = JSON.stringify(document);
      parsePolicy(text, entry.name);
      return text;
    }),
    publicAccessBlock: entry.public_access_block,
    objectOwnership: entry.object_ownership,
    encryption: section(`${field}.encryption`, entry.encryption, encryptionFromXml),
    cors: section(`${field}.cors`, entry.cors, corsFromXml),
    lifecycle: section(`${field}.lifecycle`, entry.lifecycle, (text) => ({
      rules: lifecycleFromXml(text),
      transitionMinimumSize: current.lifecycle?.transitionMinimumSize ?? DEFAULT_TRANSITION_MINIMUM_SIZE,
    })),
    notifications: section(`${field}.notifications`, entry.notifications, (text) => {
      const rules = notificationsFromXml(text);
      return rules.length > 0 ? rules : null;
    }),
    replication: section(`${field}.replication`, entry.replication, (text) =>
      replicationFromXml(text, current.replication),
    ),
    tags: section(`${field}.tags`, entry.tags?.length === 0 ? null : entry.tags, (tags) =>
      checkTags(
        tags.map(({ key, value }): Tag => [key, value]),
        MAX_BUCKET_TAGS,
      ),
    ),
  };
  const given = Object.entries(change).filter(([, value]) => value !== undefined);
  return { ...current, ...Object.fromEntries(given.map(([name, value]) => [name, value ?? undefined])) };
}

function ownershipOf(plan: Plan, field: string, entry: BucketEntry, current: Ownership): Ownership {
  const { owner, group = current.group, mode = current.mode, acl = current.acl } = entry;
  return {
    owner: owner === undefined ? current.owner : plan.ownerNamed(`${field}.owner`, owner),
    group: group && plan.groupNamed(`${field}.group`, group),
    mode,
    acl,
  };
}

/**
 * Refuses a new public grant if the public access block forbids it both before and after the import. A switch
 * that the same entry turns on does not count: a bucket may have grants older than its block, and its export must
 * be importable.
 */
function checkNewGrants(before: Bucket, after: Omit<Bucket, "id" | "createdAt">): void {
  const [was, will] = [before.config.publicAccessBlock, after.config.publicAccessBlock];
  if (!was || !will) return;
  const publicAccessBlock = {
    ...will,
    block_public_acls: was.block_public_acls && will.block_public_acls,
    block_public_policy: was.block_public_policy && will.block_public_policy,
  };
  const [old, wanted] = [toBucketEntry(before), toBucketEntry(after)];
  const changes = (field: keyof BucketEntry): boolean => !isDeepStrictEqual(old[field], wanted[field]);
  refuseBlockedGrants(
    { ...before, config: { ...before.config, publicAccessBlock } },
    {
      acl: changes("acl") ? wanted.acl : undefined,
      mode: changes("mode") ? wanted.mode : undefined,
      policy: changes("policy") ? after.config.policy : undefined,
      publicPrefixes: after.config.publicPrefixes,
    },
  );
}

function warningsFor(before: Bucket | undefined, after: Bucket): string[] {
  const inForce = (bucket: Bucket): string[] =>
    bucketOpenings(bucket)
      .filter(({ blocked_by }) => blocked_by === null)
      .map((opening) => `${whoCan(opening)} ${opening.where.join(", ")}, by ${opening.why}.`);
  const known = before ? inForce(before) : [];
  return [...inForce(after).filter((text) => !known.includes(text)), ...warningsAbout(after.config)];
}

/** A bucket that is missing is created, and belongs to the importer unless its entry names an owner. */
export function planBuckets(plan: Plan, entries: BucketEntry[], existing: Bucket[], importer: Caller): void {
  const directory = new NameIndex(existing);
  for (const [index, entry] of entries.entries()) {
    const field = `buckets.${index}`;
    const { name } = entry;
    section(`${field}.name`, name, checkBucketName);
    const before = directory.find(name);
    const objectLock = section(`${field}.object_lock`, entry.object_lock, objectLockFromXml) ?? undefined;
    const after = {
      name,
      ownership: ownershipOf(plan, field, entry, before?.ownership ?? newBucketOwnership(importer)),
      versioning: entry.versioning ?? before?.versioning ?? null,
      config: configOf(field, entry, before?.config ?? {}),
      objectLock: objectLock ?? before?.objectLock,
    };
    if (after.objectLock && after.versioning !== "Enabled")
      throw new VarveError("InvalidBucketState", `${field}.versioning: With Object Lock it must be Enabled.`);
    section(`${field}.acl`, after, checkAclFitsControls);
    section(field, before, (bucket) => checkNewGrants(bucket, after));
    const old = before && toBucketEntry(before);
    // The owner was deleted and another user has the name now. The report must show that as a change of owner.
    const ownerIsGone =
      before?.ownership.owner.id !== after.ownership.owner.id && old?.owner === after.ownership.owner.name;
    if (old && ownerIsGone) old.owner = `${old.owner} (deleted)`;
    if (!plan.compare("bucket", name, old, toBucketEntry(after))) continue;
    const { notifications, replication } = after.config;
    inField(`${field}.notifications`, () => planRules(plan, name, "webhook", notifications));
    inField(`${field}.replication`, () => planRules(plan, name, "s3", replication?.rules));
    plan.warnings.push(
      ...warningsFor(before, { id: 0, createdAt: 0, ...after }).map((text) => `${name}: ${text}`),
    );
    plan.steps.push(
      ...(before ? [bucketExists(before)] : createBucketSteps(name, after.ownership)),
      ...versioningSteps(name, { versioning: entry.versioning, objectLock }),
      sql`UPDATE buckets SET ownership = ${json(after.ownership)}, config = ${json(after.config)} WHERE name = ${name}`,
    );
  }
}
