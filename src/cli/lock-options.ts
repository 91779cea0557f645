// The options with which `lock` and the uploading commands describe a lock.

import { type Command, InvalidArgumentError, Option } from "commander";
import type { Retention } from "../client/index.ts";
import {
  daysOf,
  MAX_RETENTION_DAYS,
  type Period,
  RETENTION_MODES,
  type RetentionMode,
} from "../contract/object-lock.ts";
import { DAY } from "../shared/time.ts";
import { usageError } from "./arguments.ts";

export interface LockFlags {
  lockMode?: RetentionMode;
  retainFor?: Period;
  retainUntil?: Date;
  eventHold?: Period;
  legalHold?: boolean;
}

export const BYPASS_OPTION = ["--bypass-governance", "get past a retention in governance mode"] as const;

function mode(text: string): RetentionMode {
  const found = RETENTION_MODES.find((known) => known === text.trim().toUpperCase());
  if (found) return found;
  throw new InvalidArgumentError("Give governance or compliance.");
}

function period(text: string): Period {
  const [, count, unit = ""] = /^(\d+) ?(d|days?|y|years?)$/.exec(text.trim().toLowerCase()) ?? [];
  const parsed = unit.startsWith("d") ? { days: Number(count) } : { years: Number(count) };
  if (daysOf(parsed) >= 1 && daysOf(parsed) <= MAX_RETENTION_DAYS) return parsed;
  throw new InvalidArgumentError("Give days or years, such as 30d or 7y, and at most 100y.");
}

/** A time must name its zone: a lock that is off by hours cannot always be put right. */
function futureDate(text: string): Date {
  const [given = "", day = ""] =
    /^(\d{4}-\d\d-\d\d)(?:T[\d:.]+(?:Z|[+-]\d\d:\d\d))?$/i.exec(text.trim()) ?? [];
  const date = new Date(given);
  if (Number.isNaN(date.getTime()) || !new Date(day).toISOString().startsWith(day))
    throw new InvalidArgumentError("Give a date such as 2031-01-31, or a time such as 2031-01-31T12:00:00Z.");
  if (date.getTime() <= Date.now()) throw new InvalidArgumentError("It is in the past.");
  return date;
}

function onOrOff(text: string): boolean {
  if (/^o(n|ff)$/i.test(text.trim())) return /n/i.test(text);
  throw new InvalidArgumentError("Give on or off.");
}

export function addLockOptions(command: Command): void {
  command
    .option("--lock-mode <mode>", "retain in governance or compliance mode", mode)
    .addOption(
      new Option("--retain-for <period>", "such as 30d or 7y").argParser(period).conflicts("retainUntil"),
    )
    .option("--retain-until <date>", "such as 2031-01-31, which begins in UTC", futureDate)
    .option("--event-hold <period>", "retain until released, and then for this long", period)
    .option("--legal-hold <on|off>", "keep until the hold is lifted", onOrOff);
}

/** Undefined if no flag asks for one. */
export function retentionOf({
  lockMode,
  retainFor,
  retainUntil,
  eventHold,
}: LockFlags): Retention | undefined {
  if (Boolean(lockMode) !== Boolean(retainFor ?? retainUntil ?? eventHold))
    throw usageError("--lock-mode goes with --retain-for, --retain-until or --event-hold.");
  const until = retainFor ? new Date(Date.now() + daysOf(retainFor) * DAY) : retainUntil;
  return lockMode && { mode: lockMode, until, eventHold };
}
