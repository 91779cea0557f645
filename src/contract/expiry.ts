// Rules that keep the newest releases, and the preview of what they and lifecycle rules would delete.

import * as v from "valibot";

export const MAX_KEEP_RULES = 50;
export const MAX_KEPT = 10_000;
const MAX_AGE_DAYS = 36_500;

export const RELEASE_KINDS = ["folder", "object"] as const;

/** Keeps the newest `count` releases under a prefix, and deletes the others. */
export interface KeepRule {
  /** Empty for the whole bucket. */
  prefix: string;
  count: number;
  /** What one release is: each folder directly below the prefix, or each object at any depth. */
  by: (typeof RELEASE_KINDS)[number];
  /** A release that is younger than this is never deleted. */
  min_age_days: number;
}

/** Neither `prefix` nor `by` has a default, since a wrong guess would delete what was to be kept. */
const Rule = v.pipe(
  v.strictObject({
    prefix: v.pipe(
      v.string(),
      v.maxBytes(1023),
      v.check((text) => !/[\0\p{Cs}]/u.test(text), "Expected text without a NUL or half a character"),
    ),
    count: v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(MAX_KEPT)),
    by: v.pipe(v.string(), v.trim(), v.toLowerCase(), v.picklist(RELEASE_KINDS)),
    min_age_days: v.nullish(v.pipe(v.number(), v.minValue(0), v.maxValue(MAX_AGE_DAYS)), 0),
  }),
  v.transform((rule): KeepRule => ({ ...rule, prefix: prefixInForce(rule) })),
);

/**
 * The prefix as it is applied. With `by: "folder"` it ends in a slash, so `nightly` does not match
 * `nightly-old/`.
 */
export function prefixInForce({ prefix, by }: Pick<KeepRule, "prefix" | "by">): string {
  return by === "folder" && prefix !== "" && !prefix.endsWith("/") ? `${prefix}/` : prefix;
}

function repeatedPrefix(rules: KeepRule[]): string | undefined {
  return rules.map(({ prefix }) => prefix).find((prefix, index, all) => all.indexOf(prefix) < index);
}

export const KeepRules = v.pipe(
  v.array(Rule),
  v.maxLength(MAX_KEEP_RULES),
  v.check(
    (rules) => repeatedPrefix(rules) === undefined,
    ({ input }) => `The prefix ${JSON.stringify(repeatedPrefix(input))} has two rules`,
  ),
);

/**
 * `POST /_/api/buckets/B/expiry-preview`: the rules to try. A field left out has its saved value, and null
 * removes it.
 */
export const ExpiryProposal = v.partial(
  v.strictObject({
    keep_newest: v.nullable(KeepRules),
    /** The XML document that S3 takes. */
    lifecycle: v.nullable(v.string()),
    versioning: v.picklist(["Enabled", "Suspended"]),
  }),
);
export type ExpiryProposal = v.InferInput<typeof ExpiryProposal>;

export interface Amount {
  count: number;
  /** In bytes, as uploaded. */
  size: number;
}

export interface KeepRulePreview extends KeepRule {
  releases: number;
  /** How many releases would be deleted. `sample` has the names of the first few. */
  going: number;
  sample: string[];
  /** Releases beyond the newest `count` that stay because they are too young, or have an upload under way. */
  spared: number;
}

export interface ExpirySample {
  key: string;
  /** Set when the entry is an old version or a delete marker. */
  version_id: string | null;
  size: number;
  last_modified: string;
  rule: "keep_newest" | "lifecycle";
}

/** What the rules would do now. */
export interface ExpiryPreview {
  bucket: string;
  /** False if the bucket is too large for one preview. The amounts are then lower bounds. */
  complete: boolean;
  /** Versions that would be deleted permanently. */
  deleted: Amount;
  /** Objects that get a delete marker and stay as old versions, which frees nothing. */
  hidden: Amount;
  removed_markers: number;
  aborted_uploads: Amount;
  /** By how much the bucket's `compressed_size` falls. */
  freed_size: number;
  /** Stored bytes of deleted versions that stay, since other objects share them or are deltas against them. */
  still_needed_size: number;
  /** Versions that lifecycle rules will expire later, and when the first is due. */
  later: Amount & { first_at: string | null };
  keep_newest: KeepRulePreview[];
  sample: ExpirySample[];
  warnings: string[];
}

function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;
}

export function describeKeepRule({ prefix, count, by, min_age_days }: KeepRule): string {
  const age = min_age_days > 0 ? `, and any younger than ${counted(min_age_days, "day")}` : "";
  return `the newest ${counted(count, by)} in ${prefix || "the whole bucket"}${age}`;
}

/** True if the rules would remove nothing, now or later, so that saving them needs no confirmation. */
export function isHarmless(preview: ExpiryPreview): boolean {
  const { complete, deleted, hidden, removed_markers, aborted_uploads, later } = preview;
  return (
    complete && deleted.count + hidden.count + removed_markers + aborted_uploads.count + later.count === 0
  );
}

/** The preview as sentences, the most serious first. `bytes` formats a size. */
export function describePreview(preview: ExpiryPreview, bytes: (size: number) => string): string[] {
  const { complete, deleted, hidden, removed_markers, aborted_uploads, later } = preview;
  const least = complete ? "" : "at least ";
  const amount = ({ count, size }: Amount, noun: string): string =>
    `${least}${counted(count, noun)} (${bytes(size)})`;
  const now = [
    deleted.count > 0 &&
      `Deletes ${amount(deleted, "object")} for good, which frees ${least}${bytes(preview.freed_size)} of storage.`,
    preview.still_needed_size > 0 &&
      `${bytes(preview.still_needed_size)} of their stored bytes ${complete ? "stay" : "may stay"}, since other objects need them.`,
    hidden.count > 0 &&
      `Hides ${amount(hidden, "object")} behind delete markers. That frees nothing until a lifecycle rule removes old versions.`,
    removed_markers > 0 && `Removes ${least}${counted(removed_markers, "delete marker")}.`,
    aborted_uploads.count > 0 && `Aborts ${amount(aborted_uploads, "unfinished upload")}.`,
  ].filter((line) => line !== false);
  return [
    ...(now.length === 0 && complete ? ["Nothing would go now."] : now),
    !complete && "There is more here than a preview looks at, so more may go.",
    later.first_at !== null &&
      `Lifecycle rules take ${amount(later, "object")} later, starting on ${later.first_at.split("T")[0]} (UTC).`,
    ...preview.keep_newest.map(({ going, releases, spared, ...rule }) => {
      const rest = spared > 0 ? `, and ${spared} more only once old enough and fully uploaded` : "";
      const share = `${least}${going.toLocaleString("en-US")} of ${counted(releases, rule.by)}`;
      return `Keeping ${describeKeepRule(rule)}: ${share} would go${rest}.`;
    }),
  ].filter((line) => line !== false);
}
