// S3 Control is a second API, which shares the endpoint here. Its paths are also those of a bucket named
// `v20180820`, so it is told by a header that all its calls have and no S3 call has.

import { addressOf, percentDecode } from "../core/address.ts";

const ROOT = "/v20180820/";
const TAGS_OF_BUCKET = /^\/v20180820\/tags\/arn:[\w-]+:s3:::([^/]+)$/;

/** How the table of operations spells the path of the tag calls. */
export const CONTROL_PATH = `${ROOT}tags/arn`;

export function isControlCall({ url, headers }: Request): boolean {
  return headers.has("x-amz-account-id") && addressOf(url).rawPath.startsWith(ROOT);
}

/** Null for a call that is not about a bucket's tags. The account is not looked at: a deployment is one. */
export function bucketInControlPath(rawPath: string): string | null {
  return TAGS_OF_BUCKET.exec(percentDecode(rawPath))?.[1] ?? null;
}
