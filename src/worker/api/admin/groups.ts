// Routes for groups. The SQL, and the triggers that act on it, are in access/groups.ts.

import { type Group, GroupChange, type GroupList, NewGroup } from "../../../contract/access.ts";
import { isoTime } from "../../../shared/time.ts";
import {
  createGroupSteps,
  deleteGroupSteps,
  type GroupRecord,
  groupExists,
  groupQuery,
  groupsQuery,
  noSuchGroup,
  setMembersSteps,
} from "../../access/groups.ts";
import { auditStep } from "../../access/index.ts";
import { principalRemovalQuery } from "../../access/policy/remove-principal.ts";
import { checkRules } from "../../access/rule-check.ts";
import { json, sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { type PathParameters, parseBody, route } from "../http.ts";
import { asAdmin, requireKnown } from "./admin.ts";

function toGroup({ createdAt, ...group }: GroupRecord): Group {
  return { ...group, created_at: isoTime(createdAt) };
}

async function readGroup({ runtime }: Exchange, name: string): Promise<Group> {
  const group = await runtime.db.read(groupQuery(name));
  if (!group) throw noSuchGroup(name);
  return toGroup(group);
}

async function listGroups(exchange: Exchange): Promise<GroupList> {
  return { groups: (await asAdmin(exchange, groupsQuery())).found.map(toGroup) };
}

async function getGroup(exchange: Exchange, { name = "" }: PathParameters): Promise<Group> {
  await asAdmin(exchange);
  return readGroup(exchange, name);
}

async function createGroup(exchange: Exchange): Promise<Group> {
  const { caller, body } = await asAdmin(exchange);
  const { name, description, members, ...input } = parseBody(NewGroup, body);
  const rules = checkRules(input.rules);
  await requireKnown(exchange, "members", "user", members);
  const detail = { description, rules, members };
  await exchange.runtime.db.commit([
    ...createGroupSteps({ name, description, rules }),
    ...setMembersSteps(name, members),
    auditStep(exchange, caller, { kind: "admin", action: "group.create", target: name, detail }),
  ]);
  return readGroup(exchange, name);
}

async function changeGroup(exchange: Exchange, { name = "" }: PathParameters): Promise<Group> {
  const { caller, body, found: group } = await asAdmin(exchange, groupQuery(name));
  if (!group) throw noSuchGroup(name);
  const { description, members, ...input } = parseBody(GroupChange, body);
  const rules = input.rules && checkRules(input.rules);
  await requireKnown(exchange, "members", "user", members);
  const detail = { description, rules, members };
  await exchange.runtime.db.commit([
    groupExists(name),
    sql`UPDATE user_groups
        SET description = coalesce(${description ?? null}, description), rules = coalesce(${json(rules)}, rules)
        WHERE name = ${name}`,
    ...(members ? setMembersSteps(group.name, members) : []),
    auditStep(exchange, caller, { kind: "admin", action: "group.update", target: group.name, detail }),
  ]);
  return readGroup(exchange, name);
}

async function deleteGroup(exchange: Exchange, { name = "" }: PathParameters): Promise<void> {
  const { caller, found: group } = await asAdmin(exchange, groupQuery(name));
  if (!group) throw noSuchGroup(name);
  const { db } = exchange.runtime;
  const policies = await db.read(principalRemovalQuery({ kind: "group", name: group.name }));
  const detail = { policies_changed: policies.buckets };
  await db.commit([
    ...deleteGroupSteps(group.name),
    ...policies.steps,
    auditStep(exchange, caller, { kind: "admin", action: "group.delete", target: group.name, detail }),
  ]);
}

export const groupRoutes = [
  route("GET", "/admin/groups", listGroups),
  route("POST", "/admin/groups", createGroup),
  route("GET", "/admin/groups/:name", getGroup),
  route("PATCH", "/admin/groups/:name", changeGroup),
  route("DELETE", "/admin/groups/:name", deleteGroup),
];
