// Canned ACLs on buckets and objects. An XML list of grants is accepted only if it equals a canned ACL.

import { VarveError } from "../../../shared/errors.ts";
import {
  aclsAreOff,
  audit,
  authorizeModeChange,
  changedOwnership,
  checkObjectAcl,
  decide,
  ownerIsEnforced,
  ownershipInForce,
  refuseBlockedGrants,
  withEnforcedOwner,
} from "../../access/index.ts";
import type { CannedAcl, Owner, Ownership, Version } from "../../store/model.ts";
import { changeVersion } from "../../store/versions.ts";
import { readOptionalXml } from "../body.ts";
import { notImplemented } from "../errors.ts";
import { objectOperation, requireObject, versionLookup, versionNameOf } from "../existing-object.ts";
import { versionHeaders } from "../headers/version.ts";
import { addressedBucket, type BucketCall, bucketOperation, customOperation } from "../operation.ts";
import { CANNED_ACLS, cannedAclFrom, modeChangeFrom, ownerFields, ownershipHeaders } from "../ownership.ts";
import { accessTo, mayAlso } from "../permissions.ts";
import type { XmlNode } from "../xml/read.ts";
import { rootElement, type XmlFields, xmlResponse } from "../xml/write.ts";
import { saveBucket } from "./configuration.ts";

const ALL_USERS = "http://acs.amazonaws.com/groups/global/AllUsers";
const AUTHENTICATED_USERS = "http://acs.amazonaws.com/groups/global/AuthenticatedUsers";

/** A grantee is a user, or a group's URI. */
type Grant = [permission: string, grantee: Owner | string];

function grantsOf(acl: CannedAcl, owner: Owner, bucketOwner: Owner): Grant[] {
  const toBucketOwner = (permission: string): Grant[] =>
    bucketOwner.id === owner.id ? [] : [[permission, bucketOwner]];
  const others: Record<CannedAcl, Grant[]> = {
    private: [],
    "public-read": [["READ", ALL_USERS]],
    "public-read-write": [
      ["READ", ALL_USERS],
      ["WRITE", ALL_USERS],
    ],
    "authenticated-read": [["READ", AUTHENTICATED_USERS]],
    "bucket-owner-read": toBucketOwner("READ"),
    "bucket-owner-full-control": toBucketOwner("FULL_CONTROL"),
  };
  return [...others[acl], ["FULL_CONTROL", owner]];
}

function grantFields([Permission, grantee]: Grant): XmlFields {
  const who =
    typeof grantee === "string"
      ? { "@xsi:type": "Group", URI: grantee }
      : { "@xsi:type": "CanonicalUser", ...ownerFields(grantee) };
  return { Grantee: { "@xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance", ...who }, Permission };
}

/** As on AWS, grants that a public access block or the ownership controls override are not shown. */
function aclElement({ bucket }: BucketCall, ownership: Ownership): string {
  const { acl, owner } = ownershipInForce(bucket, ownership);
  return rootElement("AccessControlPolicy", {
    Owner: ownerFields(owner),
    AccessControlList: { Grant: grantsOf(acl, owner, bucket.ownership.owner).map(grantFields) },
  });
}

/** A string that is the same for equal sets of grants, in any order. */
function canonicalGrants(grants: readonly Grant[]): string {
  const lines = grants.map(([permission, who]) => `${permission} ${typeof who === "string" ? who : who.id}`);
  return [...new Set(lines)].sort().join("\n");
}

function cannedAclIn(root: XmlNode, owner: Owner, bucketOwner: Owner): CannedAcl {
  const grants = (root.optional("AccessControlList")?.all("Grant") ?? []).map((grant): Grant => {
    const grantee = grant.required("Grantee");
    return [
      grant.required("Permission").word(),
      (grantee.optional("URI") ?? grantee.optional("ID"))?.word() ?? "",
    ];
  });
  const acl = CANNED_ACLS.find(
    (canned) => canonicalGrants(grantsOf(canned, owner, bucketOwner)) === canonicalGrants(grants),
  );
  if (acl) return acl;
  throw notImplemented(
    "grants beyond those of a canned ACL",
    "Use a canned ACL, a group or a bucket policy.",
  );
}

