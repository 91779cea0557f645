// Object Lock: a bucket's configuration, and a version's retention and legal hold. `headObject` reads the last two.

import type { XmlElement } from "@rgrove/parse-xml";
import { type LockConfiguration, type Period, RETENTION_MODES } from "../contract/object-lock.ts";
import { childrenOf, textOf, writeXml } from "../contract/xml.ts";
import type { Client } from "./client.ts";
import { isClientError } from "./errors.ts";
import { type BypassOptions, bypassHeaders, onOrOff, periodOf, type Retention } from "./lock-headers.ts";
import { bucketPath, type ObjectRef, objectPath } from "./paths.ts";
import { type Call, documentBody, sendForHeaders, sendForXml } from "./request.ts";

const CONFIGURATION = { "object-lock": "" };

function periodFields(period: Period | false | undefined): Record<string, number> | undefined {
  if (!period) return undefined;
  return "days" in period ? { Days: period.days } : { Years: period.years };
}

function periodIn(element: XmlElement | undefined): Period | undefined {
  return periodOf(textOf(element, "Days"), textOf(element, "Years"));
}

async function putDocument(client: Client, call: Omit<Call, "method">, xml: string): Promise<void> {
  const { body, headers } = await documentBody(xml);
  await sendForHeaders(client, { ...call, method: "PUT", body, headers: { ...headers, ...call.headers } });
}

/** Null if the bucket does not have Object Lock. */
export async function getLockConfiguration(
  client: Client,
  bucket: string,
): Promise<LockConfiguration | null> {
  try {
    const { root } = await sendForXml(client, {
      method: "GET",
      path: bucketPath(client, bucket),
      query: CONFIGURATION,
    });
    const [rule] = childrenOf(childrenOf(root, "Rule")[0], "DefaultRetention");
    const mode = RETENTION_MODES.find((known) => known === textOf(rule, "Mode"));
    const eventHold = periodIn(childrenOf(rule, "DefaultEventHold")[0]);
    return mode ? { defaultRetention: { mode, period: periodIn(rule), eventHold } } : {};
  } catch (error) {
    if (isClientError(error, "ObjectLockConfigurationNotFoundError")) return null;
    throw error;
  }
}

/** Turns Object Lock on for good, and sets or removes the default retention. Versioning must be enabled. */
export function setLockConfiguration(
  client: Client,
  bucket: string,
  { defaultRetention: rule }: LockConfiguration = {},
): Promise<void> {
  const Rule = rule && {
    DefaultRetention: {
      Mode: rule.mode,
      ...periodFields(rule.period),
      DefaultEventHold: periodFields(rule.eventHold),
    },
  };
  const xml = writeXml("ObjectLockConfiguration", { ObjectLockEnabled: "Enabled", Rule });
  return putDocument(client, { path: bucketPath(client, bucket), query: CONFIGURATION }, xml);
}

/** Null removes it. To remove or shorten one that is in force, or to change its mode, governance must be bypassed. */
export function setRetention(
  client: Client,
  ref: ObjectRef,
  retention: Retention | null,
  options: BypassOptions = {},
): Promise<void> {
  const xml = writeXml("Retention", {
    Mode: retention?.mode,
    RetainUntilDate: retention?.until?.toISOString(),
    EventHold: onOrOff(retention?.eventHold),
    EventHoldDuration: periodFields(retention?.eventHold),
  });
  const query = { retention: "", versionId: ref.versionId };
  return putDocument(client, { path: objectPath(client, ref), query, headers: bypassHeaders(options) }, xml);
}

export function setLegalHold(client: Client, ref: ObjectRef, isOn: boolean): Promise<void> {
  const query = { "legal-hold": "", versionId: ref.versionId };
  return putDocument(
    client,
    { path: objectPath(client, ref), query },
    writeXml("LegalHold", { Status: onOrOff(isOn) }),
  );
}
