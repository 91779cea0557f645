// A version's lock, to and from HTTP headers.

import { type Period, RETENTION_MODES, type RetentionMode } from "../contract/object-lock.ts";

const PREFIX = "x-amz-object-lock-";

/** It needs `until`, an event hold, or both. */
export interface Retention {
  mode: RetentionMode;
  /** With an event hold, the earliest end. */
  until?: Date | undefined;
  /** Keeps the version until the hold is released, and then for this long. False releases it. */
  eventHold?: Period | false | undefined;
}

export interface ObjectLock {
  retention?: Retention | undefined;
  legalHold?: boolean | undefined;
}

export interface BypassOptions {
  /** Gets past a retention in governance mode. It takes the permission `s3:BypassGovernanceRetention`. */
  bypassGovernance?: boolean | undefined;
}

export function bypassHeaders({ bypassGovernance }: BypassOptions): Record<string, string> {
  return bypassGovernance ? { "x-amz-bypass-governance-retention": "true" } : {};
}

export function onOrOff(setting: Period | boolean | undefined): string | undefined {
  if (setting === undefined) return undefined;
  return setting ? "ON" : "OFF";
}

export function lockHeaders({ retention, legalHold }: ObjectLock): Record<string, string> {
  const duration = Object.entries(retention?.eventHold || {});
  const given = Object.entries({
    mode: retention?.mode,
    "retain-until-date": retention?.until?.toISOString(),
    "event-hold": onOrOff(retention?.eventHold),
    ...Object.fromEntries(duration.map(([unit, count]) => [`event-hold-duration-${unit}`, String(count)])),
    "legal-hold": onOrOff(legalHold),
  });
  return Object.fromEntries(given.flatMap(([name, value]) => (value ? [[PREFIX + name, value]] : [])));
}

export function periodOf(
  days: string | null | undefined,
  years: string | null | undefined,
): Period | undefined {
  if (days) return { days: Number(days) };
  return years ? { years: Number(years) } : undefined;
}

/** Has only what the caller may see. */
export function readLock(headers: Headers): ObjectLock {
  const read = (name: string): string | null => headers.get(PREFIX + name);
  const mode = RETENTION_MODES.find((known) => known === read("mode"));
  const until = new Date(read("retain-until-date") ?? 0);
  const eventHold = periodOf(read("event-hold-duration-days"), read("event-hold-duration-years"));
  return {
    ...(mode && { retention: { mode, until, ...(eventHold && { eventHold }) } }),
    ...(read("legal-hold") && { legalHold: read("legal-hold") === "ON" }),
  };
}
