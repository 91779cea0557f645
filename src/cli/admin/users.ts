import { type Command, Option } from "commander";
import { changeUser, createUser, deleteUser, getUser, listUsers, type User } from "../../client/index.ts";
import { repeated } from "../arguments.ts";
import type { Context } from "../context.ts";
import { table } from "../output/format.ts";
import { amended, type RuleFlags, ruleRows, rulesOf, withRuleOptions } from "./input.ts";
import { secretLines } from "./keys.ts";

interface UpdateFlags extends RuleFlags {
  addGroup?: string[];
  removeGroup?: string[];
  disable?: boolean;
  enable?: boolean;
}

function statusOf(user: User): string {
  return user.disabled ? "disabled" : "active";
}

function userLines(user: User): string[] {
  return table([
    ["User:", `${user.name} (${statusOf(user)})`],
    ["Groups:", user.groups.join(", ") || "none"],
    ...user.keys.map((key) => ["Key:", `${key.access_key_id} (${key.status})`]),
    ...ruleRows(user.rules),
  ]);
}

export function addUsers(admin: Command, context: Context): void {
  const users = admin.command("users").alias("user").description("people and programs that may sign in");

  users
    .command("list")
    .description("list the users")
    .action(async () => {
      const all = await listUsers(await context.connect());
      const rows = all.map((user) => [
        user.name,
        statusOf(user),
        String(user.keys.length),
        user.groups.join(", "),
      ]);
      context.answer({ users: all }, ...table([["NAME", "STATUS", "KEYS", "GROUPS"], ...rows]));
    });

  users
    .command("show <name>")
    .description("show a user's groups, keys and rules")
    .action(async (name: string) => {
      const user = await getUser(await context.connect(), name);
      context.answer(user, ...userLines(user));
    });

  withRuleOptions(users.command("create <name>"))
    .description("create a user with an access key")
    .option("--group <name>", "a group to join; may be repeated", repeated)
    .option("--no-key", "make no access key")
    .action(async (name: string, flags: RuleFlags & { group?: string[]; key: boolean }) => {
      const rules = await rulesOf(context, flags);
      const user = await createUser(await context.connect(), {
        name,
        rules,
        groups: flags.group,
        create_key: flags.key,
      });
      context.answer(user, ...userLines(user), ...(user.secret_access_key ? ["", ...secretLines(user)] : []));
    });

  withRuleOptions(users.command("update <name>"))
    .description("change a user; rules that are given replace all the old ones")
    .option("--add-group <name>", "may be repeated", repeated)
    .option("--remove-group <name>", "may be repeated", repeated)
    .addOption(new Option("--disable", "refuse the user's keys and sign-ins").conflicts("enable"))
    .option("--enable", "accept them again")
    .action(async (name: string, flags: UpdateFlags) => {
      const client = await context.connect();
      const user = await changeUser(client, name, {
        rules: await rulesOf(context, flags),
        groups: amended((await getUser(client, name)).groups, flags.addGroup, flags.removeGroup),
        disabled: flags.enable ? false : flags.disable,
      });
      context.answer(user, ...userLines(user));
    });

  users
    .command("delete <name>")
    .description("delete a user and its keys")
    .action(async (name: string) => {
      await deleteUser(await context.connect(), name);
      context.answer({ deleted: name }, `Deleted the user ${name}.`);
    });
}
