// Rules and JSON files as admins give them.

import { readFile } from "node:fs/promises";
import { buffer } from "node:stream/consumers";
import { type Command, InvalidArgumentError } from "commander";
import * as v from "valibot";
import { Rule } from "../../contract/access.ts";
import { describeIssue } from "../../contract/issues.ts";
import { unlessMissing } from "../../local/files.ts";
import { messageOf } from "../../shared/errors.ts";
import { decodeText } from "../../shared/text.ts";
import { usageError } from "../arguments.ts";
import type { Context } from "../context.ts";

const RulesFile = v.object({ rules: v.array(Rule, "Expected a JSON list") });

export interface RuleFlags {
  allow?: Rule[];
  deny?: Rule[];
  rules?: string;
}

/** `-` is standard input. */
export async function readInputFile(context: Context, file: string): Promise<string> {
  const bytes = file === "-" ? await buffer(context.terminal.stdin) : await unlessMissing(readFile(file));
  if (!bytes) throw usageError(`${file} does not exist.`);
  return decodeText(bytes, file);
}

export async function readJsonFile(context: Context, file: string): Promise<unknown> {
  return parseJson(await readInputFile(context, file), file);
}

export function parseJson(text: string, file: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw usageError(`${file} is not JSON: ${messageOf(error).replace(/\s+/g, " ")}`);
  }
}

function ruleParser(effect: Rule["effect"]): (text: string, earlier?: Rule[]) => Rule[] {
  return (text, earlier = []) => {
    const equals = text.indexOf("=");
    if (equals < 1)
      throw new InvalidArgumentError("Give actions=resource, such as read,list=releases/app/*.");
    const resource = text.slice(equals + 1).replace(/^s3:\/\//, "");
    return [...earlier, { effect, actions: text.slice(0, equals).split(","), resources: [resource] }];
  };
}

export function withRuleOptions(command: Command): Command {
  return command
    .option(
      "--allow <rule>",
      "actions=resource, such as 'read,list=releases/*'; may be repeated",
      ruleParser("Allow"),
    )
    .option("--deny <rule>", "the same form; a denial always wins", ruleParser("Deny"))
    .option("--rules <file>", "a JSON list of rules, or - for standard input");
}

/** The rules of --rules, --allow and --deny together. Undefined if none of the three was given. */
export async function rulesOf(
  context: Context,
  { allow, deny, rules: file }: RuleFlags,
): Promise<Rule[] | undefined> {
  if (!allow && !deny && !file) return undefined;
  const parsed = v.safeParse(RulesFile, { rules: file ? await readJsonFile(context, file) : [] });
  if (parsed.success) return [...parsed.output.rules, ...(allow ?? []), ...(deny ?? [])];
  // A misspelt field gives two issues, "unknown" and "missing". The unknown one shows the user the typo.
  const issue = parsed.issues.find(({ expected }) => expected === "never") ?? parsed.issues[0];
  throw usageError(
    `${file} is not a list of rules, each with effect, actions and resources. ${describeIssue(issue)}`,
  );
}

export function ruleRows(rules: Rule[]): string[][] {
  return rules.map(({ effect, actions, resources }) => [
    `${effect}:`,
    `${actions.join(", ")} on ${resources.join(", ")}`,
  ]);
}

/** A list with some names added and others taken out, or undefined if there are neither. */
export function amended(names: string[], added: string[] = [], removed: string[] = []): string[] | undefined {
  if (added.length + removed.length === 0) return undefined;
  const lower = (list: string[]): string[] => list.map((name) => name.toLowerCase());
  const unknown = removed.find((name) => !lower(names).includes(name.toLowerCase()));
  if (unknown)
    throw usageError(`"${unknown}" cannot be removed: the list holds ${names.join(", ") || "nothing"}.`);
  return [...names.filter((name) => !lower([...added, ...removed]).includes(name.toLowerCase())), ...added];
}
