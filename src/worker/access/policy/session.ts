// The limits on temporary credentials: a few fixed ones, and the session policy. Both become Deny statements, so
// they can only narrow what the user or role may do.

import { ACTION_NAMES, type Action } from "../../../contract/actions.ts";
import { isUseOfBucket, levelOf, verbOf } from "../actions.ts";
import type { Caller } from "../caller.ts";
import { Glob, unknownVariable } from "../glob.ts";
import { bucketNameOf, type Question, type Statement } from "../request.ts";
import { variablesOf } from "../rules.ts";
import { parseSessionPolicy } from "./parse.ts";

function denial(description: string, actions: readonly Action[]): Statement {
  return { effect: "Deny", source: { kind: "session", description }, actions, resources: [Glob.under("")] };
}

/** As on AWS, a listing is an action on the bucket, which only `s3:prefix` narrows. */
function resourceOf({ request }: Question): string {
  const bucket = bucketNameOf(request);
  return levelOf(request.action) === "object" ? `${bucket}/${request.key ?? ""}` : bucket;
}

function allowedBy(policy: string, caller: Caller): (question: Question) => boolean {
  const variables = variablesOf(caller);
  const statements = parseSessionPolicy(policy).map((written) => ({
    ...written,
    globs: written.resources
      .filter((pattern) => !unknownVariable(pattern, variables))
      .map((pattern) => Glob.parse(pattern, variables)),
  }));
  return (question) => {
    const { request } = question;
    const resource = resourceOf(question);
    const applying = statements.filter(
      ({ actions, globs, notResource, conditions }) =>
        actions.includes(request.action) &&
        globs.some((glob) => glob.matches(resource)) !== notResource &&
        conditions.every(({ holds }) => holds(question, variables)),
    );
    if (applying.length > 0) return applying.every(({ effect }) => effect === "Allow");
    // As with rules, the actions without a verb (such as HeadBucket) need only some grant in the bucket.
    const isInBucket = (glob: Glob): boolean => glob.matches(resource) || glob.reaches(`${resource}/`);
    return (
      verbOf(request.action) === null &&
      statements.some(
        ({ effect, actions, globs, notResource }) =>
          effect === "Allow" &&
          actions.some(isUseOfBucket) &&
          (notResource ? !globs.some((glob) => glob.covers(`${resource}/`)) : globs.some(isInBucket)),
      )
    );
  };
}

function limitsOf(caller: Caller, policy: string | null): Statement[] {
  // A key or user that the session created would outlive it. So a user's session is never an admin, and a role's
  // is one only if the role's rules say so.
  const alsoDenied: Action[] = caller.kind === "role" ? [] : ["varve:Admin"];
  const always = denial("being temporary", ["varve:ManageOwnKeys", ...alsoDenied]);
  if (policy === null) return [always];
  const allows = allowedBy(policy, caller);
  return [always, { ...denial("the session policy", ACTION_NAMES), condition: (asked) => !allows(asked) }];
}

/** Cached, because one request may check a thousand keys. */
const byCaller = new WeakMap<Caller, Statement[]>();

export function sessionStatements(caller: Caller): Statement[] {
  if (!caller.session) return [];
  const statements = byCaller.get(caller) ?? limitsOf(caller, caller.session.policy);
  byCaller.set(caller, statements);
  return statements;
}
