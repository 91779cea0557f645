// What a change to `versions` means to a client, as AWS's `Records` document.

import { type NotificationRule, namesOf, type ObjectEvent } from "../../../contract/notifications.ts";
import { isoTime } from "../../../shared/time.ts";
import type { Change } from "../../store/archive/pieces.ts";
import type { Attributes } from "../../store/model.ts";
import { versionIdOf } from "../../store/versions.ts";
import type { Entry } from "./kind.ts";

type VersionEntry = Extract<Entry<NotificationRule>, { type: "version" }>;

/** Null for the version that a write replaces, and for all that only concerns how bytes are stored. */
function eventOf({ op, row, changed, cause }: Change, attributes: Attributes | null): ObjectEvent | null {
  if (op === "update") {
    if (!changed?.includes("tags")) return null;
    return row.tags === "[]" ? "ObjectTagging:Delete" : "ObjectTagging:Put";
  }
  const removal = cause === "expiry" ? "LifecycleExpiration" : "ObjectRemoved";
  if (op === "delete") return cause === undefined ? null : `${removal}:Delete`;
  if (row.content_id === null) return `${removal}:DeleteMarkerCreated`;
  return `ObjectCreated:${attributes?.uploadId ? "CompleteMultipartUpload" : (attributes?.via ?? "Put")}`;
}

/** As a form encodes it, with `+` for a space, but with its slashes. */
function encodeEventKey(key: string): string {
  return new URLSearchParams({ key }).toString().slice("key=".length).replaceAll("%2F", "/");
}

/** AWS wants a filter URL-encoded, and other servers take it as it is. Either way works. */
function readingsOf(filter: string): string[] {
  return [filter, new URLSearchParams(`filter=${filter.replaceAll("&", "%26")}`).get("filter") ?? filter];
}

function applies(
  { events, prefix = "", suffix = "" }: NotificationRule,
  event: ObjectEvent,
  key: string,
): boolean {
  return (
    namesOf(event).some((name) => events.includes(name)) &&
    readingsOf(prefix).some((start) => key.startsWith(start)) &&
    readingsOf(suffix).some((end) => key.endsWith(end))
  );
}

/** Null unless a rule asks for the change. Of several rules for one target, the first gives its id. */
export function recordsOf({ bucket, change, place }: VersionEntry): object | null {
  const { row } = change;
  const key = String(row.key);
  const attributes: Attributes | null = JSON.parse(String(row.attributes ?? null));
  const event = eventOf(change, attributes);
  const rule = event && bucket.rules.find((one) => applies(one, event, key));
  if (!event || !rule) return null;
  const exists = change.op !== "delete" && row.content_id !== null;
  const record = {
    eventVersion: /^Object(Created|Removed)/.test(event) ? "2.1" : "2.3",
    eventSource: "aws:s3",
    awsRegion: bucket.region ?? "us-east-1",
    eventTime: isoTime(change.at),
    eventName: event,
    // The log has no more than this. The rest is for readers that insist on AWS's shape, and on a valid address.
    userIdentity: { principalId: attributes?.writer ?? "" },
    requestParameters: { sourceIPAddress: "0.0.0.0" },
    responseElements: { "x-amz-request-id": "", "x-amz-id-2": "" },
    s3: {
      s3SchemaVersion: "1.0",
      configurationId: rule.id,
      bucket: {
        name: bucket.name,
        ownerIdentity: { principalId: "" },
        arn: `arn:aws:s3:::${bucket.name}`,
      },
      object: {
        key: encodeEventKey(key),
        ...(exists && { size: row.size, eTag: row.etag }),
        ...(!row.is_null && { versionId: versionIdOf(Number(row.seq), 0) }),
        sequencer: place,
      },
    },
  };
  return { Records: [record] };
}
