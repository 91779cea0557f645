// Roles. These need an admin.

import type { NewRole, Role, RoleChange, RoleList } from "../contract/roles.ts";
import { callApi } from "./api.ts";
import type { Client } from "./client.ts";
import { pathSegment } from "./paths.ts";

const ROLES = "/admin/roles";

export async function listRoles(client: Client): Promise<Role[]> {
  return (await callApi<RoleList>(client, "GET", ROLES)).roles;
}

export function getRole(client: Client, name: string): Promise<Role> {
  return callApi(client, "GET", `${ROLES}/${pathSegment(name)}`);
}

export function createRole(client: Client, role: NewRole): Promise<Role> {
  return callApi(client, "POST", ROLES, { body: role });
}

export function changeRole(client: Client, name: string, change: RoleChange): Promise<Role> {
  return callApi(client, "PATCH", `${ROLES}/${pathSegment(name)}`, { body: change });
}

export function deleteRole(client: Client, name: string): Promise<void> {
  return callApi(client, "DELETE", `${ROLES}/${pathSegment(name)}`);
}

/** Ends every session that the role has now. New ones can still be opened. */
export function revokeRoleSessions(client: Client, name: string): Promise<void> {
  return callApi(client, "POST", `${ROLES}/${pathSegment(name)}/revoke`, { repeatable: true });
}
