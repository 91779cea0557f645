// What temporary credentials may not do. It all comes down to Deny statements, so it can only narrow.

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
    // What clients ask before they start needs only some use of the bucket, as with rules.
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
  // A new key or user would outlive the session. Only a role can be given that power, by its own rules.
  const lasting: Action[] = caller.kind === "role" ? [] : ["varve:Admin"];
  const always = denial("being temporary", ["varve:ManageOwnKeys", ...lasting]);
  if (policy === null) return [always];
  const allows = allowedBy(policy, caller);
  return [always, { ...denial("the session policy", ACTION_NAMES), condition: (asked) => !allows(asked) }];
}

/** A request may ask about a thousand keys. */
const byCaller = new WeakMap<Caller, Statement[]>();

export function sessionStatements(caller: Caller): Statement[] {
  if (!caller.session) return [];
  const statements = byCaller.get(caller) ?? limitsOf(caller, caller.session.policy);
  byCaller.set(caller, statements);
  return statements;
}
