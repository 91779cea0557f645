// The events that a bucket sends to webhooks.

import { type NotificationRule, notificationFields } from "../contract/notifications.ts";
import { childrenOf, textOf, textsOf, writeXml } from "../contract/xml.ts";
import type { Client } from "./client.ts";
import { bucketPath } from "./paths.ts";
import { documentBody, sendForHeaders, sendForXml } from "./request.ts";

const query = { notification: "" };

export async function getNotifications(client: Client, bucket: string): Promise<NotificationRule[]> {
  const { root } = await sendForXml(client, { method: "GET", path: bucketPath(client, bucket), query });
  return childrenOf(root, "QueueConfiguration").map((rule) => {
    const filters = childrenOf(childrenOf(childrenOf(rule, "Filter")[0], "S3Key")[0], "FilterRule");
    const filter = (name: string): string | undefined =>
      textOf(
        filters.find((one) => textOf(one, "Name") === name),
        "Value",
      );
    return {
      id: textOf(rule, "Id") ?? "",
      target: textOf(rule, "Queue")?.split(":").at(-1) ?? "",
      events: textsOf(rule, "Event"),
      prefix: filter("Prefix"),
      suffix: filter("Suffix"),
    };
  });
}

/** Replaces all rules. A rule with an empty id is given one. */
export async function setNotifications(
  client: Client,
  bucket: string,
  rules: readonly NotificationRule[],
): Promise<void> {
  const body = await documentBody(
    writeXml("NotificationConfiguration", notificationFields(rules)),
    "application/xml",
  );
  await sendForHeaders(client, { method: "PUT", path: bucketPath(client, bucket), query, ...body });
}
