// Removes a deleted user, group or role from bucket policies. Policies refer to them by name, so a later one of
// the same name would inherit their grants. Statements that deny them stay, and apply to that later one too.

import { json, mapQuery, type Query, rows, type Sql, sql } from "../../core/database.ts";
import { fieldsOf } from "./json.ts";
import { STATEMENT_FIELDS } from "./parse.ts";
import { type NamedPrincipal, parsePrincipal } from "./principals.ts";
import { rewritePolicy } from "./rewrite.ts";

/** A Principal element without `gone`. Null when nobody is left. */
function othersIn(principals: unknown, gone: NamedPrincipal): object | null {
  const isOther = (text: unknown): boolean => {
    const principal = parsePrincipal("", String(text));
    return principal.kind !== gone.kind || principal.name !== gone.name.toLowerCase();
  };
  const lists = [...fieldsOf("", principals)]
    .map(([type, list]) => [type, Array.isArray(list) ? list.filter(isOther) : isOther(list) ? list : []])
    .filter(([, list]) => [list].flat().length > 0);
  return lists.length > 0 ? Object.fromEntries(lists) : null;
}

function statementWithout(statement: unknown, gone: NamedPrincipal): unknown[] {
  const fields = fieldsOf("", statement, STATEMENT_FIELDS);
  // Being listed in a Deny's NotPrincipal is a grant too.
  const field = /allow/i.test(String(fields.get("Effect"))) ? "Principal" : "NotPrincipal";
  const principals = fields.get(field);
  if (typeof principals !== "object") return [statement];
  const others = othersIn(principals, gone);
  if (JSON.stringify(others) === JSON.stringify(principals)) return [statement];
  if (others) return [Object.fromEntries(fields.set(field, others))];
  if (field === "Principal") return [];
  fields.delete(field);
  return [Object.fromEntries(fields.set("Principal", "*"))];
}

/** `policy` must be valid. Returns the same text if it grants `gone` nothing, and null if no statement is left. */
export function policyWithout(policy: string, gone: NamedPrincipal): string | null {
  return rewritePolicy(policy, (statement) => statementWithout(statement, gone));
}

export interface PrincipalRemoval {
  /** The buckets whose policies change. */
  buckets: string[];
  /** For the commit that deletes the principal. A policy that was replaced since the read is left alone. */
  steps: Sql[];
}

export function principalRemovalQuery(gone: NamedPrincipal): Query<PrincipalRemoval> {
  // JSON may write any character of a name as a Unicode escape, so policies with an escape are candidates too.
  const candidates = rows<{ name: string; policy: string }>(sql`
    SELECT name, config ->> 'policy' AS policy FROM buckets
    WHERE instr(lower(policy), lower(${gone.name})) OR instr(policy, ${"\\u"})`);
  return mapQuery(candidates, (found) => {
    const changed = found
      .map((bucket) => ({ ...bucket, kept: policyWithout(bucket.policy, gone) }))
      .filter(({ policy, kept }) => kept !== policy);
    return {
      buckets: changed.map(({ name }) => name),
      steps: changed.map(
        ({ name, policy, kept }) => sql`
          UPDATE buckets SET config = json_patch(config, ${json({ policy: kept })})
          WHERE name = ${name} AND config ->> 'policy' = ${policy}`,
      ),
    };
  });
}
