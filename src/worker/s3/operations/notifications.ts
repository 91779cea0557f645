// PutBucketNotificationConfiguration and GetBucketNotificationConfiguration.

import {
  type NotificationRule,
  namesOf,
  notificationFields,
  OBJECT_EVENTS,
} from "../../../contract/notifications.ts";
import { targetArn } from "../../../contract/target-arn.ts";
import { VarveError } from "../../../shared/errors.ts";
import { utf8 } from "../../core/bytes.ts";
import { readText } from "../body.ts";
import { bucketOperation } from "../operation.ts";
import { checkRuleTargets, targetNameIn } from "../targets.ts";
import { malformedXml, parseDocument, type XmlNode } from "../xml/read.ts";
import { rootElement, xmlResponse } from "../xml/write.ts";
import { saveBucket } from "./configuration.ts";

const MAX_RULES = 100;
const MAX_ID_LENGTH = 255;
const MAX_FILTER_BYTES = 1024;

const EVENT_NAMES = [...new Set(OBJECT_EVENTS.flatMap(namesOf))];
const OTHER_DESTINATIONS = ["TopicConfiguration", "CloudFunctionConfiguration", "EventBridgeConfiguration"];

function invalid(message: string): VarveError {
  return new VarveError("InvalidArgument", message);
}

function readEvent(node: XmlNode): string {
  const event = EVENT_NAMES.find((name) => name.toLowerCase() === node.word().toLowerCase());
  if (event) return event;
  throw invalid(`The event "${node.word().slice(0, 100)}" is not supported. Use ${EVENT_NAMES.join(", ")}.`);
}

function readFilter(node: XmlNode | undefined): Pick<NotificationRule, "prefix" | "suffix"> {
  const filter: Pick<NotificationRule, "prefix" | "suffix"> = {};
  for (const rule of node?.only("S3Key").optional("S3Key")?.only("FilterRule").all("FilterRule") ?? []) {
    const name = rule.only("Name", "Value").required("Name").word().toLowerCase();
    const value = rule.required("Value").text;
    if (name !== "prefix" && name !== "suffix")
      throw invalid("A filter rule's name must be prefix or suffix.");
    if (name in filter) throw invalid(`A filter cannot have more than one ${name} rule.`);
    if (utf8(value).length > MAX_FILTER_BYTES)
      throw invalid(`A ${name} has at most ${MAX_FILTER_BYTES} bytes.`);
    filter[name] = value;
  }
  return { prefix: filter.prefix, suffix: filter.suffix };
}

function readRule(node: XmlNode): NotificationRule {
  node.only("Id", "Queue", "Event", "Filter");
  const id = node.optional("Id")?.word() ?? "";
  if (id.length > MAX_ID_LENGTH) throw invalid(`An Id has at most ${MAX_ID_LENGTH} characters.`);
  const events = [...new Set(node.all("Event").map(readEvent))];
  if (events.length === 0) throw malformedXml("<QueueConfiguration> needs <Event>.");
  const target = targetNameIn(node.required("Queue").word(), "webhook");
  return { id, target, events, ...readFilter(node.optional("Filter")) };
}

/** Gives a rule without an id one that no other has. */
function withIds(rules: NotificationRule[]): NotificationRule[] {
  const free = rules
    .map((_, index) => `notification-${index + 1}`)
    .filter((id) => !rules.some((rule) => rule.id === id));
  return rules.map((rule) => ({ ...rule, id: rule.id || (free.shift() ?? "") }));
}

export function notificationsFromXml(text: string): NotificationRule[] {
  const root = parseDocument(text, "NotificationConfiguration").only(
    "QueueConfiguration",
    ...OTHER_DESTINATIONS,
  );
  const other = OTHER_DESTINATIONS.find((name) => root.all(name).length > 0);
  if (other) {
    throw invalid(
      `${other} is not supported. Use a QueueConfiguration with ${targetArn("webhook", "NAME")}.`,
    );
  }
  const nodes = root.all("QueueConfiguration");
  if (nodes.length > MAX_RULES) throw invalid(`A bucket has at most ${MAX_RULES} notification rules.`);
  const rules = withIds(nodes.map(readRule));
  const repeated = rules.find(({ id }, index) => rules.findIndex((rule) => rule.id === id) < index);
  if (repeated) throw invalid(`Two rules have the Id "${repeated.id}".`);
  return rules;
}

export function notificationsToXml(rules: readonly NotificationRule[]): string {
  return rootElement("NotificationConfiguration", notificationFields(rules));
}

export const putBucketNotification = bucketOperation({
  action: "s3:PutBucketNotification",
  async run(call): Promise<Response> {
    const rules = notificationsFromXml(await readText(call));
    const guards = await checkRuleTargets(call, "webhook", rules, call.bucket.config.notifications);
    await saveBucket(call, { config: { notifications: rules.length > 0 ? rules : null } }, guards);
    return new Response(null);
  },
});

export const getBucketNotification = bucketOperation({
  action: "s3:GetBucketNotification",
  run: ({ bucket }) => xmlResponse(notificationsToXml(bucket.config.notifications ?? [])),
});
