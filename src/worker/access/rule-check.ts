// Validates rules and normalises their spelling before they are stored. A rule that could never match is refused,
// because a mistyped Deny would otherwise protect nothing.

import type { Rule } from "../../contract/access.ts";
import { ACTION_NAMES, VERBS } from "../../contract/actions.ts";
import { VarveError } from "../../shared/errors.ts";
import { KiB, utf8 } from "../core/bytes.ts";
import { expandAction, levelOf } from "./actions.ts";
import { unknownVariable } from "./glob.ts";
import { KNOWN_VARIABLES } from "./rules.ts";

/** Limited, because every request reads its caller's rules from D1. */
const MAX_RULES_BYTES = 32 * KiB;

function invalid(field: string, problem: string): VarveError {
  return new VarveError("InvalidArgument", `${field}: ${problem}.`);
}

/** A verb or an action's name in its usual letter case. A pattern stays as it is. */
export function spellAction(written: string): string {
  return [...VERBS, ...ACTION_NAMES].find((name) => name.toLowerCase() === written.toLowerCase()) ?? written;
}

function checkAction(field: string, written: string): string {
  if (expandAction(written).length > 0) return spellAction(written);
  throw invalid(
    field,
    `"${written}" is not ${VERBS.join(", ")}, *, or an action such as s3:GetObject or s3:Get*`,
  );
}

function checkResource(field: string, written: string): string {
  const resource = written.replace(/^(arn:aws:s3:::|s3:\/\/)/i, "");
  const unknown = unknownVariable(resource, KNOWN_VARIABLES);
  if (unknown) throw invalid(field, `${unknown} is not known; the variables are aws:username and aws:userid`);
  // Buckets' names are in lower case. After a wildcard, the text may already be part of a key.
  const [bucket = ""] = resource.split(/[/*?$]/, 1);
  if (resource === "" || resource.startsWith("/") || !/^[a-z0-9.-]*$/i.test(bucket)) {
    throw invalid(field, `"${written}" does not start with a bucket's name, as releases/v1/* does`);
  }
  return bucket.toLowerCase() + resource.slice(bucket.length);
}

function checkRule(field: string, rule: Rule): Rule {
  const actions = rule.actions.map((action, index) => checkAction(`${field}.actions.${index}`, action));
  const resources = rule.resources.map((text, index) => checkResource(`${field}.resources.${index}`, text));
  // Only `varve:` actions are refused. People often write s3:ListAllMyBuckets beside a bucket's name, which does
  // no harm, since every user has it anyway.
  const misplaced = actions.find((pattern) =>
    expandAction(pattern).every((action) => action.startsWith("varve:") && levelOf(action) === "deployment"),
  );
  if (misplaced && !resources.includes("*")) {
    throw invalid(
      `${field}.resources`,
      `${misplaced} is about the whole deployment, so it needs the resource *`,
    );
  }
  return { effect: rule.effect, actions, resources };
}

/** Throws `InvalidArgument`, naming a field below `field`. */
export function checkRules(rules: Rule[], field = "rules"): Rule[] {
  if (utf8(JSON.stringify(rules)).length > MAX_RULES_BYTES) {
    throw invalid(field, `They take more than ${MAX_RULES_BYTES} bytes as JSON. Spread them over groups`);
  }
  return rules.map((rule, index) => checkRule(`${field}.${index}`, rule));
}
