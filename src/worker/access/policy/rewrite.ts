// Edits a stored policy statement by statement, on the JSON as it was written. The policy must be valid.

import { fieldsOf } from "./json.ts";
import { POLICY_FIELDS } from "./parse.ts";

function fieldsIn(policy: string): Map<string, unknown> {
  return fieldsOf("", JSON.parse(policy.trim()), POLICY_FIELDS);
}

export function writtenStatements(policy: string): unknown[] {
  return [fieldsIn(policy).get("Statement")].flat();
}

/**
 * Replaces each statement by the list that `replace` returns. Returns the same text if nothing changes, and null
 * if no statement is left.
 */
export function rewritePolicy(policy: string, replace: (statement: unknown) => unknown[]): string | null {
  const before = writtenStatements(policy);
  const after = before.flatMap(replace);
  if (before.every((statement, index) => statement === after[index])) return policy;
  return after.length > 0
    ? JSON.stringify(Object.fromEntries(fieldsIn(policy).set("Statement", after)))
    : null;
}
