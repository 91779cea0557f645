// Saves a change to a bucket's settings, for the operations that make one. The permission has been checked already.
// Behind the update, the trigger `lock_kept` refuses to turn Object Lock off, and `journal_*` log the change.

import { type ErrorCode, VarveError } from "../../../shared/errors.ts";
import { auditStep } from "../../access/index.ts";
import type { Guard } from "../../core/database.ts";
import { type BucketChange, changeBucketSteps } from "../../store/buckets.ts";
import type { Bucket } from "../../store/model.ts";
import type { BucketCall } from "../operation.ts";
import { warningHeaders } from "../warnings.ts";

export function notConfigured(bucket: Bucket, code: ErrorCode, what: string): VarveError {
  return new VarveError(code, `The bucket has no ${what}.`, { details: { BucketName: bucket.name } });
}

/** The change and its entry in the audit log are one commit. */
export async function saveBucket(
  call: BucketCall,
  change: BucketChange,
  guards: Guard[] = [],
): Promise<void> {
  const { exchange, caller, runtime, bucket, access } = call;
  const event = {
    kind: "change",
    action: access.action,
    target: bucket.name,
    detail: { ...change },
  } as const;
  await runtime.db.commit([
    ...guards,
    ...changeBucketSteps(bucket, change),
    auditStep(exchange, caller, event),
  ]);
}

export async function saveConfig(
  call: BucketCall,
  config: BucketChange["config"],
  status: 200 | 204,
  headers: Record<string, string> = {},
): Promise<Response> {
  await saveBucket(call, { config });
  return new Response(null, { status, headers: { ...headers, ...warningHeaders(config) } });
}
