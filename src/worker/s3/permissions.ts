// Puts an S3 request in the evaluator's terms.

import { VarveError } from "../../shared/errors.ts";
import type { Caller } from "../access/index.ts";
import { type AccessRequest, type Action, decide } from "../access/index.ts";
import type { Bucket } from "../store/model.ts";
import type { S3Request } from "./request.ts";

export type BucketAccess = AccessRequest & { bucket: Bucket };

/** To name a version takes a permission of its own. */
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
  about: Partial<Omit<AccessRequest, "action" | "bucket">>,
): BucketAccess {
  return { headers: request.headers, ...about, action: actionOn(action, about.versionId), bucket };
}

/** Whether the caller may also do `action` to what `access` is about. A no is not audited. */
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
