// The protocol's stated limits, each at or above AWS's. docs/limits.md lists them for users.

import { GiB, KiB, MiB } from "../core/bytes.ts";

export const MAX_KEY_BYTES = 1024;
/** Names and values together, without `x-amz-meta-`. */
export const MAX_METADATA_BYTES = 2 * KiB;
export const MAX_STORED_HEADER_BYTES = 8 * KiB;

export const MAX_OBJECT_TAGS = 10;
export const MAX_BUCKET_TAGS = 50;
export const MAX_TAG_KEY_LENGTH = 128;
export const MAX_TAG_VALUE_LENGTH = 256;

/** One PUT, form, part or copy. */
export const MAX_UPLOAD_BYTES = 5 * GiB;
export const MIN_PART_BYTES = 5 * MiB;
export const MAX_PARTS = 10_000;

export const MAX_PAGE_ENTRIES = 1000;
export const MAX_PAGE_BUCKETS = 10_000;
export const MAX_DELETE_KEYS = 1000;

export const MAX_CORS_RULES = 100;
export const MAX_LIFECYCLE_RULES = 1000;
export const MAX_REPLICATION_RULES = 100;
export const MAX_RULE_ID_LENGTH = 255;

/** DeleteObjects and CompleteMultipartUpload. */
export const MAX_LIST_BODY_BYTES = 4 * MiB;
/** Lifecycle rules share their bucket's D1 row, which holds 2 MB. */
export const MAX_LIFECYCLE_BODY_BYTES = MiB;
/** Every other document. */
export const MAX_BODY_BYTES = 128 * KiB;
export const MAX_XML_DEPTH = 32;
/** Opening and closing tags. 10,000 parts with checksums have 80,000. */
export const MAX_XML_TAGS = 150_000;

/** Everything in a form that comes before its file. */
export const MAX_FORM_FIELD_BYTES = 64 * KiB;
