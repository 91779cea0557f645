// Users, keys, groups and the configuration as a whole. All but `whoAmI` need an admin.

import type * as Access from "../contract/access.ts";
import { callApi } from "./api.ts";
import type { Client } from "./client.ts";
import { allPages } from "./pages.ts";
import { pathSegment } from "./paths.ts";

function userPath(name: string): string {
  return `/admin/users/${pathSegment(name)}`;
}

function keyPath(user: string, accessKeyId: string): string {
  return `${userPath(user)}/keys/${pathSegment(accessKeyId)}`;
}

function groupPath(name: string): string {
  return `/admin/groups/${pathSegment(name)}`;
}

export function whoAmI(client: Client): Promise<Access.WhoAmI> {
  return callApi(client, "GET", "/whoami");
}

export async function listUsers(client: Client): Promise<Access.User[]> {
  const pages = allPages<Access.UserList>((after) =>
    callApi(client, "GET", "/admin/users", { query: { after } }),
  );
  const users: Access.User[] = [];
  for await (const page of pages) users.push(...page.users);
  return users;
}

export function getUser(client: Client, name: string): Promise<Access.User> {
  return callApi(client, "GET", userPath(name));
}

/** The answer holds the user's first key. Its secret is never shown again. */
export function createUser(client: Client, user: Access.NewUser): Promise<Access.CreatedUser> {
  return callApi(client, "POST", "/admin/users", { body: user });
}

export function changeUser(client: Client, name: string, change: Access.UserChange): Promise<Access.User> {
  return callApi(client, "PATCH", userPath(name), { body: change });
}

export function deleteUser(client: Client, name: string): Promise<void> {
  return callApi(client, "DELETE", userPath(name));
}

export function createKey(client: Client, user: string, key: Access.NewKey = {}): Promise<Access.CreatedKey> {
  return callApi(client, "POST", `${userPath(user)}/keys`, { body: key });
}

/** Makes a new key. The old one works on until the overlap ends. */
export function rotateKey(
  client: Client,
  user: string,
  accessKeyId: string,
  rotation: Access.KeyRotation = {},
): Promise<Access.CreatedKey> {
  return callApi(client, "POST", `${keyPath(user, accessKeyId)}/rotate`, { body: rotation });
}

export function changeKey(
  client: Client,
  user: string,
  accessKeyId: string,
  change: Access.KeyChange,
): Promise<Access.AccessKey> {
  return callApi(client, "PATCH", keyPath(user, accessKeyId), { body: change });
}

export function deleteKey(client: Client, user: string, accessKeyId: string): Promise<void> {
  return callApi(client, "DELETE", keyPath(user, accessKeyId));
}

export async function listGroups(client: Client): Promise<Access.Group[]> {
  return (await callApi<Access.GroupList>(client, "GET", "/admin/groups")).groups;
}

export function getGroup(client: Client, name: string): Promise<Access.Group> {
  return callApi(client, "GET", groupPath(name));
}

export function createGroup(client: Client, group: Access.NewGroup): Promise<Access.Group> {
  return callApi(client, "POST", "/admin/groups", { body: group });
}

export function changeGroup(client: Client, name: string, change: Access.GroupChange): Promise<Access.Group> {
  return callApi(client, "PATCH", groupPath(name), { body: change });
}

export function deleteGroup(client: Client, name: string): Promise<void> {
  return callApi(client, "DELETE", groupPath(name));
}

/** Whether a user may do something, and which rule decides. */
export function checkAccess(client: Client, checks: Access.UserChecks): Promise<Access.CheckResults> {
  return callApi(client, "POST", "/admin/can-i", { body: checks, repeatable: true });
}

export function readAudit(client: Client, filter: Access.AuditFilter = {}): Promise<Access.AuditPage> {
  return callApi(client, "GET", "/admin/audit", { query: filter });
}

/** Everything that admins have set, without secrets. */
export function exportConfiguration(client: Client): Promise<unknown> {
  return callApi(client, "GET", "/admin/export");
}

export function importConfiguration(
  client: Client,
  configuration: unknown,
  { dryRun = false } = {},
): Promise<Access.ImportReport> {
  return callApi(client, "POST", "/admin/import", { body: configuration, query: { dry_run: dryRun } });
}
