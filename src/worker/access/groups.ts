// Queries for groups, and the steps that change them. The caller authorises, and commits the steps.
//
// Deleting a group fires `group_deleted` (removes its memberships), `group_deleted_leaves_rules` and
// `group_deleted_leaves_roles` (take its name out of mapping rules and roles).

import type { GroupSettings } from "../../contract/access.ts";
import { VarveError } from "../../shared/errors.ts";
import {
  firstRow,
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

const MAX_GROUPS = 1000;

export interface GroupRecord extends GroupSettings {
  members: string[];
  createdAt: number;
}

type GroupRow = Omit<GroupRecord, "rules" | "members"> & Record<"rules" | "members", string>;

export function noSuchGroup(name: string): VarveError {
  return new VarveError("NoSuchEntity", `There is no group named ${name}.`);
}

/** `rest` follows `FROM user_groups`. */
export function groupsQuery(rest: Sql = sql`ORDER BY name`): Query<GroupRecord[]> {
  const found = rows<GroupRow>(sql`
    SELECT name, description, rules, created_at AS createdAt,
      (SELECT json_group_array(users.name ORDER BY users.name) FROM memberships JOIN users ON users.id = user_id
       WHERE group_name = user_groups.name) AS members
    FROM user_groups ${rest}`);
  return mapQuery(found, (list) =>
    list.map((row) => ({ ...row, rules: JSON.parse(row.rules), members: JSON.parse(row.members) })),
  );
}

export function groupQuery(name: string): Query<GroupRecord | null> {
  return mapQuery(groupsQuery(sql`WHERE name = ${name}`), ([group]) => group ?? null);
}

/** The first of `names` that no user or no group has. */
export function unknownNameQuery(kind: "user" | "group", names: readonly string[]): Query<string | null> {
  const table = kind === "user" ? sql`users` : sql`user_groups`;
  const found = firstRow<{ value: string }>(sql`SELECT value FROM json_each(${json(names)})
    WHERE NOT EXISTS (SELECT 1 FROM ${table} WHERE name = value) LIMIT 1`);
  return mapQuery(found, (row) => row?.value ?? null);
}

export function groupExists(name: string): Guard {
  return guard(sql`EXISTS (SELECT 1 FROM user_groups WHERE name = ${name})`, () => noSuchGroup(name));
}

/** Put it after the insert, since it counts the new rows too. */
export const WITHIN_GROUP_LIMIT = guard(
  sql`(SELECT count(*) FROM user_groups) <= ${MAX_GROUPS}`,
  () => new VarveError("InvalidRequest", `A deployment holds at most ${MAX_GROUPS} groups.`),
);

export function createGroupSteps({ name, description, rules }: GroupSettings): Step[] {
  return [
    guard(
      sql`NOT EXISTS (SELECT 1 FROM user_groups WHERE name = ${name})`,
      () => new VarveError("EntityAlreadyExists", `There is already a group named ${name}.`),
    ),
    sql`INSERT INTO user_groups (name, description, rules, created_at)
        VALUES (${name}, ${description}, ${json(rules)}, ${Date.now()})`,
    WITHIN_GROUP_LIMIT,
  ];
}

/** Replaces the group's members. `group` must be in the letter case in which it is stored. */
export function setMembersSteps(group: string, members: readonly string[]): Sql[] {
  const ids = sql`SELECT id FROM users WHERE name IN (SELECT value FROM json_each(${json(members)}))`;
  return [
    sql`DELETE FROM memberships WHERE group_name = ${group} AND user_id NOT IN (${ids})`,
    sql`INSERT OR IGNORE INTO memberships (user_id, group_name) SELECT id, ${group} FROM (${ids})`,
  ];
}

/** Also clears the group from buckets, versions and uploads, so that a later group of that name gets no access. */
export function deleteGroupSteps(name: string): Step[] {
  const disown = sql`SET ownership = json_set(ownership, '$.group', NULL)
    WHERE ownership ->> 'group' IS NOT NULL AND lower(ownership ->> 'group') = lower(${name})`;
  return [
    groupExists(name),
    sql`UPDATE buckets ${disown}`,
    sql`UPDATE versions ${disown}`,
    sql`UPDATE uploads SET details = json_set(details, '$.ownership.group', NULL)
        WHERE lower(details ->> '$.ownership.group') = lower(${name})`,
    sql`DELETE FROM user_groups WHERE name = ${name}`,
  ];
}
