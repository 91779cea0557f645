// Plans the import of groups and users, in a fixed number of statements however many there are. Groups must be
// planned first, since users name them. Disabling a user fires `user_disabled_ends_sessions`.

import type { GroupEntry, UserEntry } from "../../../../contract/configuration.ts";
import { VarveError } from "../../../../shared/errors.ts";
import { type GroupRecord, WITHIN_GROUP_LIMIT } from "../../../access/groups.ts";
import { checkRules } from "../../../access/rule-check.ts";
import { isReservedName, type UserRecord, WITHIN_USER_LIMIT } from "../../../access/users.ts";
import { guard, json, sql } from "../../../core/database.ts";
import { newId } from "../../../core/ids.ts";
import { toGroupEntry, toUserEntry } from "./export.ts";
import { NameIndex, type Plan } from "./plan.ts";

export function planGroups(plan: Plan, entries: GroupEntry[], existing: GroupRecord[]): void {
  const directory = new NameIndex(existing.map(toGroupEntry));
  const changed = entries.flatMap((entry, index) => {
    const before = directory.find(entry.name);
    const name = plan.groups.find(entry.name)?.name ?? entry.name;
    const merged = { description: "", rules: [], ...before, ...entry, name };
    const after = { ...merged, rules: checkRules(merged.rules, `groups.${index}.rules`) };
    plan.groups.add(after);
    return plan.compare("group", after.name, before, after) ? after : [];
  });
  plan.steps.push(
    sql`INSERT INTO user_groups (name, description, rules, created_at)
        SELECT value ->> 'name', value ->> 'description', value -> 'rules', ${Date.now()}
        FROM json_each(${json(changed)}) WHERE true
        ON CONFLICT (name) DO UPDATE SET description = excluded.description, rules = excluded.rules`,
    WITHIN_GROUP_LIMIT,
  );
}

function mergeUser(
  plan: Plan,
  field: string,
  entry: UserEntry,
  before?: Required<UserEntry>,
): Required<UserEntry> {
  if (isReservedName(entry.name)) {
    throw new VarveError("InvalidArgument", `${field}.name: ${entry.name} is built in, and cannot be set.`);
  }
  const { rules, groups, disabled } = { rules: [], groups: [], disabled: false, ...before, ...entry };
  return {
    name: plan.owners.find(entry.name)?.name ?? entry.name,
    rules: checkRules(rules, `${field}.rules`),
    groups: [...new Set(groups.map((group) => plan.groupNamed(`${field}.groups`, group)))].sort(),
    disabled,
  };
}

export function planUsers(plan: Plan, entries: UserEntry[], existing: UserRecord[]): void {
  const directory = new NameIndex(existing.map(toUserEntry));
  const changed = entries.flatMap((entry, index) => {
    const before = directory.find(entry.name);
    const after = mergeUser(plan, `users.${index}`, entry, before);
    const user = { id: plan.owners.find(entry.name)?.id ?? newId(), ...after };
    plan.owners.add(user);
    return plan.compare("user", user.name, before && { ...before, groups: before.groups.toSorted() }, after)
      ? user
      : [];
  });
  const listed = sql`json_each(${json(changed)}) AS listed`;
  plan.steps.push(
    guard(
      sql`NOT EXISTS (SELECT 1 FROM ${listed} JOIN users ON users.name = value ->> 'name'
                      WHERE users.id <> value ->> 'id')`,
      () => new VarveError("OperationAborted", "A user was created meanwhile. Please try again."),
    ),
    sql`INSERT INTO users (id, name, disabled, rules, created_at)
        SELECT value ->> 'id', value ->> 'name', value ->> 'disabled', value -> 'rules', ${Date.now()}
        FROM ${listed} WHERE true
        ON CONFLICT (id) DO UPDATE SET disabled = excluded.disabled, rules = excluded.rules`,
    WITHIN_USER_LIMIT,
    sql`DELETE FROM memberships WHERE NOT mapped AND user_id IN (SELECT value ->> 'id' FROM ${listed})`,
    sql`INSERT OR REPLACE INTO memberships (user_id, group_name)
        SELECT listed.value ->> 'id', user_groups.name
        FROM ${listed}, json_each(listed.value, '$.groups') AS named JOIN user_groups ON user_groups.name = named.value`,
  );
}
