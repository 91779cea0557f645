// Warnings about bucket settings that are valid but probably a mistake.

import {
  headerWarnings,
  keepWarnings,
  originWarnings,
  prefixWarnings,
} from "../../contract/setting-warnings.ts";
import type { BucketChange } from "../store/buckets.ts";

/** A thousand lifecycle rules may all have the same fault. */
const MAX_WARNINGS = 20;
const MAX_HEADER_LENGTH = 2000;

/** For a bucket's configuration, or a change to it. */
export function warningsAbout({
  cors,
  lifecycle,
  keepNewest,
  publicPrefixes,
  replication,
}: BucketChange["config"] = {}): string[] {
  const warnings = [
    ...prefixWarnings("public", publicPrefixes ?? []),
    ...originWarnings(cors?.flatMap((rule) => rule.allowedOrigins) ?? []),
    ...headerWarnings(cors?.flatMap((rule) => rule.allowedHeaders) ?? []),
    ...prefixWarnings("replication", replication?.rules.map((rule) => rule.prefix ?? "") ?? []),
    ...prefixWarnings("lifecycle", lifecycle?.rules.map((rule) => rule.prefix ?? "") ?? []),
    ...keepWarnings(keepNewest ?? []),
  ];
  return [...new Set(warnings)].slice(0, MAX_WARNINGS);
}

/** S3's responses have no element for a warning, so it goes in a header. */
export function warningHeaders(config: BucketChange["config"]): Record<string, string> {
  const text = warningsAbout(config)
    .join(" ")
    .replace(/[^ -~]/g, "?");
  return text ? { "x-varve-warning": text.slice(0, MAX_HEADER_LENGTH) } : {};
}
