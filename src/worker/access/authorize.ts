// The checks that operations call. Each asks the evaluator, and on a denial writes an audit entry and throws
// `AccessDenied`. Also works out who owns a new bucket or object.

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

/** Audits a denial and returns its error. The message does not reveal whether the object exists. */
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
 * Throws `AccessDenied` unless the request is allowed. A read of a missing object also passes if the caller may
 * list that key. So, as on AWS, those who could find out that it is missing get 404, and the rest get 403.
 */
export function authorize(exchange: Exchange, caller: Caller, request: AccessRequest): void {
  const decision = decide(exchange, caller, request);
  if (decision.allowed) return;
  const { action, bucket, key = "", object } = request;
  const readsMissingObject = object === null && verbOf(action) === "read" && decision.decidedBy === null;
  if (readsMissingObject && typeof bucket === "object" && maySeeKey(exchange, caller, bucket, key)) return;
  throw refusal(exchange, caller, request, decision);
}

/**
 * Authorises a change of mode or group, which needs the same action as setting an ACL. The rights that the caller
 * got only by uploading the object are ignored. Otherwise someone whom an ACL let upload could give themselves
 * write access that remains after the ACL is removed.
 */
export function authorizeModeChange(exchange: Exchange, caller: Caller, request: AccessRequest): void {
  const { object } = request;
  const withoutUploaderRights = object?.ownership.inherited && {
    ...object,
    ownership: { ...object.ownership, mode: "000" },
  };
  authorize(exchange, caller, { ...request, object: withoutUploaderRights || object });
}

/**
 * An early check for requests that can be authorised only once their body is read. It refuses an anonymous caller
 * if no statement allows them any action of that verb. Otherwise anyone could tie up memory by sending bodies
 * slowly.
 */
export function refuseAnonymousEarly(exchange: Exchange, caller: Caller, request: AccessRequest): void {
  if (caller.kind !== "anonymous") return;
  const verb = verbOf(request.action);
  const mightBeAllowed = statementsFor(caller, request).some(
    ({ effect, actions }) => effect === "Allow" && actions.some((action) => verbOf(action) === verb),
  );
  if (!mightBeAllowed) throw refusal(exchange, caller, request, { allowed: false, decidedBy: null });
}

export function requireAdmin(exchange: Exchange, caller: Caller): void {
  authorize(exchange, caller, { action: "varve:Admin" });
}

/** `request.key` is the listing's prefix. Pass the result to a function of listing.ts, such as `listVisibleKeys`. */
export function authorizeListing(exchange: Exchange, caller: Caller, request: ListingRequest): Visibility {
  authorize(exchange, caller, request);
  return new Visibility(exchange, caller, request);
}

export function newBucketOwnership({ id, name }: Caller, acl: CannedAcl = "private"): Ownership {
  return { owner: { id, name }, group: null, mode: "700", acl };
}

/**
 * The owner's digit in the mode of a new object, which depends on what allowed the upload. After a rule or a mode
 * it is 0, so a write-only key cannot read its uploads, and a user who loses the rule keeps no access. As on AWS,
 * an uploader whom a bucket policy allowed may read the object (4), and one whom an ACL allowed controls it (6).
 */
function uploaderDigit({ decidedBy }: Decision): string {
  if (decidedBy?.kind === "acl") return "6";
  return decidedBy?.kind === "bucket-policy" ? "4" : "0";
}

/**
 * Checks the ACL that an allowed request gives an object. With ACLs turned off (`BucketOwnerEnforced`), only ACLs
 * that change nothing pass. Many clients always send `private`, so that passes too, unless the uploader would
 * otherwise have kept rights to the object (see `uploaderDigit`).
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
 * The ownership of the object that an allowed `s3:PutObject` request creates. A public ACL also needs
 * `s3:PutObjectAcl` or a `public-read-write` bucket, or this throws `AccessDenied`.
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
  // As in a file system, overwriting an object that has its own mode keeps its owner, group and mode.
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
