// The extra permissions that Object Lock requires of uploads, deletes and reads.

import type { VarveError } from "../../shared/errors.ts";
import { type AccessRequest, audit, authorize } from "../access/index.ts";
import { lockNotEnabled, protectedByLock } from "../store/locks.ts";
import type { Version } from "../store/model.ts";
import type { LockChange } from "../store/retention.ts";
import { saysTrue } from "./fields.ts";
import { legalHoldHeaders, retentionHeaders } from "./headers/lock.ts";
import type { BucketCall, Call } from "./operation.ts";
import { type BucketAccess, mayAlso } from "./permissions.ts";

/** The lock that an upload asks for. Throws if the bucket has no Object Lock or the caller may not set it. */
export function newObjectLock({ exchange, caller, bucket, access }: BucketCall): LockChange | undefined {
  const { lock } = access;
  if (!lock) return undefined;
  if (!bucket.objectLock) throw lockNotEnabled(bucket);
  if (lock.retention) authorize(exchange, caller, { ...access, action: "s3:PutObjectRetention" });
  if (lock.legalHold) authorize(exchange, caller, { ...access, action: "s3:PutObjectLegalHold" });
  return lock;
}

/** A bypass needs both the header and the permission. The header alone is no error: some clients always send it. */
export function bypassesGovernance(call: Call, access: BucketAccess): boolean {
  const isAsked = access.bucket.objectLock && saysTrue(call.headers, "x-amz-bypass-governance-retention");
  return isAsked === true && mayAlso(call, access, "s3:BypassGovernanceRetention");
}

/** The error for a change that Object Lock forbids. Like any other denial, it is written to the audit log. */
export function lockRefusal(
  { exchange, caller, bucketName }: Call,
  { action, key, versionId }: AccessRequest,
): VarveError {
  const detail = { denied_by: "Object Lock", version_id: versionId };
  audit(exchange, caller, { kind: "denial", action, target: `${bucketName}/${key}`, detail });
  return protectedByLock();
}

/** The retention and the legal hold, each only if the caller has the permission to read it. */
export function lockHeaders(call: BucketCall, { retention, legalHold }: Version): Record<string, string> {
  const { access } = call;
  return {
    ...(retention && mayAlso(call, access, "s3:GetObjectRetention") && retentionHeaders(retention)),
    ...(legalHold !== undefined &&
      mayAlso(call, access, "s3:GetObjectLegalHold") &&
      legalHoldHeaders(legalHold)),
  };
}
