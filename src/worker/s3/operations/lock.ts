// Object Lock: a bucket's configuration, and a version's retention and legal hold. Whether a retention may change is
// decided in the commit, by the guards from store/locks.ts. The trigger `compliance_kept` is a second defence.

import {
  type DefaultRetention,
  type LockConfiguration,
  type Period,
  RETENTION_MODES,
} from "../../../contract/object-lock.ts";
import { hasCode, VarveError } from "../../../shared/errors.ts";
import { auditStep } from "../../access/index.ts";
import type { Step } from "../../core/database.ts";
import { legalHoldSteps, lockNotEnabled, retentionSteps } from "../../store/locks.ts";
import type { Bucket, Version } from "../../store/model.ts";
import { type RetentionChange, retainedUntil } from "../../store/retention.ts";
import { readXml } from "../body.ts";
import { objectOperation, versionLookup } from "../existing-object.ts";
import { checkPeriod, eventHoldOf, eventHoldStatus, retainUntilDate, switchOf } from "../headers/lock.ts";
import { versionHeaders } from "../headers/version.ts";
import { bypassesGovernance, lockRefusal } from "../lock-permissions.ts";
import { type BucketCall, bucketOperation } from "../operation.ts";
import { malformedXml, parseDocument, type XmlNode } from "../xml/read.ts";
import { rootElement, type XmlFields, xmlResponse } from "../xml/write.ts";
import { notConfigured, saveBucket } from "./configuration.ts";

const CONFIGURATION = "ObjectLockConfiguration";

function periodsIn(node: XmlNode | undefined): Period[] {
  const [days, years] = [node?.optional("Days"), node?.optional("Years")];
  return [...(days ? [{ days: days.integer() }] : []), ...(years ? [{ years: years.integer() }] : [])];
}

function periodIn(node: XmlNode): Period | undefined {
  const [period, second] = periodsIn(node);
  if (second) throw malformedXml(`<${node.name}> holds either <Days> or <Years>.`);
  return period && checkPeriod(period);
}

function periodFields(period: Period | undefined): XmlFields | undefined {
  return period && ("days" in period ? { Days: period.days } : { Years: period.years });
}

function readDefault(node: XmlNode): DefaultRetention {
  node.only("Mode", "Days", "Years", "DefaultEventHold");
  const mode = node.required("Mode").oneOf(...RETENTION_MODES);
  const hold = node.optional("DefaultEventHold")?.only("Days", "Years");
  const [period, eventHold] = [periodIn(node), hold && periodIn(hold)];
  if (hold ? !eventHold : !period) throw malformedXml(`<${(hold ?? node).name}> needs <Days> or <Years>.`);
  return { mode, period, eventHold };
}

function readConfiguration(root: XmlNode): LockConfiguration {
  root.only("ObjectLockEnabled", "Rule").required("ObjectLockEnabled").oneOf("Enabled");
  const rule = root.optional("Rule")?.only("DefaultRetention").required("DefaultRetention");
  return { defaultRetention: rule && readDefault(rule) };
}

export function objectLockFromXml(text: string): LockConfiguration {
  return readConfiguration(parseDocument(text, CONFIGURATION));
}

export function objectLockToXml({ defaultRetention: rule }: LockConfiguration): string {
  const DefaultRetention = rule && {
    Mode: rule.mode,
    ...periodFields(rule.period),
    DefaultEventHold: periodFields(rule.eventHold),
  };
  return rootElement(CONFIGURATION, { ObjectLockEnabled: "Enabled", Rule: rule && { DefaultRetention } });
}

export const getObjectLockConfiguration = bucketOperation({
  action: "s3:GetBucketObjectLockConfiguration",
  run({ bucket }): Response {
    if (bucket.objectLock) return xmlResponse(objectLockToXml(bucket.objectLock));
    throw notConfigured(bucket, "ObjectLockConfigurationNotFoundError", "Object Lock configuration");
  },
});

export const putObjectLockConfiguration = bucketOperation({
  action: "s3:PutBucketObjectLockConfiguration",
  async run(call): Promise<Response> {
    await saveBucket(call, { objectLock: readConfiguration(await readXml(call, CONFIGURATION)) });
    return new Response(null);
  },
});

