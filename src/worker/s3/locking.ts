// The permissions that Object Lock adds to operations which are about something else.

import type { VarveError } from "../../shared/errors.ts";
import { type AccessRequest, audit, authorize } from "../access/index.ts";
import { lockNotEnabled, protectedByLock } from "../store/locks.ts";
import type { Version } from "../store/model.ts";
import type { LockChange } from "../store/retention.ts";
import { legalHoldHeaders, retentionHeaders, saysTrue } from "./headers/lock.ts";
import type { BucketCall, Call } from "./operation.ts";
import { type BucketAccess, mayAlso } from "./permissions.ts";

/** The lock that an upload asks for, if the caller may set it. */
export function newObjectLock({ exchange, caller, bucket, access }: BucketCall): LockChange | undefined {
  const { lock } = access;
  if (!lock) return undefined;
  if (!bucket.objectLock) throw lockNotEnabled(bucket);
  if (lock.retention) authorize(exchange, caller, { ...access, action: "s3:PutObjectRetention" });
  if (lock.legalHold) authorize(exchange, caller, { ...access, action: "s3:PutObjectLegalHold" });
  return lock;
}

/** It takes both the header and the permission. The header alone does no harm: some clients always send it. */
export function bypasses(call: Call, access: BucketAccess): boolean {
  const isAsked = access.bucket.objectLock && saysTrue(call.headers, "x-amz-bypass-governance-retention");
  return isAsked === true && mayAlso(call, access, "s3:BypassGovernanceRetention");
}

/** Records the denial, as `refusal` does for one by the evaluator. */
export function lockRefusal(
  { exchange, caller, bucketName }: Call,
  { action, key, versionId }: AccessRequest,
): VarveError {
  const detail = { denied_by: "Object Lock", version_id: versionId };
  audit(exchange, caller, { kind: "denial", action, target: `${bucketName}/${key}`, detail });
  return protectedByLock();
}

/** Each part of a lock is shown only to those who may ask for it. */
export function lockHeaders(call: BucketCall, { retention, legalHold }: Version): Record<string, string> {
  const { access } = call;
  return {
    ...(retention && mayAlso(call, access, "s3:GetObjectRetention") && retentionHeaders(retention)),
    ...(legalHold !== undefined &&
      mayAlso(call, access, "s3:GetObjectLegalHold") &&
      legalHoldHeaders(legalHold)),
  };
}
