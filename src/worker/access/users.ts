// Queries for users and their memberships, and the steps that change them. The caller authorises, and commits the
// steps. A membership is `mapped` if a mapping rule gave it at a sign-in through an identity provider.

import type { Rule } from "../../contract/access.ts";
import { VarveError } from "../../shared/errors.ts";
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

/** Keeps the queries that read all users small enough. */
const MAX_USERS = 10_000;

export interface UserRecord {
  id: string;
  name: string;
  disabled: boolean;
  rules: Rule[];
  memberships: [group: string, mapped: number][];
  createdAt: number;
}

type UserRow = Pick<UserRecord, "id" | "name" | "createdAt"> & {
  disabled: number;
  rules: string;
  memberships: string;
};

export function noSuchUser(name: string): VarveError {
  return new VarveError("NoSuchEntity", `There is no user named ${name}.`);
}

/** `rest` follows `FROM users`. */
export function usersQuery(rest: Sql = sql`ORDER BY name`): Query<UserRecord[]> {
  const found = rows<UserRow>(sql`
    SELECT id, name, disabled, rules, created_at AS createdAt,
      (SELECT json_group_array(json_array(group_name, mapped)) FROM memberships WHERE user_id = users.id)
        AS memberships
    FROM users ${rest}`);
  return mapQuery(found, (list) =>
    list.map((row) => ({
      ...row,
      disabled: row.disabled === 1,
      rules: JSON.parse(row.rules),
      memberships: JSON.parse(row.memberships),
    })),
  );
}

export function userQuery(name: string): Query<UserRecord | null> {
  return mapQuery(usersQuery(sql`WHERE name = ${name}`), ([user]) => user ?? null);
}

/** Checks the id, so that a change never lands on a later user of the same name. */
export function userExists({ id, name }: Pick<UserRecord, "id" | "name">): Guard {
  return guard(sql`EXISTS (SELECT 1 FROM users WHERE id = ${id})`, () => noSuchUser(name));
}

export interface NewUser {
  /** From `newId`. */
  id: string;
  name: string;
  rules?: Rule[];
  disabled?: boolean;
}

/** Put it after the insert, since it counts the new rows too. */
export const WITHIN_USER_LIMIT = guard(
  sql`(SELECT count(*) FROM users) <= ${MAX_USERS}`,
  () => new VarveError("InvalidRequest", `A deployment holds at most ${MAX_USERS} users.`),
);

export function isReservedName(name: string): boolean {
  return /^(root|anonymous)$/i.test(name);
}

/** Refuses with `EntityAlreadyExists` if the name is taken, in any letter case. */
export function createUserSteps({ id, name, rules = [], disabled = false }: NewUser): Step[] {
  return [
    guard(
      sql`NOT ${isReservedName(name)} AND NOT EXISTS (SELECT 1 FROM users WHERE name = ${name})`,
      () => new VarveError("EntityAlreadyExists", `There is already a user named ${name}.`),
    ),
    sql`INSERT INTO users (id, name, disabled, rules, created_at)
        VALUES (${id}, ${name}, ${disabled}, ${json(rules)}, ${Date.now()})`,
    WITHIN_USER_LIMIT,
  ];
}

function joinGroups(userId: string | Sql, groups: readonly string[], mapped: boolean): Sql {
  return sql`INSERT OR IGNORE INTO memberships (user_id, group_name, mapped)
    SELECT users.id, user_groups.name, ${mapped} FROM users, user_groups
    WHERE users.id = ${userId} AND user_groups.name IN (SELECT value FROM json_each(${json(groups)}))`;
}

/**
 * Replaces the user's groups. A mapped membership that stays is still mapped, so the next sign-in may remove it.
 */
export function setGroupsSteps(userId: string, groups: readonly string[]): Sql[] {
  return [
    sql`DELETE FROM memberships
        WHERE user_id = ${userId} AND group_name NOT IN (SELECT value FROM json_each(${json(groups)}))`,
    joinGroups(userId, groups, false),
  ];
}

/** Replaces the user's mapped memberships. Those that an admin gave stay, and unknown groups are ignored. */
export function setMappedGroupsSteps(userId: string | Sql, groups: readonly string[]): Sql[] {
  return [
    sql`DELETE FROM memberships WHERE user_id = ${userId} AND mapped`,
    joinGroups(userId, groups, true),
  ];
}
