// A bucket's replication rules as XML. What they mean is in src/worker/store/replication/rules.ts.

import { VarveError } from "../../../shared/errors.ts";
import { newId } from "../../core/ids.ts";
import { type Replication, type ReplicationRule, withStarts } from "../../store/replication/rules.ts";
import { readText } from "../body.ts";
import { invalidArgument, notImplemented } from "../errors.ts";
import { checkTags, readTag, tagFields } from "../headers/tags.ts";
import { MAX_BODY_BYTES, MAX_OBJECT_TAGS, MAX_REPLICATION_RULES, MAX_RULE_ID_LENGTH } from "../limits.ts";
import { bucketOperation } from "../operation.ts";
import { checkRuleTargets, targetNameIn } from "../targets.ts";
import { warningHeaders } from "../warnings.ts";
import { malformedXml, parseDocument, type XmlNode } from "../xml/read.ts";
import { rootElement, type XmlFields, xmlResponse } from "../xml/write.ts";
import { notConfigured, saveBucket, saveConfig } from "./configuration.ts";

const UNSUPPORTED: Record<string, string> = {
  SourceSelectionCriteria: "Encrypted objects go like any other, and changes to a replica are never sent on.",
  DeleteReplication: "Deleting one version never deletes its copy.",
  Account: "The target's access key decides who owns the copy.",
  AccessControlTranslation: "The target's access key decides who owns the copy.",
  EncryptionConfiguration: "Give the target's bucket a default encryption.",
  ReplicationTime: "Watch the target's backlog in the metrics.",
  Metrics: "Every target has metrics anyway.",
};

/** As `XmlNode.only`, but says what to do about AWS's elements that are not built. */
function supported(node: XmlNode, ...names: string[]): XmlNode {
  const found = Object.entries(UNSUPPORTED).find(([name]) => node.all(name).length > 0);
  if (found) throw notImplemented(`<${found[0]}> in a replication rule`, found[1]);
  return node.only(...names);
}

function isEnabled(node: XmlNode): boolean {
  return node.required("Status").oneOf("Enabled", "Disabled") === "Enabled";
}

function readSwitch(rule: XmlNode, name: string): boolean | undefined {
  const node = rule.optional(name)?.only("Status");
  return node && isEnabled(node);
}

function statusField(isOn: boolean | undefined): XmlFields | undefined {
  return isOn === undefined ? undefined : { Status: isOn ? "Enabled" : "Disabled" };
}

function readFilter(rule: XmlNode): Pick<ReplicationRule, "filterForm" | "prefix" | "tags"> {
  const [filter, prefix] = [rule.optional("Filter")?.only("And", "Prefix", "Tag"), rule.optional("Prefix")];
  if (!filter) return { filterForm: "prefix", prefix: prefix?.text, tags: [] };
  if (prefix || ["And", "Prefix", "Tag"].flatMap((name) => filter.all(name)).length > 1) {
    throw malformedXml("<Rule> holds one <Prefix> or one condition in <Filter>. Put several inside <And>.");
  }
  const and = filter.optional("And")?.only("Prefix", "Tag");
  return {
    filterForm: and ? "and" : "filter",
    prefix: (and ?? filter).optional("Prefix")?.text,
    tags: checkTags((and ?? filter).all("Tag").map(readTag), MAX_OBJECT_TAGS),
  };
}

function readDestination(node: XmlNode): Pick<ReplicationRule, "target" | "arn" | "storageClass"> {
  const arn = supported(node, "Bucket", "StorageClass").required("Bucket").word();
  const storageClass = node.optional("StorageClass")?.word() || undefined;
  if (storageClass && !/^[A-Z][A-Z\d_]{0,63}$/.test(storageClass)) {
    throw new VarveError("InvalidStorageClass", "<StorageClass> is a name such as STANDARD_IA.");
  }
  // Terraform accepts only ARNs that start with `arn:aws:`.
  return { target: targetNameIn(arn.replace(/^arn:aws:/, "arn:varve:"), "s3"), arn, storageClass };
}

