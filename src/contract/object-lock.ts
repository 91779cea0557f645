// Object Lock, as the server stores it and as the client library takes and gives it.

export const RETENTION_MODES = ["GOVERNANCE", "COMPLIANCE"] as const;
export type RetentionMode = (typeof RETENTION_MODES)[number];

export type Period = { days: number } | { years: number };

/** As on AWS, leap years are ignored. */
export const DAYS_PER_YEAR = 365;
export const MAX_RETENTION_DAYS = 100 * DAYS_PER_YEAR;

export function daysOf(period: Period): number {
  return "days" in period ? period.days : period.years * DAYS_PER_YEAR;
}

export function describePeriod(period: Period): string {
  const [count, unit] = "days" in period ? [period.days, "day"] : [period.years, "year"];
  return `${count} ${unit}${count === 1 ? "" : "s"}`;
}

/** The retention of a new version whose upload names none. It has a period, an event hold, or both. */
export interface DefaultRetention {
  mode: RetentionMode;
  period?: Period | undefined;
  /** How long a version is still kept once its hold is released. */
  eventHold?: Period | undefined;
}

/** A bucket's Object Lock settings. Once a bucket has them, Object Lock cannot be turned off. */
export interface LockConfiguration {
  defaultRetention?: DefaultRetention | undefined;
}
