// A bucket's lifecycle rules as XML. What they mean is in src/worker/store/lifecycle.ts.

import { VarveError } from "../../../shared/errors.ts";
import { DAY } from "../../../shared/time.ts";
import { newId } from "../../core/ids.ts";
import type { LifecycleRule } from "../../store/model.ts";
import { readText } from "../body.ts";
import { invalidArgument, notImplemented } from "../errors.ts";
import { choice } from "../fields.ts";
import { checkTags, readTag, tagFields } from "../headers/tags.ts";
import {
  MAX_LIFECYCLE_BODY_BYTES,
  MAX_LIFECYCLE_RULES,
  MAX_OBJECT_TAGS,
  MAX_RULE_ID_LENGTH,
} from "../limits.ts";
import { bucketOperation } from "../operation.ts";
import { malformedXml, parseDocument, type XmlNode } from "../xml/read.ts";
import { rootElement, type XmlFields, xmlResponse } from "../xml/write.ts";
import { notConfigured, saveConfig } from "./configuration.ts";

/** This setting has no effect, as Varve has no transitions. It is stored because Terraform waits to read it back. */
const MINIMUM_SIZE_HEADER = "x-amz-transition-default-minimum-object-size";
export const DEFAULT_TRANSITION_MINIMUM_SIZE = "all_storage_classes_128K";
const MINIMUM_SIZES = [DEFAULT_TRANSITION_MINIMUM_SIZE, "varies_by_storage_class"];

const PREDICATES = ["Prefix", "Tag", "ObjectSizeGreaterThan", "ObjectSizeLessThan"];
const ACTIONS = ["Expiration", "NoncurrentVersionExpiration", "AbortIncompleteMultipartUpload"];
const TRANSITIONS = ["Transition", "NoncurrentVersionTransition"];
/** Keeps every expiry within the range of a `Date`. */
const MAX_DAYS = 1_000_000;

type Filter = Pick<LifecycleRule, "filterForm" | "prefix" | "tags" | "sizeGreaterThan" | "sizeLessThan">;

function numberIn(node: XmlNode | undefined, min: number, max = Number.MAX_SAFE_INTEGER): number | undefined {
  const value = node?.integer();
  if (!node || value === undefined || (value >= min && value <= max)) return value;
  throw invalidArgument(node.name, node.word(), `${node.name} must be from ${min} to ${max}.`);
}

function midnight(node: XmlNode | undefined): number | undefined {
  if (!node) return undefined;
  const time = /^\d{4}-\d\d-\d\d(T|$)/.test(node.word()) ? Date.parse(node.word()) : Number.NaN;
  if (time % DAY === 0) return time;
  throw invalidArgument("Date", node.word(), "Date must be at midnight UTC, such as 2030-01-01T00:00:00Z.");
}

function readFilter(rule: XmlNode): Filter {
  const filter = rule.optional("Filter")?.only("And", ...PREDICATES);
  const legacyPrefix = rule.optional("Prefix");
  if (filter && legacyPrefix) throw malformedXml("<Rule> holds either <Filter> or <Prefix>.");
  if (!filter) return { filterForm: "prefix", prefix: legacyPrefix?.text, tags: [] };
  if (["And", ...PREDICATES].flatMap((name) => filter.all(name)).length > 1) {
    throw malformedXml("<Filter> holds one condition. Put several inside <And>.");
  }
  const conditions = filter.optional("And")?.only(...PREDICATES) ?? filter;
  const sizeGreaterThan = numberIn(conditions.optional("ObjectSizeGreaterThan"), 0);
  return {
    filterForm: conditions === filter ? "filter" : "and",
    prefix: conditions.optional("Prefix")?.text,
    tags: checkTags(conditions.all("Tag").map(readTag), MAX_OBJECT_TAGS),
    sizeGreaterThan,
    sizeLessThan: numberIn(conditions.optional("ObjectSizeLessThan"), (sizeGreaterThan ?? 0) + 1),
  };
}

function readExpiration(node: XmlNode): LifecycleRule["expiration"] {
  node.only("Days", "Date", "ExpiredObjectDeleteMarker");
  const days = numberIn(node.optional("Days"), 1, MAX_DAYS);
  const date = midnight(node.optional("Date"));
  const expiredObjectDeleteMarker = node.optional("ExpiredObjectDeleteMarker")?.boolean();
  const given = [days, date, expiredObjectDeleteMarker || undefined].filter((value) => value !== undefined);
  if (given.length > 1 || (given.length === 0 && expiredObjectDeleteMarker === undefined)) {
    throw malformedXml("<Expiration> holds one of <Days>, <Date> and <ExpiredObjectDeleteMarker>.");
  }
  return { days, date, expiredObjectDeleteMarker };
}

function readNoncurrentExpiration(node: XmlNode): LifecycleRule["noncurrentExpiration"] {
  node.only("NoncurrentDays", "NewerNoncurrentVersions");
  const days = numberIn(node.optional("NoncurrentDays"), 1, MAX_DAYS);
  const newerVersions = numberIn(node.optional("NewerNoncurrentVersions"), 1);
  if (days === undefined && newerVersions === undefined) {
    throw malformedXml(`<${node.name}> needs <NoncurrentDays> or <NewerNoncurrentVersions>.`);
  }
  return { days, newerVersions };
}

