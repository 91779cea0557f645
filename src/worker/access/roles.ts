// Queries for roles, and the steps that change them. The caller authorises, and commits the steps. The triggers
// `user_deleted_leaves_roles` and `group_deleted_leaves_roles` take a deleted user or group out of every role.

import type { RoleSettings } from "../../contract/roles.ts";
import { VarveError } from "../../shared/errors.ts";
import { toHex } from "../core/bytes.ts";
import {
  type Guard,
  guard,
  json,
  mapQuery,
  type Query,
  rows,
  type Sql,
  type Step,
  sql,
} from "../core/database.ts";
import { newId, randomBytes } from "../core/ids.ts";
import type { Caller } from "./caller.ts";
import { isAdmin } from "./evaluate.ts";
import type { Origin } from "./request.ts";

const MAX_ROLES = 1000;

/** A deployment is one account, so the number in an ARN is never looked at. */
export const ACCOUNT = "000000000000";

export interface RoleRecord {
  id: string;
  name: string;
  /**
   * A random value that each of the role's sessions is bound to, so replacing it ends them all. It is never
   * shown.
   */
  stamp: string;
  settings: RoleSettings;
  createdAt: number;
}

function newStamp(): string {
  return toHex(randomBytes(16));
}

export function newRole(name: string, settings: RoleSettings): RoleRecord {
  return { id: newId(), name, stamp: newStamp(), settings, createdAt: Date.now() };
}

export function noSuchRole(name: string): VarveError {
  return new VarveError("NoSuchEntity", `There is no role named ${name}.`);
}

/** `rest` follows `FROM roles`. */
export function rolesQuery(rest: Sql = sql`ORDER BY name`): Query<RoleRecord[]> {
  const found = rows<Omit<RoleRecord, "settings"> & { settings: string }>(
    sql`SELECT id, name, stamp, settings, created_at AS createdAt FROM roles ${rest}`,
  );
  return mapQuery(found, (list) => list.map((row) => ({ ...row, settings: JSON.parse(row.settings) })));
}

export function roleQuery(name: string): Query<RoleRecord | null> {
  return mapQuery(rolesQuery(sql`WHERE name = ${name}`), ([role]) => role ?? null);
}

/** The caller is named `role/NAME`. User names have no slash, so a role is never mistaken for a user. */
export function roleCaller({ id, name, settings }: RoleRecord): Caller {
  return { kind: "role", id, name: `role/${name}`, rules: settings.rules, groups: [] };
}

/**
 * Whether the role names the caller or one of their groups. Admins may assume any, since they could add
 * themselves.
 */
export function mayAssume(origin: Origin, caller: Caller, { users, groups }: RoleSettings): boolean {
  const isAmong = (names: string[], { name }: { name: string }): boolean =>
    names.some((other) => other.toLowerCase() === name.toLowerCase());
  return (
    isAmong(users, caller) || caller.groups.some((group) => isAmong(groups, group)) || isAdmin(origin, caller)
  );
}

/** Fails the commit if the role was changed, deleted or created anew since it was read. */
export function roleUnchanged({ id, name, settings }: RoleRecord): Guard {
  return guard(
    sql`EXISTS (SELECT 1 FROM roles WHERE id = ${id} AND json(settings) = json(${json(settings)}))`,
    () => new VarveError("OperationAborted", `The role ${name} was changed meanwhile. Please try again.`),
  );
}

/** Creates or changes roles. The guard on the number of roles comes last, since it counts the new ones too. */
export function saveRolesSteps(roles: RoleRecord[]): Step[] {
  const listed = sql`json_each(${json(roles)}) AS listed`;
  const allExist = (field: string, table: Sql): Guard =>
    guard(
      sql`NOT EXISTS (SELECT 1 FROM ${listed}, json_each(listed.value, ${`$.settings.${field}`}) AS named
                      WHERE NOT EXISTS (SELECT 1 FROM ${table} WHERE name = named.value))`,
      () => new VarveError("OperationAborted", `A role names ${field} that do not exist.`),
    );
  return [
    guard(
      sql`NOT EXISTS (SELECT 1 FROM ${listed} JOIN roles ON roles.name = value ->> 'name'
                      WHERE roles.id <> value ->> 'id')`,
      () => new VarveError("EntityAlreadyExists", "There is already a role of that name."),
    ),
    allExist("users", sql`users`),
    allExist("groups", sql`user_groups`),
    sql`INSERT INTO roles (id, name, stamp, settings, created_at)
        SELECT value ->> 'id', value ->> 'name', value ->> 'stamp', value -> 'settings', value ->> 'createdAt'
        FROM ${listed} WHERE true
        ON CONFLICT (id) DO UPDATE SET settings = excluded.settings`,
    guard(
      sql`(SELECT count(*) FROM roles) <= ${MAX_ROLES}`,
      () => new VarveError("InvalidRequest", `A deployment holds at most ${MAX_ROLES} roles.`),
    ),
  ];
}

export function endRoleSessions({ id }: RoleRecord): Sql {
  return sql`UPDATE roles SET stamp = ${newStamp()} WHERE id = ${id}`;
}
