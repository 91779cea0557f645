// Translates an S3 request into an `AccessRequest`, which the evaluator in access/ allows or denies.

import { VarveError } from "../../shared/errors.ts";
import { type AccessRequest, type Action, type Caller, decide } from "../access/index.ts";
import type { Bucket } from "../store/model.ts";
import type { S3Request } from "./request.ts";

export type BucketAccess = AccessRequest & { bucket: Bucket };

/** What a permission depends on besides its action and its bucket: the key, the object, its tags and so on. */
export type AccessContext = Partial<Omit<AccessRequest, "action" | "bucket">>;

/** A request that names a version id needs a different permission. */
const ON_A_VERSION: Partial<Record<Action, Action>> = {
  "s3:DeleteObject": "s3:DeleteObjectVersion",
  "s3:DeleteObjectTagging": "s3:DeleteObjectVersionTagging",
  "s3:GetObject": "s3:GetObjectVersion",
  "s3:GetObjectAcl": "s3:GetObjectVersionAcl",
  "s3:GetObjectAttributes": "s3:GetObjectVersionAttributes",
  "s3:GetObjectTagging": "s3:GetObjectVersionTagging",
  "s3:PutObjectAcl": "s3:PutObjectVersionAcl",
  "s3:PutObjectTagging": "s3:PutObjectVersionTagging",
};

function actionOn(action: Action, versionId: string | undefined): Action {
  return versionId === undefined ? action : (ON_A_VERSION[action] ?? action);
}

export function accessTo(
  request: S3Request,
  action: Action,
  bucket: Bucket,
  context: AccessContext,
): BucketAccess {
  return { headers: request.headers, ...context, action: actionOn(action, context.versionId), bucket };
}

/** Whether the caller may also do `action` to the same resource. Unlike `authorize`, it does not audit a denial. */
export function mayAlso(
  { exchange, caller }: S3Request & { caller: Caller },
  access: AccessRequest,
  action: Action,
): boolean {
  return decide(exchange, caller, { ...access, action: actionOn(action, access.versionId) }).allowed;
}

export function checkExpectedOwner({ ownership }: Bucket, expected: string | undefined): void {
  if (expected === undefined || expected === ownership.owner.id) return;
  throw new VarveError("AccessDenied", "Access Denied: the bucket does not have the expected owner.");
}
