// The one evaluator. Nothing is allowed unless a statement allows it, and a statement that denies always wins.

import type { StatementSource } from "../../contract/access.ts";
import type { Action } from "../../contract/actions.ts";
import type { Bucket } from "../store/model.ts";
import { isUseOfBucket, levelOf, verbOf } from "./actions.ts";
import type { Caller } from "./caller.ts";
import { type AccessRequest, bucketNameOf, type Origin, type Question, type Statement } from "./request.ts";
import { ruleStatements } from "./rules.ts";
import { covers, matches, reaches, speaksTo, statementsFor } from "./statements.ts";

export interface Decision {
  allowed: boolean;
  /** Null when no statement applies, which denies. */
  decidedBy: StatementSource | null;
}

function pathIn(request: AccessRequest): string {
  return `${bucketNameOf(request)}/${request.key ?? ""}`;
}

function extendsTo(statement: Statement, request: AccessRequest): boolean {
  const level = levelOf(request.action);
  if (level === "object") return matches(statement, pathIn(request));
  if (level !== "keys") return covers(statement, `${bucketNameOf(request)}/`);
  // A listing is filtered afterwards, so one may start above one's own prefix and find the way down.
  const opensTheWay = statement.effect === "Allow" && !statement.isPublic;
  return (opensTheWay ? reaches : covers)(statement, pathIn(request));
}

/** A statement that gives this caller in particular something to do in the bucket. */
function footholdIn(question: Question, statements: Statement[]): Statement | undefined {
  const bucket = `${bucketNameOf(question.request)}/`;
  const denials = statements.filter((statement) => statement.effect === "Deny" && covers(statement, bucket));
  const isUse = (action: Action): boolean =>
    isUseOfBucket(action) && !denials.some((denial) => speaksTo(denial, question, action));
  return statements.find(
    (statement) =>
      statement.effect === "Allow" &&
      !statement.isPublic &&
      reaches(statement, bucket) &&
      statement.actions.some(isUse),
  );
}

/** Whoever may list the bucket's root sees the folders above a public one there, and so may open them. */
function wayToPublicFolder(question: Question, statements: Statement[]): Statement | undefined {
  const { request } = question;
  if (levelOf(request.action) !== "keys") return undefined;
  const allows = statements.filter(
    (statement) => statement.effect === "Allow" && speaksTo(statement, question, request.action),
  );
  const listsRoot = allows.some((statement) => extendsTo(statement, { ...request, key: "" }));
  return listsRoot ? allows.find((statement) => reaches(statement, pathIn(request))) : undefined;
}

export function decide(origin: Origin, caller: Caller, request: AccessRequest): Decision {
  const question = { origin, caller, request };
  const statements = statementsFor(caller, request);
  const applying = statements.filter(
    (statement) => speaksTo(statement, question, request.action) && extendsTo(statement, request),
  );
  const deciding =
    applying.find(({ effect }) => effect === "Deny") ??
    applying[0] ??
    (verbOf(request.action) === null
      ? footholdIn(question, statements)
      : wayToPublicFolder(question, statements));
  if (!deciding && request.action === "s3:HeadBucket") {
    return decide(origin, caller, { ...request, action: "s3:ListBucket" });
  }
  return { allowed: deciding?.effect === "Allow", decidedBy: deciding?.source ?? null };
}

/** Whether the bucket is one of the caller's own, as ListBuckets shows them. Being public does not count. */
export function mayUseBucket(origin: Origin, caller: Caller, bucket: Bucket): boolean {
  if (caller.kind === "root" && !caller.session) return true;
  const request: AccessRequest = { action: "s3:HeadBucket", bucket };
  return footholdIn({ origin, caller, request }, statementsFor(caller, request)) !== undefined;
}

export function isAdmin(origin: Origin, caller: Caller): boolean {
  return decide(origin, caller, { action: "varve:Admin" }).allowed;
}

/** Under at least some names, and a session policy aside. */
export function mayCreateBuckets(caller: Caller): boolean {
  if (caller.kind === "root") return true;
  const statements = ruleStatements(caller).filter(({ actions }) => actions.includes("s3:CreateBucket"));
  const denied = statements.some((statement) => statement.effect === "Deny" && covers(statement, ""));
  return !denied && statements.some(({ effect }) => effect === "Allow");
}
