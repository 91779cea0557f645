// Users and their memberships, as steps for a commit.

import type { Rule } from "../contract/access.ts";
import { guard, json, type Sql, type Step, sql } from "../core/database.ts";
import { VarveError } from "../core/errors.ts";

/** Bounds every query over all users. */
const MAX_USERS = 10_000;

export interface NewUser {
  /** From `newId`. */
  id: string;
  name: string;
  rules?: Rule[];
  disabled?: boolean;
}

/** Refuses with `EntityAlreadyExists` if the name is taken, in any letter case. */
export function createUserSteps({ id, name, rules = [], disabled = false }: NewUser): Step[] {
  return [
    guard(
      sql`NOT EXISTS (SELECT 1 FROM users WHERE name = ${name}) AND lower(${name}) NOT IN ('root', 'anonymous')`,
      () => new VarveError("EntityAlreadyExists", `There is already a user named ${name}.`),
    ),
    guard(
      sql`(SELECT count(*) FROM users) < ${MAX_USERS}`,
      () => new VarveError("InvalidRequest", `A deployment holds at most ${MAX_USERS} users.`),
    ),
    sql`INSERT INTO users (id, name, disabled, rules, created_at)
        VALUES (${id}, ${name}, ${disabled}, ${json(rules)}, ${Date.now()})`,
  ];
}

/** Replaces the groups that a login gave a user. Those from an admin stay, and unknown names are passed over. */
export function setMappedGroupsSteps(userId: string | Sql, groups: readonly string[]): Sql[] {
  return [
    sql`DELETE FROM memberships WHERE user_id = ${userId} AND mapped`,
    sql`INSERT OR IGNORE INTO memberships (user_id, group_name, mapped)
        SELECT users.id, user_groups.name, 1 FROM users, user_groups
        WHERE users.id = ${userId} AND user_groups.name IN (SELECT value FROM json_each(${json(groups)}))`,
  ];
}
