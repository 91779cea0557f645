// Decides which versions a bucket's replication rules cover. Unless it asks for existing objects, a rule covers only
// what is written after it was saved, so each rule records in `starts` since when it has applied. An edited rule
// inherits the starts of the earlier rules for its target, so that an edit does not drop versions that wait to be
// sent.

import { isDeepStrictEqual } from "node:util";
import type { BucketConfig, Tag, Version } from "../model.ts";

interface Scope {
  prefix: string;
  tags: Tag[];
}

/** Versions in this scope are covered if they were written at `since` or later. */
interface Start extends Scope {
  since: number;
}

/** An optional field is absent if the client did not send it, so that the rule is returned as it was sent. */
export interface ReplicationRule {
  id: string;
  enabled: boolean;
  priority?: number | undefined;
  filterForm: "prefix" | "filter" | "and";
  prefix?: string | undefined;
  tags: Tag[];
  /** The target's name, and the ARN that it was given as. */
  target: string;
  arn: string;
  storageClass?: string | undefined;
  deletions?: boolean | undefined;
  existing?: boolean | undefined;
  starts: Start[];
}

export interface Replication {
  /** Means nothing here, and comes back as sent. */
  role: string;
  rules: ReplicationRule[];
}

export type Subject = Pick<Version, "key" | "tags" | "modifiedAt">;

function scopeOf({ prefix = "", tags }: ReplicationRule): Scope {
  return { prefix, tags };
}

function holdsTag(tags: readonly Tag[], [name, value]: Tag): boolean {
  return tags.some((tag) => tag[0] === name && tag[1] === value);
}

function isWithin(scope: Scope, key: string, tags: readonly Tag[]): boolean {
  return key.startsWith(scope.prefix) && scope.tags.every((tag) => holdsTag(tags, tag));
}

/** The part of an earlier start that lies in `scope`, if any does. */
function narrowed(start: Start, scope: Scope): Start[] {
  const prefix = start.prefix.length > scope.prefix.length ? start.prefix : scope.prefix;
  if (!prefix.startsWith(start.prefix) || !prefix.startsWith(scope.prefix)) return [];
  const tags = [...start.tags, ...scope.tags.filter((tag) => !holdsTag(start.tags, tag))];
  return [{ prefix, tags, since: start.since }];
}

function withoutRedundant(starts: readonly Start[]): Start[] {
  const kept: Start[] = [];
  const widestFirst = (a: Start, b: Start): number =>
    a.since - b.since || a.prefix.length - b.prefix.length || a.tags.length - b.tags.length;
  for (const start of starts.toSorted(widestFirst)) {
    if (!kept.some((earlier) => isWithin(earlier, start.prefix, start.tags))) kept.push(start);
  }
  return kept;
}

/**
 * Fills in `starts` for rules that are being saved: what they inherit from `previous`, and their own scope from now.
 */
export function withStarts(next: Replication, previous: Replication | undefined): Replication {
  const earlier = previous?.rules ?? [];
  const rules = next.rules.map((rule) => {
    const unchanged = earlier.find((old) => isDeepStrictEqual(settingsOf(old), settingsOf(rule)));
    if (unchanged) return unchanged;
    if (!rule.enabled) return rule;
    const scope = scopeOf(rule);
    const inherited = earlier
      .filter(({ target }) => target === rule.target)
      .flatMap(({ starts }) => starts.flatMap((start) => narrowed(start, scope)));
    return { ...rule, starts: withoutRedundant([...inherited, { ...scope, since: Date.now() }]) };
  });
  return { ...next, rules };
}

function settingsOf(rule: ReplicationRule): unknown {
  return JSON.parse(JSON.stringify({ ...rule, starts: undefined }));
}

/** The enabled rules, for one target or all, by priority. In a tie, a rule that sends no deletions comes first. */
export function activeRules({ replication }: BucketConfig, target?: string): ReplicationRule[] {
  return (replication?.rules ?? [])
    .filter((rule) => rule.enabled && rule.target === (target ?? rule.target))
    .toSorted(
      (a, b) => (b.priority ?? 0) - (a.priority ?? 0) || Number(!!a.deletions) - Number(!!b.deletions),
    );
}

export function targetsOf(config: BucketConfig): string[] {
  return [...new Set(activeRules(config).map(({ target }) => target))].toSorted();
}

/** Whether some object under this key could match. */
export function reaches(rules: readonly ReplicationRule[], key: string): boolean {
  return rules.some(({ prefix = "" }) => key.startsWith(prefix));
}

/** The deciding rule for a key with these tags, whenever it was written. */
export function ruleFor(
  rules: readonly ReplicationRule[],
  { key, tags }: Pick<Subject, "key" | "tags">,
): ReplicationRule | undefined {
  return rules.find((rule) => isWithin(scopeOf(rule), key, tags));
}

export function wasWrittenUnder(
  rules: readonly ReplicationRule[],
  { key, tags, modifiedAt }: Subject,
): boolean {
  return rules.some(({ starts }) =>
    starts.some((one) => one.since <= modifiedAt && isWithin(one, key, tags)),
  );
}

/** Whether a version is to be sent. */
export function covers(rules: readonly ReplicationRule[], subject: Subject): boolean {
  const existing = rules.filter((rule) => rule.existing);
  return wasWrittenUnder(rules, subject) || ruleFor(existing, subject) !== undefined;
}

/** Nothing older than this is covered. */
export function earliestCovered(rules: readonly ReplicationRule[]): number {
  const times = rules.flatMap(({ existing, starts }) => (existing ? 0 : starts.map(({ since }) => since)));
  return Math.min(Number.MAX_SAFE_INTEGER, ...times);
}

/** A deletion has no tags, so only rules without any decide. */
export function sendsDeletions(rules: readonly ReplicationRule[], key: string): boolean {
  return ruleFor(rules, { key, tags: [] })?.deletions === true;
}
