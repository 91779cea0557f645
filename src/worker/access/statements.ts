// Gathers the statements that apply to a caller, and matches a statement against an action, a path or a prefix.

import { ACTION_NAMES, type Action } from "../../contract/actions.ts";
import type { Caller } from "./caller.ts";
import { Glob } from "./glob.ts";
import { ownershipStatements } from "./ownership.ts";
import { sessionStatements } from "./policy/session.ts";
import { policyStatements } from "./policy/statements.ts";
import type { AccessRequest, Question, Statement } from "./request.ts";
import { ruleStatements } from "./rules.ts";

const EVERYTHING = [Glob.under("")];

const SIGNED_IN: Statement = {
  effect: "Allow",
  source: { kind: "built-in", description: "being signed in" },
  actions: ["s3:ListAllMyBuckets"],
  resources: EVERYTHING,
};

const BUILT_IN: Record<Caller["kind"], Statement[]> = {
  root: [
    {
      effect: "Allow",
      source: { kind: "root", description: "being root" },
      actions: ACTION_NAMES,
      resources: EVERYTHING,
    },
  ],
  user: [SIGNED_IN],
  role: [SIGNED_IN],
  anonymous: [],
};

/** The bucket policy is ignored when root asks for these, so that root can always repair a policy. */
const POLICY_ACTIONS: Action[] = ["s3:GetBucketPolicy", "s3:PutBucketPolicy", "s3:DeleteBucketPolicy"];

/** The order matters only for explanations: the first Allow is reported, so the caller's own rules come first. */
export function statementsFor(caller: Caller, { action, bucket, object }: AccessRequest): Statement[] {
  const personal = [...BUILT_IN[caller.kind], ...ruleStatements(caller), ...sessionStatements(caller)];
  if (typeof bucket !== "object" || (caller.kind === "root" && POLICY_ACTIONS.includes(action)))
    return personal;
  return [
    ...personal,
    ...ownershipStatements(caller, bucket, object?.ownership),
    ...policyStatements(caller, bucket),
  ];
}

/** Whether the statement is about this action, and its conditions hold. */
export function appliesToAction(statement: Statement, question: Question, action: Action): boolean {
  return statement.actions.includes(action) && (statement.condition?.(question) ?? true);
}

export function matches({ resources, excepting = false }: Statement, path: string): boolean {
  return resources.some((glob) => glob.matches(path)) !== excepting;
}

/** True only if the statement matches every path that starts with `prefix`. */
export function covers({ resources, excepting }: Statement, prefix: string): boolean {
  if (excepting) return !resources.some((glob) => glob.reaches(prefix));
  return resources.some((glob) => glob.covers(prefix));
}

/** False only if the statement matches no path that starts with `prefix`. */
export function reaches({ resources, excepting }: Statement, prefix: string): boolean {
  if (excepting) return !resources.some((glob) => glob.covers(prefix));
  return resources.some((glob) => glob.reaches(prefix));
}
