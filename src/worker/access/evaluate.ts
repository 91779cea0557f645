// The evaluator that decides every request. Nothing is allowed unless a statement allows it, and a Deny always
// wins. It has no side effects: authorize.ts audits and throws.

import type { StatementSource } from "../../contract/access.ts";
import type { Action } from "../../contract/actions.ts";
import type { Bucket } from "../store/model.ts";
import { isUseOfBucket, levelOf, verbOf } from "./actions.ts";
import type { Caller } from "./caller.ts";
import { type AccessRequest, bucketNameOf, type Origin, type Question, type Statement } from "./request.ts";
import { ruleStatements } from "./rules.ts";
import { appliesToAction, covers, matches, reaches, statementsFor } from "./statements.ts";

export interface Decision {
  allowed: boolean;
  /** Null when no statement applies, which denies. */
  decidedBy: StatementSource | null;
}

function pathIn(request: AccessRequest): string {
  return `${bucketNameOf(request)}/${request.key ?? ""}`;
}

function appliesToResource(statement: Statement, request: AccessRequest): boolean {
  const level = levelOf(request.action);
  if (level === "object") return matches(statement, pathIn(request));
  if (level !== "keys") return covers(statement, `${bucketNameOf(request)}/`);
  // A listing's entries are filtered afterwards (visibility.ts). So a caller with a grant on `a/b/` may also list
  // `a/` and the root, to browse down to it. A public grant and a Deny must cover the whole prefix.
  const mayStartAbove = statement.effect === "Allow" && !statement.isPublic;
  return (mayStartAbove ? reaches : covers)(statement, pathIn(request));
}

/**
 * A statement that is not public and allows the caller some action in the bucket that no Deny takes away. It is
 * enough for the actions that have no verb, such as HeadBucket.
 */
function grantInBucket(question: Question, statements: Statement[]): Statement | undefined {
  const bucket = `${bucketNameOf(question.request)}/`;
  const denials = statements.filter((statement) => statement.effect === "Deny" && covers(statement, bucket));
  const isUse = (action: Action): boolean =>
    isUseOfBucket(action) && !denials.some((denial) => appliesToAction(denial, question, action));
  return statements.find(
    (statement) =>
      statement.effect === "Allow" &&
      !statement.isPublic &&
      reaches(statement, bucket) &&
      statement.actions.some(isUse),
  );
}

/**
 * For a listing of a folder that lies above a public one: the statement that opens the public folder. It counts
 * only if the caller may list the bucket's root, since that listing already shows the folder.
 */
function publicFolderBelow(question: Question, statements: Statement[]): Statement | undefined {
  const { request } = question;
  if (levelOf(request.action) !== "keys") return undefined;
  const allows = statements.filter(
    (statement) => statement.effect === "Allow" && appliesToAction(statement, question, request.action),
  );
  const listsRoot = allows.some((statement) => appliesToResource(statement, { ...request, key: "" }));
  return listsRoot ? allows.find((statement) => reaches(statement, pathIn(request))) : undefined;
}

export function decide(origin: Origin, caller: Caller, request: AccessRequest): Decision {
  const question = { origin, caller, request };
  const statements = statementsFor(caller, request);
  const applying = statements.filter(
    (statement) =>
      appliesToAction(statement, question, request.action) && appliesToResource(statement, request),
  );
  const deciding =
    applying.find(({ effect }) => effect === "Deny") ??
    applying[0] ??
    (verbOf(request.action) === null
      ? grantInBucket(question, statements)
      : publicFolderBelow(question, statements));
  if (!deciding && request.action === "s3:HeadBucket") {
    return decide(origin, caller, { ...request, action: "s3:ListBucket" });
  }
  return { allowed: deciding?.effect === "Allow", decidedBy: deciding?.source ?? null };
}

/**
 * Whether ListBuckets shows the bucket to the caller. A bucket that they can use only because it is public is not
 * shown.
 */
export function mayUseBucket(origin: Origin, caller: Caller, bucket: Bucket): boolean {
  if (caller.kind === "root" && !caller.session) return true;
  const request: AccessRequest = { action: "s3:HeadBucket", bucket };
  return grantInBucket({ origin, caller, request }, statementsFor(caller, request)) !== undefined;
}

export function isAdmin(origin: Origin, caller: Caller): boolean {
  return decide(origin, caller, { action: "varve:Admin" }).allowed;
}

/**
 * Whether the caller's rules allow creating a bucket under at least one name. A session policy is not considered.
 */
export function mayCreateBuckets(caller: Caller): boolean {
  if (caller.kind === "root") return true;
  const statements = ruleStatements(caller).filter(({ actions }) => actions.includes("s3:CreateBucket"));
  const denied = statements.some((statement) => statement.effect === "Deny" && covers(statement, ""));
  return !denied && statements.some(({ effect }) => effect === "Allow");
}
