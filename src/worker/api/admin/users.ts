// Routes for users. Triggers do part of the work:
// - Disabling a user fires `user_disabled_ends_sessions`.
// - Deleting one fires `user_deleted` (removes memberships and access keys), `user_deleted_ends_sessions`
//   (sessions and linked identities) and `user_deleted_leaves_roles`.

import * as v from "valibot";
import { type CreatedUser, NewUser, type User, UserChange, type UserList } from "../../../contract/access.ts";
import { isoTime } from "../../../shared/time.ts";
import { auditStep } from "../../access/index.ts";
import { issueKey, type KeyRecord, keysQuery } from "../../access/keys.ts";
import { principalRemovalQuery } from "../../access/policy/remove-principal.ts";
import { checkRules } from "../../access/rule-check.ts";
import {
  createUserSteps,
  noSuchUser,
  setGroupsSteps,
  type UserRecord,
  userExists,
  userQuery,
  usersQuery,
} from "../../access/users.ts";
import { combine, json, mapQuery, type Query, type Sql, sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { newId } from "../../core/ids.ts";
import { countParameter, type PathParameters, parseBody, parseQuery, route, toPage } from "../http.ts";
import { asAdmin, requireKnown } from "./admin.ts";
import { toAccessKey } from "./keys.ts";

const PageQuery = v.object({ after: v.optional(v.string(), ""), limit: countParameter(1000, 1000) });

function toUser(user: UserRecord, keys: KeyRecord[] = []): User {
  const { id, name, disabled, rules, memberships } = user;
  return {
    id,
    name,
    disabled,
    rules,
    groups: memberships.map(([group]) => group),
    mapped_groups: memberships.filter(([, mapped]) => mapped).map(([group]) => group),
    keys: keys.map(toAccessKey),
    created_at: isoTime(user.createdAt),
  };
}

/** `rest` follows `FROM users`. */
function usersWithKeysQuery(rest: Sql): Query<User[]> {
  const found = combine({ users: usersQuery(rest), keys: keysQuery(sql`SELECT id FROM users ${rest}`) });
  return mapQuery(found, ({ users, keys }) => {
    const keysByUser = Map.groupBy(keys, ({ userId }) => userId);
    return users.map((user) => toUser(user, keysByUser.get(user.id)));
  });
}

async function readUser({ runtime }: Exchange, name: string): Promise<User> {
  const [user] = await runtime.db.read(usersWithKeysQuery(sql`WHERE name = ${name}`));
  if (!user) throw noSuchUser(name);
  return user;
}

async function listUsers(exchange: Exchange): Promise<UserList> {
  await asAdmin(exchange);
  const { after, limit } = parseQuery(PageQuery, exchange);
  const found = await exchange.runtime.db.read(
    usersWithKeysQuery(sql`WHERE name > ${after} ORDER BY name LIMIT ${limit + 1}`),
  );
  const { items: users, next } = toPage(found, limit, ({ name }) => name);
  return { users, next };
}

async function getUser(exchange: Exchange, { name = "" }: PathParameters): Promise<User> {
  await asAdmin(exchange);
  return readUser(exchange, name);
}

async function createUser(exchange: Exchange): Promise<CreatedUser> {
  const { db, settings } = exchange.runtime;
  const { caller, body } = await asAdmin(exchange);
  const { name, groups, disabled, create_key, ...input } = parseBody(NewUser, body);
  const rules = checkRules(input.rules);
  await requireKnown(exchange, "groups", "group", groups);
  const id = newId();
  const issued = create_key ? issueKey(settings, { userId: id, description: "", expiresAt: null }) : null;
  const access_key_id = issued?.key.id ?? null;
  const detail = { rules, groups, disabled, access_key_id };
  await db.commit([
    ...createUserSteps({ id, name, rules, disabled }),
    ...setGroupsSteps(id, groups),
    ...(issued?.steps ?? []),
    auditStep(exchange, caller, { kind: "admin", action: "user.create", target: name, detail }),
  ]);
  return { ...(await readUser(exchange, name)), access_key_id, secret_access_key: issued?.secret ?? null };
}

async function changeUser(exchange: Exchange, { name = "" }: PathParameters): Promise<User> {
  const { caller, body, found: user } = await asAdmin(exchange, userQuery(name));
  if (!user) throw noSuchUser(name);
  const { groups, disabled, ...input } = parseBody(UserChange, body);
  const rules = input.rules && checkRules(input.rules);
  await requireKnown(exchange, "groups", "group", groups);
  const detail = { rules, groups, disabled };
  await exchange.runtime.db.commit([
    userExists(user),
    sql`UPDATE users SET rules = coalesce(${json(rules)}, rules), disabled = coalesce(${disabled ?? null}, disabled)
        WHERE id = ${user.id}`,
    ...(groups ? setGroupsSteps(user.id, groups) : []),
    auditStep(exchange, caller, { kind: "admin", action: "user.update", target: user.name, detail }),
  ]);
  return readUser(exchange, name);
}

async function deleteUser(exchange: Exchange, { name = "" }: PathParameters): Promise<void> {
  const { caller, found: user } = await asAdmin(exchange, userQuery(name));
  if (!user) throw noSuchUser(name);
  const { db } = exchange.runtime;
  const policies = await db.read(principalRemovalQuery({ kind: "user", name: user.name }));
  const detail = { policies_changed: policies.buckets };
  await db.commit([
    userExists(user),
    sql`DELETE FROM users WHERE id = ${user.id}`,
    ...policies.steps,
    auditStep(exchange, caller, { kind: "admin", action: "user.delete", target: user.name, detail }),
  ]);
}

export const userRoutes = [
  route("GET", "/admin/users", listUsers),
  route("POST", "/admin/users", createUser),
  route("GET", "/admin/users/:name", getUser),
  route("PATCH", "/admin/users/:name", changeUser),
  route("DELETE", "/admin/users/:name", deleteUser),
];