/** Undefined when the request changes only the mode or the group. */
async function requestedAcl(
  call: BucketCall,
  ownership: Ownership,
  changesMode: boolean,
): Promise<CannedAcl | undefined> {
  const { owner } = withEnforcedOwner(call.bucket, ownership);
  const canned = cannedAclFrom(call.headers);
  const root = await readOptionalXml(call, "AccessControlPolicy");
  if (root && canned)
    throw new VarveError("InvalidRequest", "Send either x-amz-acl or a document, not both.");
  if (root) return cannedAclIn(root, owner, call.bucket.ownership.owner);
  if (canned || changesMode) return canned;
  throw new VarveError("MalformedACLError", "Send x-amz-acl, or an AccessControlPolicy document.");
}

export const getBucketAcl = bucketOperation({
  action: "s3:GetBucketAcl",
  run: (call) => xmlResponse(aclElement(call, call.bucket.ownership), ownershipHeaders(call)),
});

export const putBucketAcl = bucketOperation({
  action: "s3:PutBucketAcl",
  async run(call): Promise<Response> {
    const change = modeChangeFrom(call, call.access);
    const acl = await requestedAcl(call, call.bucket.ownership, change !== null);
    if (acl && ownerIsEnforced(call.bucket)) throw aclsAreOff(call.bucket, "Use a bucket policy.");
    refuseBlockedGrants(call.bucket, { acl });
    await saveBucket(call, { ownership: { ...change, acl } });
    return new Response(null);
  },
});

export const getObjectAcl = objectOperation({
  action: "s3:GetObjectAcl",
  lookup: versionLookup,
  run: (call, { version }) =>
    xmlResponse(aclElement(call, version.ownership), {
      ...versionHeaders(call.bucket, version),
      ...ownershipHeaders(call, version),
    }),
});

/**
 * Whether the request only sets a private object to private, and no policy statement decides it. `s3cmd cp` sends
 * that after every copy. It changes nothing, so the permission to write the object is enough.
 */
async function onlyConfirmsPrivacy(call: BucketCall, { ownership }: Version): Promise<boolean> {
  const { exchange, caller, access, headers } = call;
  const asksMore = [...headers.keys()].some((name) => /^x-(amz-acl|varve-)/.test(name));
  if (asksMore || ownership.acl !== "private" || decide(exchange, caller, access).decidedBy) return false;
  return mayAlso(call, access, "s3:PutObject") && (await requestedAcl(call, ownership, true)) === "private";
}

async function changeObjectAcl(call: BucketCall, version: Version): Promise<void> {
  const { exchange, caller, runtime, bucket, access } = call;
  const change = modeChangeFrom(call, access);
  if (change) authorizeModeChange(exchange, caller, access);
  const acl = await requestedAcl(call, version.ownership, change !== null);
  checkObjectAcl(exchange, caller, access, acl);
  const ownership = { ...(change && changedOwnership(bucket, version.ownership, change)), acl };
  await changeVersion(runtime, bucket, version, { ownership });
  const target = `${bucket.name}/${version.key}`;
  audit(exchange, caller, { kind: "change", action: access.action, target, detail: { ...change, acl } });
}

export const putObjectAcl = customOperation(
  "s3:PutObjectAcl",
  (request) => versionLookup(request),
  async (addressed, foundBucket, lookedUp) => {
    const bucket = addressedBucket(addressed, foundBucket);
    const object = "object" in lookedUp ? lookedUp.object.version : null;
    const access = accessTo(addressed, "s3:PutObjectAcl", bucket, { ...versionNameOf(addressed), object });
    const call = { ...addressed, bucket, access };
    const confirmed = object && (await onlyConfirmsPrivacy(call, object)) ? object : null;
    const version = confirmed ?? requireObject(call, access, lookedUp).version;
    if (!confirmed) await changeObjectAcl(call, version);
    return new Response(null, { headers: versionHeaders(bucket, version) });
  },
);
