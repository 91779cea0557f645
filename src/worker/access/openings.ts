// Explains a bucket's public access. A stranger is an anonymous caller, or a signed-in user whom no rule, group
// or policy names. An opening is one grant that lets strangers in. Openings are derived from the evaluator's own
// statements, so the report agrees with what requests are allowed.

import { createHash } from "node:crypto";
import type { StatementSource } from "../../contract/access.ts";
import { type Action, VERBS, type Verb } from "../../contract/actions.ts";
import { type Opening, SWITCH_NAMES, whoCan } from "../../contract/public.ts";
import type { Bucket } from "../store/model.ts";
import { verbOf } from "./actions.ts";
import { ANONYMOUS, type Caller } from "./caller.ts";
import { ownerIsEnforced } from "./controls.ts";
import { decide } from "./evaluate.ts";
import type { Condition } from "./policy/conditions.ts";
import { writtenStatements } from "./policy/rewrite.ts";
import { policyOf } from "./policy/statements.ts";
import { type AccessRequest, type Origin, pathOf, type Statement } from "./request.ts";
import { matches, reaches, statementsFor } from "./statements.ts";

/** A user with no rules and no groups, under a name that no user can have. */
const ANY_USER: Caller = { ...ANONYMOUS, kind: "user", id: "(any user)", name: "(any user)" };

const STRANGERS = [
  ["anyone", ANONYMOUS],
  ["signed-in", ANY_USER],
] as const;

/** The opening id of a policy statement. It hashes the text, since the index changes when another is removed. */
export function statementId(written: unknown): string {
  return `policy:${createHash("sha256").update(JSON.stringify(written)).digest("hex").slice(0, 8)}`;
}

export function prefixId(prefix: string): string {
  return `prefix:${prefix || "/"}`;
}

/** The name of the bucket setting that makes a public ACL or a mode's third digit ineffective, or null. */
export function blockingSetting({ config }: Bucket, grant: "acl" | "mode"): string | null {
  if (config.publicAccessBlock?.ignore_public_acls) return SWITCH_NAMES.ignore_public_acls;
  return grant === "acl" && ownerIsEnforced({ config }) ? "BucketOwnerEnforced" : null;
}

function statementsIn(bucket: Bucket, caller: Caller, effect: Statement["effect"]): Statement[] {
  return statementsFor(caller, { action: "s3:GetObject", bucket }).filter(
    (statement) =>
      statement.effect === effect &&
      statement.source.kind !== "built-in" &&
      reaches(statement, `${bucket.name}/`),
  );
}

type Scope = Pick<Opening, "id" | "where" | "conditional" | "blocked_by">;

/** What a grant applies to. Null for a policy statement whose conditions limit it to named users. */
function scopeOf(
  bucket: Bucket,
  { kind, name = "", index = 0 }: Statement["source"],
  policyIds: string[],
): Scope | null {
  const restriction = bucket.config.publicAccessBlock?.restrict_public_buckets
    ? SWITCH_NAMES.restrict_public_buckets
    : null;
  if (kind === "acl" || kind === "mode") {
    return {
      id: kind,
      where: [`${bucket.name}/*`],
      conditional: false,
      blocked_by: blockingSetting(bucket, kind),
    };
  }
  if (kind === "public-prefix") {
    return {
      id: prefixId(name),
      where: [`${bucket.name}/${name}*`],
      conditional: false,
      blocked_by: restriction,
    };
  }
  const statement = policyOf(bucket)[index];
  if (!statement || statement.conditions.some(({ limitedTo }) => limitedTo === "users")) return null;
  const { resources, notResource, conditions, isPublic } = statement;
  return {
    id: policyIds[index] ?? "",
    where: notResource ? [`all but ${resources.join(", ")}`] : resources,
    conditional: conditions.length > 0,
    blocked_by: isPublic ? restriction : null,
  };
}

