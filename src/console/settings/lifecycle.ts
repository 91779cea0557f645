// Lifecycle rules between S3's XML and the form. The form holds all that a rule can say, so saving loses nothing.

import type { XmlElement } from "@rgrove/parse-xml";
import { childrenOf, numberOf, readXml, textOf, writeXml, type XmlValue } from "../../contract/xml.ts";

export interface LifecycleRule {
  id: string;
  enabled: boolean;
  prefix: string;
  tags: { key: string; value: string }[];
  largerThan: number | null;
  smallerThan: number | null;
  expireDays: number | null;
  /** YYYY-MM-DD, or empty. */
  expireDate: string;
  removeMarkers: boolean;
  noncurrentDays: number | null;
  keepVersions: number | null;
  abortDays: number | null;
}

function readRule(rule: XmlElement): LifecycleRule {
  const [filter = rule] = childrenOf(rule, "Filter");
  const [conditions = filter] = childrenOf(filter, "And");
  const [expiration] = childrenOf(rule, "Expiration");
  const [noncurrent] = childrenOf(rule, "NoncurrentVersionExpiration");
  const [abort] = childrenOf(rule, "AbortIncompleteMultipartUpload");
  return {
    id: textOf(rule, "ID") ?? "",
    enabled: textOf(rule, "Status") === "Enabled",
    prefix: textOf(conditions, "Prefix") ?? "",
    tags: childrenOf(conditions, "Tag").map((tag) => ({
      key: textOf(tag, "Key") ?? "",
      value: textOf(tag, "Value") ?? "",
    })),
    largerThan: numberOf(conditions, "ObjectSizeGreaterThan") ?? null,
    smallerThan: numberOf(conditions, "ObjectSizeLessThan") ?? null,
    expireDays: numberOf(expiration, "Days") ?? null,
    expireDate: textOf(expiration, "Date")?.split("T")[0] ?? "",
    removeMarkers: textOf(expiration, "ExpiredObjectDeleteMarker") === "true",
    noncurrentDays: numberOf(noncurrent, "NoncurrentDays") ?? null,
    keepVersions: numberOf(noncurrent, "NewerNoncurrentVersions") ?? null,
    abortDays: numberOf(abort, "DaysAfterInitiation") ?? null,
  };
}

export function readLifecycle(xml: string | null): LifecycleRule[] {
  return childrenOf(readXml(xml ?? "") ?? undefined, "Rule").map(readRule);
}

/** An element with those children that have a value, or none if no child has. */
function element(children: Record<string, XmlValue | null>): Record<string, XmlValue> | undefined {
  const given = Object.entries(children).flatMap(([name, value]) =>
    value === null || value === "" || value === false ? [] : [[name, value] as const],
  );
  return given.length > 0 ? Object.fromEntries(given) : undefined;
}

function writeFilter({ prefix, tags, largerThan, smallerThan }: LifecycleRule): XmlValue {
  const conditions = element({
    Prefix: prefix,
    Tag: tags.length > 0 && tags.map(({ key, value }) => ({ Key: key, Value: value })),
    ObjectSizeGreaterThan: largerThan,
    ObjectSizeLessThan: smallerThan,
  }) ?? { Prefix: "" };
  return Object.values(conditions).flat().length > 1 ? { And: conditions } : conditions;
}

function writeRule(rule: LifecycleRule, index: number): XmlValue {
  const actions = {
    Expiration: element({
      Days: rule.expireDays,
      Date: rule.expireDate && `${rule.expireDate}T00:00:00Z`,
      ExpiredObjectDeleteMarker: rule.removeMarkers,
    }),
    NoncurrentVersionExpiration: element({
      NoncurrentDays: rule.noncurrentDays,
      NewerNoncurrentVersions: rule.keepVersions,
    }),
    AbortIncompleteMultipartUpload: element({ DaysAfterInitiation: rule.abortDays }),
  };
  if (!Object.values(actions).some(Boolean))
    throw new Error(`Rule ${index + 1} does nothing. Say what it deletes.`);
  if (Object.keys(actions.Expiration ?? {}).length > 1) {
    throw new Error(
      `Rule ${index + 1} can delete files by age or by date, or remove delete markers, but only one of these.`,
    );
  }
  return {
    ID: rule.id || undefined,
    Status: rule.enabled ? "Enabled" : "Disabled",
    Filter: writeFilter(rule),
    ...actions,
  };
}

export function writeLifecycle(rules: LifecycleRule[]): string | null {
  return rules.length === 0 ? null : writeXml("LifecycleConfiguration", { Rule: rules.map(writeRule) });
}
