// Refuses headers that ask for a feature that Varve lacks. If they were ignored, the client would believe it had it.

import { notImplemented } from "../errors.ts";
import type { Fields } from "../fields.ts";
import { ENCRYPTION_HEADER } from "./attributes.ts";
import { LOCK_HEADERS } from "./lock.ts";

export const ENCRYPTION_ADVICE = "Ask for AES256, and set VARVE_ENCRYPTION_KEY on the server.";

const REFUSED: [names: RegExp, feature: string, advice?: string][] = [
  [/^x-amz-(copy-source-)?server-side-encryption-customer-/, "customer-provided keys", ENCRYPTION_ADVICE],
  [/^x-amz-server-side-encryption-(aws-kms-key-id|context)$/, "KMS keys", ENCRYPTION_ADVICE],
  [/^x-amz-grant-/, "grants to single users", "Use a canned ACL, a group or a bucket policy."],
  [/^x-amz-object-lock-/, "this kind of lock"],
  [/^x-amz-write-offset-bytes$/, "appending to an object"],
  [/^x-amz-mfa$/, "MFA Delete"],
];

export function refuseUnsupportedHeaders(headers: Fields): void {
  for (const name of headers.keys()) {
    const refused = !LOCK_HEADERS.includes(name) && REFUSED.find(([names]) => names.test(name));
    if (refused) throw notImplemented(`${refused[1]} (${name})`, refused[2]);
  }
  if (headers.get(ENCRYPTION_HEADER)?.startsWith("aws:kms"))
    throw notImplemented("KMS keys", ENCRYPTION_ADVICE);
}
