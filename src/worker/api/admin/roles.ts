// Routes for roles. Their SQL is in access/roles.ts, and api/sts issues their credentials.

import { NewRole, type Role, RoleChange, type RoleList } from "../../../contract/roles.ts";
import { VarveError } from "../../../shared/errors.ts";
import { isoTime } from "../../../shared/time.ts";
import { auditStep, type Caller } from "../../access/index.ts";
import { principalRemovalQuery } from "../../access/policy/remove-principal.ts";
import {
  ACCOUNT,
  endRoleSessions,
  newRole,
  noSuchRole,
  type RoleRecord,
  roleQuery,
  rolesQuery,
  roleUnchanged,
  saveRolesSteps,
} from "../../access/roles.ts";
import { requireMasterKey } from "../../access/sealing.ts";
import { changedRoleSettings } from "../../auth/roles/settings.ts";
import { type Step, sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { type PathParameters, parseBody, route } from "../http.ts";
import { asAdmin, requireKnown } from "./admin.ts";

/** An admin's request about one role. */
interface RoleRequest {
  caller: Caller;
  role: RoleRecord;
}

function toRole({ id, name, settings, createdAt }: RoleRecord): Role {
  return {
    id,
    name,
    arn: `arn:aws:iam::${ACCOUNT}:role/${name}`,
    ...settings,
    created_at: isoTime(createdAt),
  };
}

async function authorizeRoleRequest(
  exchange: Exchange,
  { name = "" }: PathParameters,
): Promise<RoleRequest & { body: Uint8Array }> {
  const { caller, body, found: role } = await asAdmin(exchange, roleQuery(name));
  if (!role) throw noSuchRole(name);
  return { caller, body, role };
}

async function commitAudited(
  exchange: Exchange,
  { caller, role }: RoleRequest,
  action: string,
  steps: Step[],
  detail: object = {},
): Promise<void> {
  const event = { kind: "admin", action, target: role.name, detail: { ...detail } } as const;
  await exchange.runtime.db.commit([...steps, auditStep(exchange, caller, event)]);
}

async function requireKnownMembers(exchange: Exchange, { users, groups }: RoleChange): Promise<void> {
  await requireKnown(exchange, "users", "user", users);
  await requireKnown(exchange, "groups", "group", groups);
}

async function listRoles(exchange: Exchange): Promise<RoleList> {
  return { roles: (await asAdmin(exchange, rolesQuery())).found.map(toRole) };
}

async function getRole(exchange: Exchange, path: PathParameters): Promise<Role> {
  return toRole((await authorizeRoleRequest(exchange, path)).role);
}

async function createRole(exchange: Exchange): Promise<Role> {
  const { caller, body } = await asAdmin(exchange);
  const input = parseBody(NewRole, body);
  const role = newRole(input.name, changedRoleSettings(input));
  const { issuer, users, groups } = role.settings;
  if (issuer === null && users.length + groups.length === 0) {
    const message =
      "The role trusts nobody. Give an issuer with an audience and claims, or users, or groups.";
    throw new VarveError("InvalidArgument", message);
  }
  // The role's sessions need the master key. Fail now, rather than later in the CI job that assumes the role.
  requireMasterKey(exchange.runtime.settings);
  await requireKnownMembers(exchange, input);
  await commitAudited(exchange, { caller, role }, "role.create", saveRolesSteps([role]), role.settings);
  return toRole(role);
}

async function changeRole(exchange: Exchange, path: PathParameters): Promise<Role> {
  const request = await authorizeRoleRequest(exchange, path);
  const { role, body } = request;
  const change = parseBody(RoleChange, body);
  const changed = { ...role, settings: changedRoleSettings(change, role.settings) };
  await requireKnownMembers(exchange, change);
  await commitAudited(
    exchange,
    request,
    "role.update",
    [roleUnchanged(role), ...saveRolesSteps([changed])],
    change,
  );
  return toRole(changed);
}

async function revokeSessions(exchange: Exchange, path: PathParameters): Promise<void> {
  const request = await authorizeRoleRequest(exchange, path);
  await commitAudited(exchange, request, "role.revoke", [endRoleSessions(request.role)]);
}

async function deleteRole(exchange: Exchange, path: PathParameters): Promise<void> {
  const request = await authorizeRoleRequest(exchange, path);
  const { role } = request;
  const policies = await exchange.runtime.db.read(principalRemovalQuery({ kind: "role", name: role.name }));
  const steps = [roleUnchanged(role), sql`DELETE FROM roles WHERE id = ${role.id}`, ...policies.steps];
  await commitAudited(exchange, request, "role.delete", steps, { policies_changed: policies.buckets });
}

export const roleRoutes = [
  route("GET", "/admin/roles", listRoles),
  route("POST", "/admin/roles", createRole),
  route("GET", "/admin/roles/:name", getRole),
  route("PATCH", "/admin/roles/:name", changeRole),
  route("DELETE", "/admin/roles/:name", deleteRole),
  route("POST", "/admin/roles/:name/revoke", revokeSessions),
];
