// The table `mapping_rules`: an ordered list, which is always read and replaced whole. Triggers also edit it:
// `provider_deleted` removes a provider's rules, and `group_deleted_leaves_rules` removes a group from all rules.

import type { MappingRule } from "../../../contract/sign-in.ts";
import { VarveError } from "../../../shared/errors.ts";
import { json, mapQuery, type Query, rows, type Step, sql } from "../../core/database.ts";
import { providerExists } from "./providers.ts";

export function rulesQuery(): Query<MappingRule[]> {
  const found = rows<{ rule: string }>(sql`SELECT rule FROM mapping_rules ORDER BY position`);
  return mapQuery(found, (stored) => stored.map(({ rule }) => JSON.parse(rule)));
}

/** Refuses rules that could never match, or would trust an address that nobody has verified. */
export function checkMappingRules(rules: readonly MappingRule[]): void {
  for (const [index, { match, claim, value }] of rules.entries()) {
    if (match !== "email_domain") continue;
    const refuse = (reason: string): VarveError =>
      new VarveError("InvalidArgument", `rules.${index}: ${reason}.`);
    if (claim !== "email") throw refuse("email_domain reads only the claim email");
    if (!/^@?[^\s@*/,]+$/.test(value)) throw refuse("email_domain takes one domain, such as example.com");
  }
}

export function replaceRulesSteps(rules: readonly MappingRule[]): Step[] {
  checkMappingRules(rules);
  return [
    ...[...new Set(rules.flatMap(({ provider }) => provider ?? []))].map(providerExists),
    sql`DELETE FROM mapping_rules`,
    sql`INSERT INTO mapping_rules (position, provider_id, rule)
        SELECT key, value ->> 'provider', value FROM json_each(${json(rules)})`,
  ];
}
