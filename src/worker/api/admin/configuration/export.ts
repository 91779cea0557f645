// GET /admin/export, and the conversions of stored records into entries, which the import compares against.

import {
  type BucketEntry,
  CONFIGURATION_FORMAT,
  type Configuration,
  type GroupEntry,
  type UserEntry,
} from "../../../../contract/configuration.ts";
import type { SignInConfiguration } from "../../../../contract/sign-in.ts";
import { type GroupRecord, groupsQuery } from "../../../access/groups.ts";
import { ROOT } from "../../../access/index.ts";
import { type RoleRecord, rolesQuery } from "../../../access/roles.ts";
import { type UserRecord, usersQuery } from "../../../access/users.ts";
import { signInConfigurationQuery } from "../../../auth/oidc/administration.ts";
import { combine, type Query } from "../../../core/database.ts";
import type { Exchange } from "../../../core/exchange.ts";
import { corsToXml } from "../../../s3/operations/cors-rules.ts";
import { encryptionToXml } from "../../../s3/operations/encryption.ts";
import { lifecycleToXml } from "../../../s3/operations/lifecycle.ts";
import { objectLockToXml } from "../../../s3/operations/lock.ts";
import { notificationsToXml } from "../../../s3/operations/notifications.ts";
import { replicationToXml } from "../../../s3/operations/replication.ts";
import { bucketsQuery } from "../../../store/buckets.ts";
import type { Bucket } from "../../../store/model.ts";
import { type Target, targetsQuery } from "../../../store/targets/records.ts";
import { settingsOf } from "../../storage/settings.ts";
import { asAdmin } from "../admin.ts";

/** The configuration as it is stored. */
export interface Deployment {
  groups: GroupRecord[];
  users: UserRecord[];
  roles: RoleRecord[];
  targets: Target[];
  buckets: Bucket[];
  signIn: SignInConfiguration;
}

export function deploymentQuery(): Query<Deployment> {
  return combine({
    groups: groupsQuery(),
    users: usersQuery(),
    roles: rolesQuery(),
    targets: targetsQuery(),
    buckets: bucketsQuery(),
    signIn: signInConfigurationQuery(),
  });
}

export function toGroupEntry({ name, description, rules }: GroupRecord): Required<GroupEntry> {
  return { name, description, rules };
}

/** Mapped groups are left out: an import would make them permanent, whatever the provider's claims say later. */
export function toUserEntry({ name, rules, memberships, disabled }: UserRecord): Required<UserEntry> {
  return { name, rules, groups: memberships.flatMap(([group, mapped]) => (mapped ? [] : group)), disabled };
}

export function toBucketEntry({
  name,
  ownership,
  versioning,
  config,
  objectLock,
}: Omit<Bucket, "id" | "createdAt">): BucketEntry {
  const { owner, group, mode, acl } = ownership;
  return {
    name,
    owner: owner.name,
    group,
    mode,
    // On a bucket, the two bucket-owner ACLs mean the same as private.
    acl: acl === "bucket-owner-read" || acl === "bucket-owner-full-control" ? "private" : acl,
    region: config.region ?? null,
    versioning: versioning ?? undefined,
    ...settingsOf(config),
    policy: config.policy ? JSON.parse(config.policy.trim()) : null,
    public_access_block: config.publicAccessBlock ?? null,
    object_ownership: config.objectOwnership ?? null,
    encryption: config.encryption ? encryptionToXml(config.encryption) : null,
    cors: config.cors ? corsToXml(config.cors) : null,
    lifecycle: config.lifecycle ? lifecycleToXml(config.lifecycle.rules) : null,
    notifications: config.notifications ? notificationsToXml(config.notifications) : null,
    replication: config.replication ? replicationToXml(config.replication) : null,
    object_lock: objectLock && objectLockToXml(objectLock),
    tags: config.tags?.map(([key, value]) => ({ key, value })) ?? null,
  };
}

export async function exportConfiguration(exchange: Exchange): Promise<Configuration> {
  const { groups, users, roles, targets, buckets, signIn } = (await asAdmin(exchange, deploymentQuery()))
    .found;
  const ownerIds = new Set([ROOT, ...users].map(({ id }) => id));
  return {
    format: CONFIGURATION_FORMAT,
    groups: groups.map(toGroupEntry),
    users: users.map(toUserEntry),
    roles: roles.map(({ name, settings }) => ({ name, ...settings })),
    targets: targets.map(({ name, settings }) => ({ name, ...settings })),
    // A deleted owner is left out, since the name may belong to another user by now.
    buckets: buckets.map((bucket) => ({
      ...toBucketEntry(bucket),
      ...(!ownerIds.has(bucket.ownership.owner.id) && { owner: undefined }),
    })),
    sign_in: signIn,
  };
}
