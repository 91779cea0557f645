// Turns the rules of a role, or of a user and their groups, into statements.

import type { Rule, StatementSource } from "../../contract/access.ts";
import { affectedBy, expandAction, levelOf } from "./actions.ts";
import type { Caller } from "./caller.ts";
import { Glob, type Variables } from "./glob.ts";
import type { Statement } from "./request.ts";

/** What `${...}` may name in a rule or a bucket policy. Roles and anonymous callers have no user name. */
export function variablesOf({ kind, id, name }: Pick<Caller, "kind" | "id" | "name">): Variables {
  const variables = new Map([
    ["aws:userid", id],
    ["*", "*"],
    ["?", "?"],
    ["$", "$"],
  ]);
  return kind === "user" || kind === "root" ? variables.set("aws:username", name) : variables;
}

export const KNOWN_VARIABLES = variablesOf({ kind: "user", id: "", name: "" });

/** `b`, `b/` and `b/*` each mean a bucket with all in it, and `b/dir/` means all in that folder. */
function patternsOf(resource: string): string[] {
  const pattern = resource.endsWith("/") ? `${resource}*` : resource;
  return pattern.includes("/") ? [pattern] : [pattern, `${pattern}/*`];
}

function toStatements(rule: Rule, source: StatementSource, variables: Variables): Statement[] {
  const actions = affectedBy(rule.effect, rule.actions.flatMap(expandAction));
  const onBuckets = actions.filter((action) => levelOf(action) !== "deployment");
  return rule.resources.map((resource) => ({
    effect: rule.effect,
    source,
    actions: resource === "*" ? actions : onBuckets,
    resources: patternsOf(resource).map((pattern) => Glob.parse(pattern, variables)),
  }));
}

const byCaller = new WeakMap<Caller, Statement[]>();

export function ruleStatements(caller: Caller): Statement[] {
  let statements = byCaller.get(caller);
  if (!statements) {
    const variables = variablesOf(caller);
    const own = caller.kind === "role" ? ("role" as const) : ("user" as const);
    const holders = [
      { kind: own, name: caller.name.replace("role/", ""), rules: caller.rules },
      ...caller.groups.map((group) => ({ kind: "group" as const, ...group })),
    ];
    statements = holders.flatMap(({ kind, name, rules }) =>
      rules.flatMap((rule, index) => {
        const source = { kind, name, index, description: `rule ${index + 1} of ${kind} ${name}` };
        return toStatements(rule, source, variables);
      }),
    );
    byCaller.set(caller, statements);
  }
  return statements;
}