/** The bucket's openings, including those that its settings block. Openings of single objects are not included. */
export function bucketOpenings(bucket: Bucket): Opening[] {
  const { publicAccessBlock, objectOwnership, ...config } = bucket.config;
  const unblocked = { ...bucket, config };
  const policyIds = config.policy ? writtenStatements(config.policy).map(statementId) : [];
  const openings: Opening[] = [];
  for (const [who, caller] of STRANGERS) {
    const bySource = Map.groupBy(statementsIn(unblocked, caller, "Allow"), ({ source }) => source);
    for (const [source, statements] of bySource) {
      const verbs = new Set(statements.flatMap(({ actions }) => actions.map(verbOf)));
      const can = VERBS.filter((verb) => verbs.has(verb));
      const scope = scopeOf(bucket, source, policyIds);
      // A grant to anyone also applies to signed-in users. List it again only if it gives them more.
      const isKnown = openings.some((known) => known.id === scope?.id && known.can.length === can.length);
      if (scope && can.length > 0 && !isKnown)
        openings.push({ ...scope, who, can, why: source.description, next: null });
    }
  }
  return openings;
}

/** Describes each policy statement that denies anonymous callers something in the bucket. */
export function describePublicDenials(bucket: Bucket): string[] {
  return [...new Set(statementsIn(bucket, ANONYMOUS, "Deny").map(({ source }) => source.description))];
}

type BucketRequest = AccessRequest & { bucket: Bucket };

/**
 * For a denied request: the policy statement whose conditions decide it, if a stranger could be allowed by
 * sending another Referer or coming from another address.
 */
function conditionalSourceOf(caller: Caller, request: BucketRequest): StatementSource | undefined {
  const conditionsOf = ({ source: { kind, index = 0 } }: Statement): Condition[] =>
    kind === "bucket-policy" ? (policyOf(request.bucket)[index]?.conditions ?? []) : [];
  const isConditional = (statement: Statement): boolean => conditionsOf(statement).length > 0;
  const applying = statementsFor(caller, request).filter(
    (statement) => statement.actions.includes(request.action) && matches(statement, pathOf(request)),
  );
  const denials = applying.filter(({ effect }) => effect === "Deny");
  const allows = applying.filter(
    (statement) =>
      statement.effect === "Allow" && !conditionsOf(statement).some(({ limitedTo }) => limitedTo === "users"),
  );
  if (allows.length === 0 || !denials.every(isConditional)) return undefined;
  return (allows.every(isConditional) ? allows[0] : denials[0])?.source;
}

/**
 * The widest group of strangers that may do one action, with the reason as the end of a sentence. Empty if none
 * may.
 */
function widestGrant(origin: Origin, request: BucketRequest): { who: Opening["who"]; why: string }[] {
  for (const [who, caller] of STRANGERS) {
    const { allowed, decidedBy } = decide(origin, caller, request);
    if (allowed) return [{ who, why: `by ${decidedBy?.description}` }];
    const conditional = conditionalSourceOf(caller, request);
    if (conditional) return [{ who, why: `depending on the conditions of ${conditional.description}` }];
  }
  return [];
}

/** Sentences that say whether and why strangers may read, write or delete the object that `read` asks for. */
export function publicReasons(origin: Origin, read: BucketRequest): string[] {
  const changes: [Verb, Action][] =
    read.versionId === undefined
      ? [
          ["write", "s3:PutObject"],
          ["delete", "s3:DeleteObject"],
        ]
      : [["delete", "s3:DeleteObjectVersion"]];
  const asked: [Verb, Action][] = [["read", read.action], ...changes];
  const grants = asked.flatMap(([verb, action]) =>
    widestGrant(origin, { ...read, action }).map((grant) => ({ verb, ...grant })),
  );
  return [...Map.groupBy(grants, ({ who, why }) => `${who} ${why}`).values()].flatMap((alike) =>
    alike
      .slice(0, 1)
      .map(({ who, why }) => `${whoCan({ who, can: alike.map(({ verb }) => verb) })} it, ${why}.`),
  );
}
