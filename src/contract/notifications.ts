// A bucket's notification rules, under AWS's names for events.

import { targetArn } from "./target-arn.ts";
import type { XmlValue } from "./xml.ts";

export const OBJECT_EVENTS = [
  "ObjectCreated:Put",
  "ObjectCreated:Post",
  "ObjectCreated:Copy",
  "ObjectCreated:CompleteMultipartUpload",
  "ObjectRemoved:Delete",
  "ObjectRemoved:DeleteMarkerCreated",
  "LifecycleExpiration:Delete",
  "LifecycleExpiration:DeleteMarkerCreated",
  "ObjectTagging:Put",
  "ObjectTagging:Delete",
] as const;
export type ObjectEvent = (typeof OBJECT_EVENTS)[number];

export interface NotificationRule {
  id: string;
  target: string;
  /** As they are written in S3: `s3:ObjectCreated:Put`, or `s3:ObjectCreated:*`. */
  events: string[];
  prefix?: string | undefined;
  suffix?: string | undefined;
}

/** The two names that select an event in a rule: its family's wildcard, and its own. */
export function namesOf(event: ObjectEvent): string[] {
  return [`s3:${event.replace(/:.*/, ":*")}`, `s3:${event}`];
}

/** The children of `<NotificationConfiguration>`. */
export function notificationFields(rules: readonly NotificationRule[]): Record<string, XmlValue> {
  const QueueConfiguration = rules.map(({ id, target, events, prefix, suffix }) => {
    const FilterRule = [
      { Name: "Prefix", Value: prefix },
      { Name: "Suffix", Value: suffix },
    ].filter(({ Value }) => Value !== undefined);
    const Filter = FilterRule.length > 0 ? { S3Key: { FilterRule } } : undefined;
    return { Id: id, Queue: targetArn("webhook", target), Event: events, Filter };
  });
  return { QueueConfiguration };
}