function absent(bucket: Bucket, what: string): VarveError {
  if (!bucket.objectLock) return lockNotEnabled(bucket);
  return new VarveError("NoSuchObjectLockConfiguration", `The specified version has no ${what}.`);
}

/** The change and its entry in the audit log are one commit. */
async function saveLock(
  call: BucketCall,
  version: Version,
  steps: Step[],
  detail: object,
): Promise<Response> {
  const { exchange, caller, runtime, bucket, access } = call;
  const event = {
    kind: "change",
    action: access.action,
    target: `${bucket.name}/${version.key}`,
    detail: { version_id: version.versionId, ...detail },
  } as const;
  await runtime.db.commit([...steps, auditStep(exchange, caller, event)]).catch((error: unknown) => {
    throw hasCode(error, "AccessDenied") ? lockRefusal(call, access) : error;
  });
  return new Response(null, { headers: versionHeaders(bucket, version) });
}

/** Undefined for an empty document, which removes the retention. */
function readRetention(root: XmlNode): RetentionChange | undefined {
  root.only("Mode", "RetainUntilDate", "EventHold", "EventHoldDuration");
  const mode = root.optional("Mode")?.oneOf(...RETENTION_MODES);
  const date = root.optional("RetainUntilDate");
  const eventHold = eventHoldOf(
    root.optional("EventHold")?.oneOf("ON", "OFF"),
    periodsIn(root.optional("EventHoldDuration")?.only("Days", "Years")),
  );
  const hasTerm = date !== undefined || eventHold !== undefined;
  if (hasTerm !== (mode !== undefined))
    throw malformedXml("<Mode> goes with <RetainUntilDate> or <EventHold>.");
  return mode && { mode, until: date && retainUntilDate(date.name, date.word()), eventHold };
}

export const getObjectRetention = objectOperation({
  action: "s3:GetObjectRetention",
  lookup: versionLookup,
  run({ bucket }, { version: { retention } }): Response {
    if (!retention) throw absent(bucket, "retention");
    return xmlResponse(
      rootElement("Retention", {
        Mode: retention.mode,
        RetainUntilDate: new Date(retainedUntil(retention)),
        EventHold: eventHoldStatus(retention),
        EventHoldDuration: periodFields(retention.eventHold),
      }),
    );
  },
});

export const putObjectRetention = objectOperation({
  action: "s3:PutObjectRetention",
  lookup: versionLookup,
  readAccessContext: async (call) => ({
    lock: { retention: readRetention(await readXml(call, "Retention")) },
  }),
  run(call, { version }): Promise<Response> {
    const { bucket, access } = call;
    const retention = access.lock?.retention ?? null;
    if (retention?.eventHold === false && retention.until === undefined && !version.retention) {
      throw new VarveError("InvalidRequest", "The version has no event hold to release.");
    }
    const bypass = bypassesGovernance(call, access);
    return saveLock(call, version, retentionSteps(bucket, version, retention, bypass), { retention, bypass });
  },
});

export const getObjectLegalHold = objectOperation({
  action: "s3:GetObjectLegalHold",
  lookup: versionLookup,
  run({ bucket }, { version: { legalHold } }): Response {
    if (legalHold === undefined) throw absent(bucket, "legal hold");
    return xmlResponse(rootElement("LegalHold", { Status: switchOf(legalHold) }));
  },
});

export const putObjectLegalHold = objectOperation({
  action: "s3:PutObjectLegalHold",
  lookup: versionLookup,
  async readAccessContext(call): Promise<{ lock: { legalHold: boolean } }> {
    const status = (await readXml(call, "LegalHold")).only("Status").required("Status").oneOf("ON", "OFF");
    return { lock: { legalHold: status === "ON" } };
  },
  run(call, { version }): Promise<Response> {
    const isOn = call.access.lock?.legalHold === true;
    return saveLock(call, version, legalHoldSteps(call.bucket, version, isOn), { legal_hold: isOn });
  },
});
