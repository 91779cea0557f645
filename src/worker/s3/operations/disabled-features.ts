// Bucket features that Varve does not have. Tools such as Terraform read them from every bucket, so each GET gives
// AWS's answer for a feature that is off.

import type { ErrorCode } from "../../../shared/errors.ts";
import type { Action } from "../../access/index.ts";
import { bucketOperation, type Operation } from "../operation.ts";
import { rootElement, type XmlFields, xmlResponse } from "../xml/write.ts";
import { notConfigured } from "./configuration.ts";

function fixedAnswer(action: Action, root: string, fields: XmlFields = {}): Operation {
  return bucketOperation({ action, run: () => xmlResponse(rootElement(root, fields)) });
}

function neverConfigured(action: Action, code: ErrorCode, what: string): Operation {
  return bucketOperation({ action, run: ({ bucket }) => Promise.reject(notConfigured(bucket, code, what)) });
}

export const accelerate = fixedAnswer("s3:GetAccelerateConfiguration", "AccelerateConfiguration");
export const logging = fixedAnswer("s3:GetBucketLogging", "BucketLoggingStatus");
export const requestPayment = fixedAnswer("s3:GetBucketRequestPayment", "RequestPaymentConfiguration", {
  Payer: "BucketOwner",
});
export const website = neverConfigured(
  "s3:GetBucketWebsite",
  "NoSuchWebsiteConfiguration",
  "website configuration",
);
