import type { Command } from "commander";
import { addBucket } from "../admin/buckets.ts";
import { addConfiguration } from "../admin/configuration.ts";
import { addExpiry } from "../admin/expiry.ts";
import { addGroups } from "../admin/groups.ts";
import { addInspection } from "../admin/inspection.ts";
import { addKeys } from "../admin/keys.ts";
import { addLockouts } from "../admin/lockouts.ts";
import { addMaintenance } from "../admin/maintenance.ts";
import { addPublic } from "../admin/public.ts";
import { addRecovery } from "../admin/recovery.ts";
import { addRepack } from "../admin/repack.ts";
import { addReplication } from "../admin/replication.ts";
import { addRoles } from "../admin/roles.ts";
import { addTargets } from "../admin/targets.ts";
import { addUsers } from "../admin/users.ts";
import type { Context } from "../context.ts";

const AREAS = [
  addUsers,
  addKeys,
  addGroups,
  addRoles,
  addPublic,
  addBucket,
  addExpiry,
  addReplication,
  addTargets,
  addInspection,
  addLockouts,
  addConfiguration,
  addMaintenance,
  addRepack,
  addRecovery,
];

export function addAdmin(program: Command, context: Context): void {
  const admin = program
    .command("admin")
    .description("manage users, keys, groups, public folders, targets and recovery");
  for (const addArea of AREAS) addArea(admin, context);
}