function readRule(node: XmlNode): ReplicationRule {
  const switches = ["DeleteMarkerReplication", "ExistingObjectReplication"];
  supported(node, "ID", "Priority", "Status", "Prefix", "Filter", "Destination", ...switches);
  const [deletions, existing] = switches.map((name) => readSwitch(node, name));
  const rule: ReplicationRule = {
    id: node.optional("ID")?.text || newId(),
    enabled: isEnabled(node),
    priority: node.optional("Priority")?.integer(),
    ...readFilter(node),
    ...readDestination(node.required("Destination")),
    deletions,
    existing,
    starts: [],
  };
  if (rule.id.length > MAX_RULE_ID_LENGTH) {
    throw invalidArgument("ID", rule.id, `A rule's ID has at most ${MAX_RULE_ID_LENGTH} characters.`);
  }
  if (deletions && rule.tags.length > 0) {
    const message = `The rule "${rule.id}" filters by tag, which deletions lack. Disable its DeleteMarkerReplication.`;
    throw new VarveError("InvalidRequest", message);
  }
  return rule;
}

/**
 * Each rule records since when it has applied. `previous` is the configuration that those times are carried over
 * from.
 */
export function replicationFromXml(text: string, previous: Replication | undefined): Replication {
  const root = parseDocument(text, "ReplicationConfiguration").only("Role", "Rule");
  const nodes = root.all("Rule");
  if (nodes.length === 0 || nodes.length > MAX_REPLICATION_RULES) {
    throw malformedXml(`<${root.name}> holds 1 to ${MAX_REPLICATION_RULES} rules.`);
  }
  const rules = nodes.map(readRule);
  for (const [index, { id, target, priority }] of rules.entries()) {
    const earlier = rules.slice(0, index);
    if (earlier.some((rule) => rule.id === id))
      throw invalidArgument("ID", id, "Two rules have the same ID.");
    if (
      priority !== undefined &&
      earlier.some((rule) => rule.target === target && rule.priority === priority)
    ) {
      throw new VarveError("InvalidRequest", `Two rules for ${target} have the priority ${priority}.`);
    }
  }
  const replication = withStarts({ role: root.optional("Role")?.word() ?? "", rules }, previous);
  if (JSON.stringify(replication).length <= 2 * MAX_BODY_BYTES) return replication;
  throw new VarveError(
    "InvalidRequest",
    "These rules overlap the earlier ones in too many ways. Delete those first.",
  );
}

function ruleFields(rule: ReplicationRule): XmlFields {
  const conditions = { Prefix: rule.prefix, Tag: tagFields(rule.tags) };
  const filter = rule.filterForm === "and" ? { And: conditions } : conditions;
  return {
    ID: rule.id,
    Priority: rule.priority,
    ...(rule.filterForm === "prefix" ? conditions : { Filter: filter }),
    ...statusField(rule.enabled),
    ExistingObjectReplication: statusField(rule.existing),
    Destination: { Bucket: rule.arn, StorageClass: rule.storageClass },
    DeleteMarkerReplication: statusField(rule.deletions),
  };
}

export function replicationToXml({ role, rules }: Replication): string {
  return rootElement("ReplicationConfiguration", { Role: role, Rule: rules.map(ruleFields) });
}

export const putBucketReplication = bucketOperation({
  action: "s3:PutReplicationConfiguration",
  async run(call): Promise<Response> {
    const previous = call.bucket.config.replication;
    const replication = replicationFromXml(await readText(call, MAX_BODY_BYTES), previous);
    const guards = await checkRuleTargets(call, "s3", replication.rules, previous?.rules ?? []);
    await saveBucket(call, { config: { replication } }, guards);
    return new Response(null, { headers: warningHeaders({ replication }) });
  },
});

export const getBucketReplication = bucketOperation({
  action: "s3:GetReplicationConfiguration",
  run({ bucket }): Response {
    const { replication } = bucket.config;
    if (replication) return xmlResponse(replicationToXml(replication));
    throw notConfigured(bucket, "ReplicationConfigurationNotFoundError", "replication configuration");
  },
});

export const deleteBucketReplication = bucketOperation({
  action: "s3:PutReplicationConfiguration",
  run: (call) => saveConfig(call, { replication: null }, 204),
});
