// Turns a bucket's policy into the statements that apply to one caller.

import type { Bucket } from "../../store/model.ts";
import { levelOf } from "../actions.ts";
import type { Caller } from "../caller.ts";
import { Glob, unknownVariable } from "../glob.ts";
import type { Question, Statement } from "../request.ts";
import { variablesOf } from "../rules.ts";
import { type PolicyStatement, parsePolicy } from "./parse.ts";
import { includesAnyone, isNamedBy } from "./principals.ts";

const MAX_CACHED = 32;
const cache = new Map<string, PolicyStatement[]>();

/** The parsed policy. The cache is keyed by the policy's text, so it cannot go stale. */
export function policyOf({ name, config: { policy } }: Bucket): PolicyStatement[] {
  if (policy === undefined) return [];
  let statements = cache.get(policy);
  if (!statements) {
    statements = parsePolicy(policy, name);
    if (cache.size >= MAX_CACHED) cache.clear();
    cache.set(policy, statements);
  }
  return statements;
}

function toStatements(caller: Caller, bucket: Bucket, written: PolicyStatement, index: number): Statement[] {
  const { sid, effect, principals, notPrincipal, actions, notResource, conditions } = written;
  const isNamed = principals.some((principal) => isNamedBy(principal, caller));
  if ((isNamed || includesAnyone(principals)) === notPrincipal) return [];
  if (written.isPublic && !isNamed && bucket.config.publicAccessBlock?.restrict_public_buckets) return [];

  const variables = variablesOf(caller);
  const description = `statement ${sid ? `"${sid}"` : index + 1} of the bucket policy`;
  const shared = {
    effect,
    source: { kind: "bucket-policy" as const, name: sid, index, description },
    isPublic: !isNamed,
    condition: (question: Question) => conditions.every(({ holds }) => holds(question, variables)),
  };
  // As on AWS, a resource that uses a variable without a value matches nothing.
  const resources = written.resources
    .filter((pattern) => !unknownVariable(pattern, variables))
    .map((pattern) => Glob.parse(pattern, variables));
  const onObjects = actions.filter((action) => levelOf(action) === "object");
  const statements = [{ ...shared, actions: onObjects, resources, excepting: notResource }];

  // As on AWS, a listing is an action on the bucket, which only `s3:prefix` narrows.
  if (resources.some((glob) => glob.matches(bucket.name)) === notResource) return statements;
  const onBucket = actions.filter((action) => levelOf(action) !== "object");
  return [...statements, { ...shared, actions: onBucket, resources: [Glob.under(`${bucket.name}/`)] }];
}

/** Cached, because one request may check a thousand keys against the same `Bucket` value. */
const lastByBucket = new WeakMap<Bucket, { caller: Caller; statements: Statement[] }>();

export function policyStatements(caller: Caller, bucket: Bucket): Statement[] {
  const last = lastByBucket.get(bucket);
  if (last?.caller === caller) return last.statements;
  const statements = policyOf(bucket).flatMap((written, index) =>
    toStatements(caller, bucket, written, index),
  );
  lastByBucket.set(bucket, { caller, statements });
  return statements;
}

export function policyIsPublic(bucket: Bucket): boolean {
  return policyOf(bucket).some(({ isPublic }) => isPublic);
}
