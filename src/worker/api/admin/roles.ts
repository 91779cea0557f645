// Routes for roles. Their SQL is in access/roles.ts, and api/sts issues their credentials.

import { NewRole, type Role, RoleChange, type RoleList } from "../../../contract/roles.ts";
import { VarveError } from "../../../shared/errors.ts";
import { isoTime } from "../../../shared/time.ts";
import { auditStep, type Caller } from "../../access/index.ts";
import { forgettingQuery } from "../../access/policy/forget.ts";
import {
  ACCOUNT,
  endRoleSessions,
  newRole,
  noSuchRole,
  type RoleRecord,
  roleIsAsRead,
  roleQuery,
  rolesQuery,
  saveRolesSteps,
} from "../../access/roles.ts";
import { requireMasterKey } from "../../access/sealing.ts";
import { changedSettings } from "../../auth/roles/settings.ts";
import { type Step, sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { type PathParameters, parseBody, route } from "../http.ts";
import { asAdmin, requireKnown } from "./admin.ts";

/** An admin's request about one role. */
interface Opened {
  caller: Caller;
  role: RoleRecord;
}

function describeRole({ id, name, settings, createdAt }: RoleRecord): Role {
  return {
    id,
    name,
    arn: `arn:aws:iam::${ACCOUNT}:role/${name}`,
    ...settings,
    created_at: isoTime(createdAt),
  };
}

async function openRole(
  exchange: Exchange,
  { name = "" }: PathParameters,
): Promise<Opened & { body: Uint8Array }> {
  const { caller, body, found: role } = await asAdmin(exchange, roleQuery(name));
  if (!role) throw noSuchRole(name);
  return { caller, body, role };
}

async function commit(
  exchange: Exchange,
  { caller, role }: Opened,
  action: string,
  steps: Step[],
  detail: object = {},
): Promise<void> {
  const event = { kind: "admin", action, target: role.name, detail: { ...detail } } as const;
  await exchange.runtime.db.commit([...steps, auditStep(exchange, caller, event)]);
}

async function requireNamed(exchange: Exchange, { users, groups }: RoleChange): Promise<void> {
  await requireKnown(exchange, "users", "user", users);
  await requireKnown(exchange, "groups", "group", groups);
}

async function listRoles(exchange: Exchange): Promise<RoleList> {
  return { roles: (await asAdmin(exchange, rolesQuery())).found.map(describeRole) };
}

async function getRole(exchange: Exchange, path: PathParameters): Promise<Role> {
  return describeRole((await openRole(exchange, path)).role);
}

async function createRole(exchange: Exchange): Promise<Role> {
  const { caller, body } = await asAdmin(exchange);
  const input = parseBody(NewRole, body);
  const role = newRole(input.name, changedSettings(input));
  const { issuer, users, groups } = role.settings;
  if (issuer === null && users.length + groups.length === 0) {
    const message =
      "The role trusts nobody. Give an issuer with an audience and claims, or users, or groups.";
    throw new VarveError("InvalidArgument", message);
  }
  // The role's sessions need the master key. Fail now, rather than later in the CI job that assumes the role.
  requireMasterKey(exchange.runtime.settings);
  await requireNamed(exchange, input);
  await commit(exchange, { caller, role }, "role.create", saveRolesSteps([role]), role.settings);
  return describeRole(role);
}

async function changeRole(exchange: Exchange, path: PathParameters): Promise<Role> {
  const opened = await openRole(exchange, path);
  const { role, body } = opened;
  const change = parseBody(RoleChange, body);
  const changed = { ...role, settings: changedSettings(change, role.settings) };
  await requireNamed(exchange, change);
  await commit(exchange, opened, "role.update", [roleIsAsRead(role), ...saveRolesSteps([changed])], change);
  return describeRole(changed);
}

async function revokeSessions(exchange: Exchange, path: PathParameters): Promise<void> {
  const opened = await openRole(exchange, path);
  await commit(exchange, opened, "role.revoke", [endRoleSessions(opened.role)]);
}

async function deleteRole(exchange: Exchange, path: PathParameters): Promise<void> {
  const opened = await openRole(exchange, path);
  const { role } = opened;
  const policies = await exchange.runtime.db.read(forgettingQuery({ kind: "role", name: role.name }));
  const steps = [roleIsAsRead(role), sql`DELETE FROM roles WHERE id = ${role.id}`, ...policies.steps];
  await commit(exchange, opened, "role.delete", steps, { policies_changed: policies.buckets });
}

export const roleRoutes = [
  route("GET", "/admin/roles", listRoles),
  route("POST", "/admin/roles", createRole),
  route("GET", "/admin/roles/:name", getRole),
  route("PATCH", "/admin/roles/:name", changeRole),
  route("DELETE", "/admin/roles/:name", deleteRole),
  route("POST", "/admin/roles/:name/revoke", revokeSessions),
];
