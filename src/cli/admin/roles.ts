import { type Command, InvalidArgumentError } from "commander";
import {
  changeRole,
  createRole,
  deleteRole,
  getRole,
  listRoles,
  type Role,
  type RoleChange,
  revokeRoleSessions,
} from "../../client/index.ts";
import { SESSION_SECONDS } from "../../contract/roles.ts";
import { repeated, wholeNumber } from "../arguments.ts";
import type { Context } from "../context.ts";
import { table } from "../output/format.ts";
import { amended, type RuleFlags, ruleRows, rulesOf, withRuleOptions } from "./input.ts";

type Claims = Record<string, string>;
type Lists = "user" | "group" | "addUser" | "removeUser" | "addGroup" | "removeGroup";

interface RoleFlags extends RuleFlags, Partial<Record<Lists, string[]>> {
  description?: string;
  /** False for --no-issuer. */
  issuer?: string | false;
  audience?: string;
  claim?: Claims;
  maxSessionSeconds?: number;
}

function parseClaim(text: string, earlier: Claims = {}): Claims {
  const [, name, pattern = ""] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (!name) throw new InvalidArgumentError("Give claim=pattern, such as sub=repo:acme/app:*.");
  if (Object.hasOwn(earlier, name)) throw new InvalidArgumentError(`A role has one pattern for ${name}.`);
  return { ...earlier, [name]: pattern };
}

function withRoleOptions(command: Command): Command {
  return withRuleOptions(command)
    .option("--description <text>", "what it is for")
    .option("--issuer <url>", "whose tokens it takes, such as https://token.actions.githubusercontent.com")
    .option("--audience <text>", "what a token must be meant for, such as varve")
    .option("--claim <claim=pattern>", "such as 'sub=repo:acme/app:*'; may be repeated", parseClaim)
    .option(
      "--max-session-seconds <seconds>",
      `how long a session may last (at first ${SESSION_SECONDS.usual})`,
      wholeNumber(SESSION_SECONDS.min, SESSION_SECONDS.max),
    );
}

async function changeFrom(context: Context, flags: RoleFlags): Promise<RoleChange> {
  return {
    description: flags.description,
    issuer: flags.issuer === false ? null : flags.issuer,
    audience: flags.audience,
    claims: flags.claim,
    max_session_seconds: flags.maxSessionSeconds,
    rules: await rulesOf(context, flags),
  };
}

function roleLines(role: Role): string[] {
  const rows = [
    ["Role:", role.description ? `${role.name} (${role.description})` : role.name],
    ["ARN:", role.arn],
    ["Issuer:", role.issuer ?? ""],
    ["Audience:", role.audience ?? ""],
    ...Object.entries(role.claims).map(([claim, pattern]) => ["Claim:", `${claim}=${pattern}`]),
    ["Users:", role.users.join(", ")],
    ["Groups:", role.groups.join(", ")],
    ["Sessions:", `up to ${role.max_session_seconds} seconds`],
    ...ruleRows(role.rules),
  ];
  return table(rows.filter(([, value]) => value));
}

export function addRoles(admin: Command, context: Context): void {
  const roles = admin
    .command("roles")
    .alias("role")
    .description("rules for CI jobs and others without a stored key");
  const show = (role: Role): void => context.answer(role, ...roleLines(role));

  roles
    .command("list")
    .description("list the roles")
    .action(async () => {
      const all = await listRoles(await context.connect());
      const rows = all.map(({ name, issuer, description }) => [name, issuer ?? "-", description]);
      context.answer({ roles: all }, ...table([["NAME", "ISSUER", "DESCRIPTION"], ...rows]));
    });

  roles
    .command("show <name>")
    .description("show a role's ARN, whom it trusts, and its rules")
    .action(async (name: string) => show(await getRole(await context.connect(), name)));

  withRoleOptions(roles.command("create <name>"))
    .description("create a role")
    .option("--user <user>", "who may assume it with a key; may be repeated", repeated)
    .option("--group <group>", "the same for a group's members", repeated)
    .action(async (name: string, flags: RoleFlags) => {
      const role = { name, ...(await changeFrom(context, flags)), users: flags.user, groups: flags.group };
      show(await createRole(await context.connect(), role));
    });

  withRoleOptions(roles.command("update <name>"))
    .description("change a role; rules or claims that are given replace all the old ones")
    .option("--no-issuer", "take no tokens any more")
    .option("--add-user <user>", "may be repeated", repeated)
    .option("--remove-user <user>", "may be repeated", repeated)
    .option("--add-group <group>", "may be repeated", repeated)
    .option("--remove-group <group>", "may be repeated", repeated)
    .action(async (name: string, flags: RoleFlags) => {
      const client = await context.connect();
      const before = await getRole(client, name);
      const users = amended(before.users, flags.addUser, flags.removeUser);
      const groups = amended(before.groups, flags.addGroup, flags.removeGroup);
      show(await changeRole(client, name, { ...(await changeFrom(context, flags)), users, groups }));
    });

  roles
    .command("revoke <name>")
    .description("end a role's sessions; new ones can still be opened")
    .action(async (name: string) => {
      await revokeRoleSessions(await context.connect(), name);
      context.answer({ revoked: name }, `Ended the sessions of the role ${name}.`);
    });

  roles
    .command("delete <name>")
    .description("delete a role, which ends its sessions")
    .action(async (name: string) => {
      await deleteRole(await context.connect(), name);
      context.answer({ deleted: name }, `Deleted the role ${name}.`);
    });
}
