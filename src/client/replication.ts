// A bucket's copies on other S3 servers.

import type { XmlElement } from "@rgrove/parse-xml";
import type { BucketReplication, ComparePage, CompareRequest } from "../contract/replication.ts";
import { targetArn } from "../contract/target-arn.ts";
import { childrenOf, numberOf, readXml, textOf, writeXml, type XmlValue } from "../contract/xml.ts";
import { callApi } from "./api.ts";
import { getBucketDocument, setBucketDocument } from "./buckets.ts";
import type { Client } from "./client.ts";
import { pathSegment } from "./paths.ts";
import type { Cancellable } from "./request.ts";

export interface ReplicationRule {
  /** The name of a target of the kind `s3`. */
  target: string;
  id?: string | undefined;
  /** Default true. */
  enabled?: boolean | undefined;
  /** Where rules for one target overlap, the highest decides. */
  priority?: number | undefined;
  prefix?: string | undefined;
  tags?: Record<string, string> | undefined;
  /** Whether what a client deletes is deleted there too. */
  deletions?: boolean | undefined;
  /** Whether objects that are older than the rule go too. */
  existing?: boolean | undefined;
  storageClass?: string | undefined;
}

function isOn(element: XmlElement | undefined): boolean {
  return textOf(element, "Status") === "Enabled";
}

function status(on: boolean | undefined): { Status: string } {
  return { Status: on ? "Enabled" : "Disabled" };
}

function readRule(rule: XmlElement): ReplicationRule {
  const [filter = rule] = childrenOf(rule, "Filter");
  const [conditions = filter] = childrenOf(filter, "And");
  const [destination] = childrenOf(rule, "Destination");
  const tags = childrenOf(conditions, "Tag").map((tag) => [textOf(tag, "Key"), textOf(tag, "Value")]);
  return {
    target: textOf(destination, "Bucket")?.split(":").at(-1)?.toLowerCase() ?? "",
    id: textOf(rule, "ID"),
    enabled: isOn(rule),
    priority: numberOf(rule, "Priority"),
    prefix: textOf(conditions, "Prefix") ?? "",
    tags: Object.fromEntries(tags),
    deletions: isOn(childrenOf(rule, "DeleteMarkerReplication")[0]),
    existing: isOn(childrenOf(rule, "ExistingObjectReplication")[0]),
    storageClass: textOf(destination, "StorageClass"),
  };
}

function writeRule({ prefix = "", tags = {}, enabled = true, ...rule }: ReplicationRule): XmlValue {
  const Tag = Object.entries(tags).map(([Key, Value]) => ({ Key, Value }));
  return {
    ID: rule.id,
    Priority: rule.priority,
    ...status(enabled),
    Filter: Tag.length > 0 ? { And: { Prefix: prefix, Tag } } : { Prefix: prefix },
    DeleteMarkerReplication: status(rule.deletions),
    ExistingObjectReplication: status(rule.existing),
    Destination: { Bucket: targetArn("s3", rule.target), StorageClass: rule.storageClass },
  };
}

export async function getReplicationRules(client: Client, bucket: string): Promise<ReplicationRule[]> {
  const text = await getBucketDocument(client, bucket, "replication");
  return childrenOf(readXml(text ?? "") ?? undefined, "Rule").map(readRule);
}

/**
 * Replaces all of the bucket's rules. An empty list ends its replication, and leaves the copies as they are.
 */
export function setReplicationRules(client: Client, bucket: string, rules: ReplicationRule[]): Promise<void> {
  const text = writeXml("ReplicationConfiguration", { Role: "", Rule: rules.map(writeRule) });
  return setBucketDocument(client, bucket, "replication", rules.length > 0 ? text : null);
}

function routeOf(bucket: string): string {
  return `/buckets/${pathSegment(bucket)}/replication`;
}

export function getReplicationProgress(client: Client, bucket: string): Promise<BucketReplication> {
  return callApi(client, "GET", routeOf(bucket));
}

/** Retries every key that has failed, now. */
export function retryReplication(client: Client, bucket: string): Promise<void> {
  return callApi(client, "POST", `${routeOf(bucket)}/retry`, { repeatable: true });
}

/** Has the server compare the bucket with its copy, page by page. For admins. */
export async function* compareReplica(
  client: Client,
  bucket: string,
  { signal, ...request }: CompareRequest & Cancellable,
): AsyncGenerator<ComparePage> {
  let { cursor } = request;
  do {
    const options = { body: { ...request, cursor }, repeatable: true, signal };
    const page: ComparePage = await callApi(client, "POST", `${routeOf(bucket)}/compare`, options);
    yield page;
    cursor = page.next;
  } while (cursor);
}
