// Features that cannot be turned on. Tools read them all from every bucket, and get AWS's answer for "off".

import type { ErrorCode } from "../../../shared/errors.ts";
import type { Action } from "../../access/index.ts";
import { bucketOperation, type Operation } from "../operation.ts";
import { rootElement, type XmlFields, xmlResponse } from "../xml/write.ts";
import { notConfigured } from "./configuration.ts";

function answering(action: Action, root: string, fields: XmlFields = {}): Operation {
  return bucketOperation({ action, run: () => xmlResponse(rootElement(root, fields)) });
}

function lacking(action: Action, code: ErrorCode, what: string): Operation {
  return bucketOperation({ action, run: ({ bucket }) => Promise.reject(notConfigured(bucket, code, what)) });
}

export const accelerate = answering("s3:GetAccelerateConfiguration", "AccelerateConfiguration");
export const logging = answering("s3:GetBucketLogging", "BucketLoggingStatus");
export const requestPayment = answering("s3:GetBucketRequestPayment", "RequestPaymentConfiguration", {
  Payer: "BucketOwner",
});
export const website = lacking("s3:GetBucketWebsite", "NoSuchWebsiteConfiguration", "website configuration");