function checkRule(rule: LifecycleRule): LifecycleRule {
  const { id, tags, expiration, noncurrentExpiration, abortUploadDays } = rule;
  if (id.length > MAX_RULE_ID_LENGTH) {
    throw invalidArgument("ID", id, `A rule's ID has at most ${MAX_RULE_ID_LENGTH} characters.`);
  }
  if (!expiration && !noncurrentExpiration && !abortUploadDays) {
    throw new VarveError("InvalidRequest", `The rule "${id}" needs one of ${ACTIONS.join(", ")}.`);
  }
  const narrow = tags.length > 0 || rule.sizeGreaterThan !== undefined || rule.sizeLessThan !== undefined;
  if (narrow && (abortUploadDays || expiration?.expiredObjectDeleteMarker)) {
    const message = `The rule "${id}" filters by tag or size, which unfinished uploads and delete markers lack.`;
    throw new VarveError("InvalidRequest", message);
  }
  return rule;
}

function readRule(node: XmlNode): LifecycleRule {
  node.only("ID", "Status", "Prefix", "Filter", ...ACTIONS, ...TRANSITIONS);
  if (TRANSITIONS.some((name) => node.all(name).length > 0)) {
    throw notImplemented("lifecycle transitions", "It has one storage class.");
  }
  const [expiration, noncurrent, abort] = ACTIONS.map((name) => node.optional(name));
  return checkRule({
    id: node.optional("ID")?.text || newId(),
    enabled: node.required("Status").oneOf("Enabled", "Disabled") === "Enabled",
    ...readFilter(node),
    expiration: expiration && readExpiration(expiration),
    noncurrentExpiration: noncurrent && readNoncurrentExpiration(noncurrent),
    abortUploadDays: numberIn(abort?.required("DaysAfterInitiation"), 1, MAX_DAYS),
  });
}

export function lifecycleFromXml(text: string): LifecycleRule[] {
  const root = parseDocument(text, "LifecycleConfiguration", "BucketLifecycleConfiguration");
  const nodes = root.only("Rule").all("Rule");
  if (nodes.length === 0 || nodes.length > MAX_LIFECYCLE_RULES) {
    throw malformedXml(`<${root.name}> holds 1 to ${MAX_LIFECYCLE_RULES} rules.`);
  }
  const rules = nodes.map(readRule);
  for (const [id, sameId] of Map.groupBy(rules, (rule) => rule.id)) {
    if (sameId.length > 1) throw invalidArgument("ID", id, "Each rule needs an ID of its own.");
  }
  return rules;
}

function ruleFields(rule: LifecycleRule): XmlFields {
  const { filterForm, expiration, noncurrentExpiration, abortUploadDays } = rule;
  const conditions = {
    Prefix: rule.prefix,
    Tag: tagFields(rule.tags),
    ObjectSizeGreaterThan: rule.sizeGreaterThan,
    ObjectSizeLessThan: rule.sizeLessThan,
  };
  const filters = {
    prefix: conditions,
    filter: { Filter: conditions },
    and: { Filter: { And: conditions } },
  };
  return {
    ID: rule.id,
    ...filters[filterForm],
    Status: rule.enabled ? "Enabled" : "Disabled",
    Expiration: expiration && {
      Days: expiration.days,
      Date: expiration.date === undefined ? undefined : new Date(expiration.date),
      ExpiredObjectDeleteMarker: expiration.expiredObjectDeleteMarker,
    },
    NoncurrentVersionExpiration: noncurrentExpiration && {
      NoncurrentDays: noncurrentExpiration.days,
      NewerNoncurrentVersions: noncurrentExpiration.newerVersions,
    },
    AbortIncompleteMultipartUpload: abortUploadDays && { DaysAfterInitiation: abortUploadDays },
  };
}

export function lifecycleToXml(rules: readonly LifecycleRule[]): string {
  return rootElement("LifecycleConfiguration", { Rule: rules.map(ruleFields) });
}

export const putBucketLifecycle = bucketOperation({
  action: "s3:PutLifecycleConfiguration",
  async run(call): Promise<Response> {
    const transitionMinimumSize =
      choice(call.headers, MINIMUM_SIZE_HEADER, MINIMUM_SIZES) ?? DEFAULT_TRANSITION_MINIMUM_SIZE;
    const rules = lifecycleFromXml(await readText(call, MAX_LIFECYCLE_BODY_BYTES));
    const headers = { [MINIMUM_SIZE_HEADER]: transitionMinimumSize };
    return saveConfig(call, { lifecycle: { rules, transitionMinimumSize } }, 200, headers);
  },
});

export const getBucketLifecycle = bucketOperation({
  action: "s3:GetLifecycleConfiguration",
  run({ bucket }): Response {
    const { lifecycle } = bucket.config;
    if (!lifecycle) throw notConfigured(bucket, "NoSuchLifecycleConfiguration", "lifecycle rules");
    return xmlResponse(lifecycleToXml(lifecycle.rules), {
      [MINIMUM_SIZE_HEADER]: lifecycle.transitionMinimumSize,
    });
  },
});

export const deleteBucketLifecycle = bucketOperation({
  action: "s3:PutLifecycleConfiguration",
  run: (call) => saveConfig(call, { lifecycle: null }, 204),
});
