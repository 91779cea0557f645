// S3 Control is a separate AWS API, of which Varve serves the bucket tagging calls on the S3 endpoint. Its paths look
// like keys in a bucket named `v20180820`, so it is recognised by x-amz-account-id, which only its calls send.

import { addressOf, percentDecode } from "../core/address.ts";

const ROOT = "/v20180820/";
const TAGS_OF_BUCKET = /^\/v20180820\/tags\/arn:[\w-]+:s3:::([^/]+)$/;

/** The path of the tagging calls, as operation-table.ts writes it. */
export const CONTROL_PATH = `${ROOT}tags/arn`;

export function isControlCall({ url, headers }: Request): boolean {
  return headers.has("x-amz-account-id") && addressOf(url).rawPath.startsWith(ROOT);
}

/** Null for any call but those on a bucket's tags. The account id is ignored: a deployment has only one account. */
export function bucketInControlPath(rawPath: string): string | null {
  return TAGS_OF_BUCKET.exec(percentDecode(rawPath))?.[1] ?? null;
}
