// Turns decisions into refusals, and records each refusal.

import { VarveError } from "../../shared/errors.ts";
import type { Exchange } from "../core/exchange.ts";
import type { Bucket, CannedAcl, Ownership } from "../store/model.ts";
import { verbOf } from "./actions.ts";
import { audit } from "./audit.ts";
import type { Caller } from "./caller.ts";
import {
  aclsAreOff,
  isPublicAcl,
  ownerIsEnforced,
  ownershipInForce,
  refuseBlockedGrants,
} from "./controls.ts";
import { type Decision, decide } from "./evaluate.ts";
import { type AccessRequest, pathOf } from "./request.ts";
import { statementsFor } from "./statements.ts";
import { type ListingRequest, maySeeKey, Visibility } from "./visibility.ts";

/** Records the denial. The message is the same whether or not the object exists. */
export function refusal(
  exchange: Exchange,
  caller: Caller,
  request: AccessRequest,
  decision: Decision,
): VarveError {
  const { action } = request;
  const target = pathOf(request);
  const deniedBy = decision.decidedBy?.description;
  audit(exchange, caller, { kind: "denial", action, target, detail: { denied_by: deniedBy ?? "default" } });
  if (caller.kind === "anonymous") return new VarveError("AccessDenied", "Access Denied");
  const where = target && ` on ${target}`;
  return new VarveError("AccessDenied", `Access Denied: ${caller.name} is not allowed ${action}${where}.`);
}

/**
 * Throws `AccessDenied` unless the request is allowed. A read of a missing object also passes if a listing
 * would show that it is missing, so that the answer is 404 for those who could know and 403 for the rest.
 */
export function authorize(exchange: Exchange, caller: Caller, request: AccessRequest): void {
  const decision = decide(exchange, caller, request);
  if (decision.allowed) return;
  const { action, bucket, key = "", object } = request;
  const readsNothing = object === null && verbOf(action) === "read" && decision.decidedBy === null;
  if (readsNothing && typeof bucket === "object" && maySeeKey(exchange, caller, bucket, key)) return;
  throw refusal(exchange, caller, request, decision);
}

/**
 * `request` is for setting an ACL, which a mode or a group takes too. Having uploaded the object does not count
 * here: a guest could otherwise give themselves a right to write that outlasts the invitation.
 */
export function authorizeModeChange(exchange: Exchange, caller: Caller, request: AccessRequest): void {
  const { object } = request;
  const unearned = object?.ownership.inherited && {
    ...object,
    ownership: { ...object.ownership, mode: "000" },
  };
  authorize(exchange, caller, { ...request, object: unearned || object });
}

/**
 * For requests that can be judged only once their body is read. An anonymous caller to whom the bucket allows
 * nothing of the kind is refused before that, or anyone could tie up memory by sending bodies slowly.
 */
export function refuseHopeless(exchange: Exchange, caller: Caller, request: AccessRequest): void {
  if (caller.kind !== "anonymous") return;
  const verb = verbOf(request.action);
  const hasHope = statementsFor(caller, request).some(
    ({ effect, actions }) => effect === "Allow" && actions.some((action) => verbOf(action) === verb),
  );
  if (!hasHope) throw refusal(exchange, caller, request, { allowed: false, decidedBy: null });
}

export function requireAdmin(exchange: Exchange, caller: Caller): void {
  authorize(exchange, caller, { action: "varve:Admin" });
}

/** `key` is the listing's prefix. The answer goes to one of the `listVisible` functions. */
export function authorizeListing(exchange: Exchange, caller: Caller, request: ListingRequest): Visibility {
  authorize(exchange, caller, request);
  return new Visibility(exchange, caller, request);
}

export function newBucketOwnership({ id, name }: Caller, acl: CannedAcl = "private"): Ownership {
  return { owner: { id, name }, group: null, mode: "700", acl };
}

/**
 * What an uploader keeps of its object. Rules and modes say all that they mean, so they add nothing: a key
 * that may only write cannot read back, and one that is cut off keeps nothing. As on AWS, a guest of a bucket
 * policy can read its upload, and a guest of an ACL controls it.
 */
function uploaderDigit({ decidedBy }: Decision): string {
  if (decidedBy?.kind === "acl") return "6";
  return decidedBy?.kind === "bucket-policy" ? "4" : "0";
}

/**
 * For an ACL that an allowed request gives an object. Where ACLs are off, those pass that ask for nothing.
 * Many clients always send `private`, which asks for something only from a guest: to keep the object.
 */
export function checkObjectAcl(
  exchange: Exchange,
  caller: Caller,
  request: AccessRequest & { bucket: Bucket },
  acl: CannedAcl | undefined,
): void {
  const { bucket } = request;
  refuseBlockedGrants(bucket, { acl });
  if (!ownerIsEnforced(bucket) || acl === undefined || acl === "bucket-owner-full-control") return;
  if (acl === "private" && uploaderDigit(decide(exchange, caller, request)) === "0") return;
  throw aclsAreOff(bucket, "Send no ACL, or bucket-owner-full-control.");
}

function goesToBucketOwner(bucket: Bucket, acl: CannedAcl): boolean {
  const isPreferred = bucket.config.objectOwnership === "BucketOwnerPreferred";
  return ownerIsEnforced(bucket) || (isPreferred && acl === "bucket-owner-full-control");
}

/**
 * The ownership of an object that an allowed `s3:PutObject` request makes. An ACL that opens it to others
 * needs `s3:PutObjectAcl` too, and is refused with `AccessDenied` without it.
 */
export function ownershipFor(
  exchange: Exchange,
  caller: Caller,
  request: AccessRequest & { bucket: Bucket },
  askedAcl?: CannedAcl,
): Ownership {
  checkObjectAcl(exchange, caller, request, askedAcl);
  const { bucket } = request;
  const acl = askedAcl ?? "private";
  const replaced = request.object?.ownership;
  const holder = goesToBucketOwner(bucket, acl)
    ? { owner: bucket.ownership.owner, mode: "000" }
    : {
        owner: { id: caller.id, name: caller.name },
        mode: `${uploaderDigit(decide(exchange, caller, request))}00`,
      };
  // As with a file, writing over an object that has its own mode leaves its owner, group and mode.
  const ownership: Ownership =
    replaced && !replaced.inherited ? { ...replaced, acl } : { ...holder, group: null, acl, inherited: true };
  if (!isPublicAcl(acl)) return ownership;
  const sharing: AccessRequest = { ...request, action: "s3:PutObjectAcl", object: { ownership, tags: [] } };
  const mayShare = decide(exchange, caller, sharing);
  const isOpenBucket =
    mayShare.decidedBy === null && ownershipInForce(bucket, bucket.ownership).acl === "public-read-write";
  if (mayShare.allowed || isOpenBucket) return ownership;
  throw refusal(exchange, caller, sharing, mayShare);
}
