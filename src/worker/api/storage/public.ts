// Routes that report a bucket's openings (see access/openings.ts) and remove them.

import * as v from "valibot";
import { VERBS } from "../../../contract/actions.ts";
import {
  type Exposure,
  exposureOf,
  NO_AUTHENTICATION,
  type Opening,
  type PublicAccess,
  type PublicAccessBlock,
  PublicAccessChange,
} from "../../../contract/public.ts";
import { VarveError } from "../../../shared/errors.ts";
import {
  type Action,
  auditStep,
  authorize,
  blockingSetting,
  bucketOpenings,
  type Caller,
  describePublicDenials,
  maySeeStats,
  prefixId,
  rewritePolicy,
  statementId,
} from "../../access/index.ts";
import { combine, type Step, sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { bucketQuery, changeBucketSteps, sectionUnchanged } from "../../store/buckets.ts";
import type { Bucket } from "../../store/model.ts";
import {
  closeObjectsStep,
  OBJECT_GRANTS,
  type ObjectGrant,
  type OpenKey,
  objectGrantsQuery,
  openKeysQuery,
} from "../../store/open-objects.ts";
import { countParameter, type PathParameters, parseBody, parseQuery, toPage } from "../http.ts";
import { requireBucket, requireStats, signedInWithBucket } from "./bucket-checks.ts";

const Paging = v.object({ after: v.optional(v.string(), ""), limit: countParameter(20, 1000) });

const BLOCK_ALL: PublicAccessBlock = {
  block_public_acls: true,
  ignore_public_acls: true,
  block_public_policy: true,
  restrict_public_buckets: true,
};

const OBJECT_OPENINGS: Record<ObjectGrant, Pick<Opening, "who" | "can" | "why">> = {
  "public-acl": { who: "anyone", can: ["read"], why: "a public ACL on each of these objects" },
  "authenticated-acl": {
    who: "signed-in",
    can: ["read"],
    why: "the ACL authenticated-read on each of these objects",
  },
  "readable-mode": {
    who: "signed-in",
    can: ["read"],
    why: "the third digit of each of these objects' modes",
  },
  "writable-mode": {
    who: "signed-in",
    can: ["read", "write", "delete"],
    why: "the third digit of each of these objects' modes",
  },
};

function objectsId(grant: ObjectGrant): string {
  return `objects:${grant}`;
}

/** `keys` must have been read with `limit + 1`, to tell whether there are more. */
function objectOpening(bucket: Bucket, grant: ObjectGrant, keys: OpenKey[] = [], limit = 0): Opening {
  const { items, next } = toPage(keys, limit, ({ key }) => key);
  return {
    id: objectsId(grant),
    ...OBJECT_OPENINGS[grant],
    where: items.map(
      ({ key, isCurrent }) => `${bucket.name}/${key}${isCurrent ? "" : " (an earlier version)"}`,
    ),
    conditional: false,
    blocked_by: blockingSetting(bucket, grant.endsWith("acl") ? "acl" : "mode"),
    next,
  };
}

/** Every opening except the ACLs and modes of single objects. */
function generalOpenings({ runtime }: Exchange, bucket: Bucket): Opening[] {
  if (runtime.settings.authentication) return bucketOpenings(bucket);
  const everything: Opening = {
    id: NO_AUTHENTICATION,
    who: "anyone",
    can: [...VERBS],
    where: [`${bucket.name}/*`],
    why: "the setting VARVE_AUTHENTICATION=none",
    conditional: false,
    blocked_by: null,
    next: null,
  };
  return [everything, ...bucketOpenings(bucket)];
}

export function bucketExposure(
  exchange: Exchange,
  bucket: Bucket,
  grants: ObjectGrant[] = [],
): Exposure | null {
  return exposureOf([
    ...generalOpenings(exchange, bucket),
    ...grants.map((grant) => objectOpening(bucket, grant)),
  ]);
}

async function readPublicAccess(
  exchange: Exchange,
  caller: Caller,
  bucket: Bucket,
  { after, limit }: v.InferOutput<typeof Paging>,
): Promise<PublicAccess> {
  const openings = generalOpenings(exchange, bucket);
  const checksObjects = maySeeStats(exchange, caller, bucket);
  if (checksObjects) {
    const { grants, keys } = await exchange.runtime.db.read(
      combine({
        grants: objectGrantsQuery(sql`WHERE id = ${bucket.id}`),
        keys: openKeysQuery(bucket, after, limit + 1),
      }),
    );
    for (const grant of grants.get(bucket.id) ?? [])
      openings.push(objectOpening(bucket, grant, keys[grant], limit));
  }
  return {
    bucket: bucket.name,
    exposure: exposureOf(openings),
    openings,
    denials: describePublicDenials(bucket),
    objects_checked: checksObjects,
    block: bucket.config.publicAccessBlock ?? null,
  };
}

export async function getPublicAccess(
  exchange: Exchange,
  { bucket: name = "" }: PathParameters,
): Promise<PublicAccess> {
  const { caller, bucket } = await signedInWithBucket(exchange, name);
  authorize(exchange, caller, { action: "s3:GetBucketPolicyStatus", bucket });
  return readPublicAccess(exchange, caller, bucket, parseQuery(Paging, exchange));
}

/**
 * Removing a grant needs the action that sets it. For grants on objects that is s3:PutBucketPolicy, whose holder
 * could give themselves every right on objects anyway.
 */
function actionToRemove(id: string): Action {
  return id === "acl" || id === "mode" ? "s3:PutBucketAcl" : "s3:PutBucketPolicy";
}

function removalSteps(bucket: Bucket, ids: Set<string>): Step[] {
  if (ids.has(NO_AUTHENTICATION)) {
    throw new VarveError(
      "InvalidArgument",
      "Only the server's settings close that: unset VARVE_AUTHENTICATION.",
    );
  }
  const known = [...bucketOpenings(bucket).map(({ id }) => id), ...OBJECT_GRANTS.map(objectsId)];
  const unknown = [...ids].find((id) => !known.includes(id));
  if (unknown !== undefined)
    throw new VarveError("NoSuchEntity", `${bucket.name} has no opening ${unknown}.`);

  const { policy, publicPrefixes = [] } = bucket.config;
  const keptPolicy =
    policy && rewritePolicy(policy, (statement) => (ids.has(statementId(statement)) ? [] : [statement]));
  const keptPrefixes = publicPrefixes.filter((prefix) => !ids.has(prefixId(prefix)));
  return [
    sectionUnchanged(bucket, "policy"),
    sectionUnchanged(bucket, "publicPrefixes"),
    ...changeBucketSteps(bucket, {
      ownership: {
        ...(ids.has("acl") && { acl: "private" }),
        ...(ids.has("mode") && { mode: `${bucket.ownership.mode.slice(0, 2)}0` }),
      },
      config: { policy: keptPolicy, publicPrefixes: keptPrefixes.length > 0 ? keptPrefixes : null },
    }),
    ...OBJECT_GRANTS.filter((grant) => ids.has(objectsId(grant))).map((grant) =>
      closeObjectsStep(bucket, grant),
    ),
  ];
}

export async function changePublicAccess(
  exchange: Exchange,
  { bucket: name = "" }: PathParameters,
): Promise<PublicAccess> {
  const { caller, bucket, body } = await signedInWithBucket(exchange, name);
  authorize(exchange, caller, { action: "s3:GetBucketPolicyStatus", bucket });
  const paging = parseQuery(Paging, exchange);
  const change = parseBody(PublicAccessChange, body);
  const { block, remove } = change;
  if (block === undefined && remove.length === 0) {
    throw new VarveError("InvalidArgument", "Give block, or the ids of openings in remove.");
  }
  if (block !== undefined) authorize(exchange, caller, { action: "s3:PutBucketPublicAccessBlock", bucket });
  for (const action of new Set(remove.map(actionToRemove))) authorize(exchange, caller, { action, bucket });
  if (OBJECT_GRANTS.some((grant) => remove.includes(objectsId(grant))))
    requireStats(exchange, caller, bucket);

  const { db } = exchange.runtime;
  const publicAccessBlock = typeof block === "boolean" ? (block ? BLOCK_ALL : null) : block;
  await db.commit([
    ...changeBucketSteps(bucket, { config: { publicAccessBlock } }),
    ...(remove.length > 0 ? removalSteps(bucket, new Set(remove)) : []),
    auditStep(exchange, caller, { kind: "change", action: "bucket.public", target: name, detail: change }),
  ]);
  return readPublicAccess(exchange, caller, requireBucket(await db.read(bucketQuery(name)), name), paging);
}
