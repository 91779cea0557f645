// Object Lock in the headers of uploads and downloads. The XML documents in operations/lock.ts use the same checks.

import { daysOf, MAX_RETENTION_DAYS, type Period, RETENTION_MODES } from "../../../contract/object-lock.ts";
import { VarveError } from "../../../shared/errors.ts";
import { DAY, isoTime } from "../../../shared/time.ts";
import {
  type LockChange,
  type Retention,
  type RetentionChange,
  retainedUntil,
} from "../../store/retention.ts";
import { invalidArgument } from "../errors.ts";
import { exactChoice, type Fields, wholeNumber } from "../fields.ts";

const MODE = "x-amz-object-lock-mode";
const UNTIL = "x-amz-object-lock-retain-until-date";
const LEGAL_HOLD = "x-amz-object-lock-legal-hold";
const EVENT_HOLD = "x-amz-object-lock-event-hold";
const HOLD_DAYS = `${EVENT_HOLD}-duration-days`;
const HOLD_YEARS = `${EVENT_HOLD}-duration-years`;

export const LOCK_HEADERS = [MODE, UNTIL, LEGAL_HOLD, EVENT_HOLD, HOLD_DAYS, HOLD_YEARS];

export type Switch = "ON" | "OFF";

export function switchOf(isOn: boolean): Switch {
  return isOn ? "ON" : "OFF";
}

const ISO_TIME = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[+-]\d\d:?\d\d)?$/i;

/** A time without a zone is in UTC. `name` is the header or element that it came in. */
export function retainUntilDate(name: string, text: string): number {
  const [, day, zone] = ISO_TIME.exec(text) ?? [];
  const time = day ? Date.parse(zone ? text : `${text}Z`) : Number.NaN;
  // Date.parse takes February 30 for a day in March.
  if (!day || Number.isNaN(time) || !isoTime(Date.parse(day)).startsWith(day)) {
    throw invalidArgument(name, text, `${name} must be a time in ISO 8601, such as 2031-01-31T00:00:00Z.`);
  }
  if (time <= Date.now()) throw invalidArgument(name, text, "The retain until date must be in the future.");
  return time;
}

export function checkPeriod(period: Period): Period {
  if (daysOf(period) >= 1 && daysOf(period) <= MAX_RETENTION_DAYS) return period;
  throw new VarveError(
    "InvalidRetentionPeriod",
    `A period has 1 to ${MAX_RETENTION_DAYS} days, or 1 to 100 years.`,
  );
}

/**
 * Returns the hold's duration for ON, false for OFF, and undefined if no status was sent. `periods` are the durations
 * that the request gave: ON needs exactly one.
 */
export function eventHoldOf(
  status: Switch | undefined,
  periods: readonly Period[],
): RetentionChange["eventHold"] {
  const [period] = periods;
  if (periods.length !== (status === "ON" ? 1 : 0)) {
    throw new VarveError(
      "InvalidRequest",
      "An event hold that is ON takes one duration, in days or in years. Nothing else takes any.",
    );
  }
  return period ? checkPeriod(period) : status && false;
}

function retentionFrom(headers: Fields): RetentionChange | undefined {
  const mode = exactChoice(headers, MODE, RETENTION_MODES);
  const date = headers.get(UNTIL)?.trim();
  const until = date ? retainUntilDate(UNTIL, date) : undefined;
  const status = exactChoice(headers, EVENT_HOLD, ["ON", "OFF"]);
  if (status && !mode) throw new VarveError("InvalidRequest", `${EVENT_HOLD} needs ${MODE}.`);
  const [days, years] = [wholeNumber(headers, HOLD_DAYS), wholeNumber(headers, HOLD_YEARS)];
  const eventHold = eventHoldOf(status, [
    ...(days === undefined ? [] : [{ days }]),
    ...(years === undefined ? [] : [{ years }]),
  ]);
  if (!mode && until === undefined) return undefined;
  if (!mode || (until === undefined && !eventHold)) {
    throw invalidArgument(mode ? UNTIL : MODE, "", `${UNTIL} and ${MODE} must both be supplied.`);
  }
  if (eventHold && date && (until ?? 0) < Date.now() + daysOf(eventHold) * DAY) {
    throw invalidArgument(
      UNTIL,
      date,
      "The retain until date cannot be nearer than the event hold's duration.",
    );
  }
  return { mode, until, eventHold };
}

/** Undefined if the upload says nothing about locks. */
export function lockFrom(headers: Fields): LockChange | undefined {
  const retention = retentionFrom(headers);
  const hold = exactChoice(headers, LEGAL_HOLD, ["ON", "OFF"]);
  return retention || hold ? { retention, legalHold: hold && hold === "ON" } : undefined;
}

export function eventHoldStatus({ eventHold, released }: Retention): Switch | undefined {
  return eventHold ? "ON" : released && "OFF";
}

export function retentionHeaders(retention: Retention): Record<string, string> {
  const { mode, eventHold } = retention;
  const status = eventHoldStatus(retention);
  return {
    [MODE]: mode,
    [UNTIL]: isoTime(retainedUntil(retention)),
    ...(status && { [EVENT_HOLD]: status }),
    ...(eventHold &&
      ("days" in eventHold
        ? { [HOLD_DAYS]: String(eventHold.days) }
        : { [HOLD_YEARS]: String(eventHold.years) })),
  };
}

export function legalHoldHeaders(isOn: boolean): Record<string, string> {
  return { [LEGAL_HOLD]: switchOf(isOn) };
}
