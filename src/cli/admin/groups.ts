import type { Command } from "commander";
import {
  changeGroup,
  createGroup,
  deleteGroup,
  type Group,
  getGroup,
  listGroups,
} from "../../client/index.ts";
import { repeated } from "../arguments.ts";
import type { Context } from "../context.ts";
import { table } from "../output/format.ts";
import { amended, type RuleFlags, ruleRows, rulesOf, withRuleOptions } from "./input.ts";

interface GroupFlags extends RuleFlags {
  description?: string;
  member?: string[];
  addMember?: string[];
  removeMember?: string[];
}

export function addGroups(admin: Command, context: Context): void {
  const groups = admin.command("groups").alias("group").description("rules that several users share");
  const show = (group: Group): void => {
    const title = group.description ? `${group.name} (${group.description})` : group.name;
    context.answer(
      group,
      ...table([
        ["Group:", title],
        ["Members:", group.members.join(", ") || "none"],
        ...ruleRows(group.rules),
      ]),
    );
  };

  groups
    .command("list")
    .description("list the groups")
    .action(async () => {
      const all = await listGroups(await context.connect());
      const rows = all.map((group) => [group.name, String(group.members.length), group.description]);
      context.answer({ groups: all }, ...table([["NAME", "MEMBERS", "DESCRIPTION"], ...rows]));
    });

  groups
    .command("show <name>")
    .description("show a group's members and rules")
    .action(async (name: string) => show(await getGroup(await context.connect(), name)));

  withRuleOptions(groups.command("create <name>"))
    .description("create a group")
    .option("--description <text>", "what it is for")
    .option("--member <user>", "may be repeated", repeated)
    .action(async (name: string, flags: GroupFlags) => {
      const rules = await rulesOf(context, flags);
      show(
        await createGroup(await context.connect(), {
          name,
          description: flags.description,
          rules,
          members: flags.member,
        }),
      );
    });

  withRuleOptions(groups.command("update <name>"))
    .description("change a group; rules that are given replace all the old ones")
    .option("--description <text>", "what it is for")
    .option("--add-member <user>", "may be repeated", repeated)
    .option("--remove-member <user>", "may be repeated", repeated)
    .action(async (name: string, flags: GroupFlags) => {
      const client = await context.connect();
      const members = amended((await getGroup(client, name)).members, flags.addMember, flags.removeMember);
      show(
        await changeGroup(client, name, {
          description: flags.description,
          rules: await rulesOf(context, flags),
          members,
        }),
      );
    });

  groups
    .command("delete <name>")
    .description("delete a group; its members stay")
    .action(async (name: string) => {
      await deleteGroup(await context.connect(), name);
      context.answer({ deleted: name }, `Deleted the group ${name}.`);
    });
}
