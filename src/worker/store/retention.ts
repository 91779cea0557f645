// The rules of Object Lock, as SQL over a version's `retention` JSON. They are evaluated inside the commit and by
// D1's clock, because an isolate's clock stands still between calls and may differ from other isolates' clocks.
//
// The triggers `locked_version_kept` and `compliance_kept` are a second line of defence: they fail any commit that
// these expressions should have prevented.

import { DAYS_PER_YEAR, daysOf, type Period, type RetentionMode } from "../../contract/object-lock.ts";
import { DAY, SECOND } from "../../shared/time.ts";
import { INDEX_TIME } from "../core/change-log.ts";
import { joinSql, json, type Sql, sql } from "../core/database.ts";

export interface Retention {
  mode: RetentionMode;
  /** While an event hold is on, this is the earliest end. */
  until: number;
  /** The version is kept until the hold is released, and then for this long. */
  eventHold?: Period;
  /** It had an event hold, which has been released. */
  released?: true;
}

/** What a request asks for. It has a date, or says something about the event hold. */
export interface RetentionChange {
  mode: RetentionMode;
  until?: number | undefined;
  /** False releases the hold. Left out, the hold stays as it is. */
  eventHold?: Period | false | undefined;
}

/** A version's protection. A legal hold that was never set is undefined. */
export interface Lock {
  retention?: Retention | undefined;
  legalHold?: boolean | undefined;
}

export interface LockChange {
  retention?: RetentionChange | undefined;
  legalHold?: boolean | undefined;
}

/** The end date to show to clients. While an event hold is on, it moves forward with the clock. */
export function retainedUntil({ until, eventHold }: Retention): number {
  return eventHold
    ? Math.max(until, Math.ceil(Date.now() / SECOND) * SECOND + daysOf(eventHold) * DAY)
    : until;
}

/** An estimate by this isolate's clock, good only for skipping hopeless deletions. The commit decides. */
export function seemsLocked({ retention, legalHold }: Lock): boolean {
  return legalHold === true || (retention !== undefined && retainedUntil(retention) > Date.now());
}

function literal(number: number): Sql {
  return { text: String(number), values: [] };
}

/**
 * `now` plus the period, or 0 if that is NULL. Rounded up to a second, as some clients drop milliseconds from dates.
 */
function endOf(period: Sql, now: Sql): Sql {
  const days = sql`coalesce(${period} ->> 'days', ${period} ->> 'years' * ${literal(DAYS_PER_YEAR)})`;
  return sql`coalesce((CAST(${now} AS INTEGER) + 999) / 1000 * 1000 + ${days} * ${literal(DAY)}, 0)`;
}

function endOfRetention(retention: Sql, now: Sql): Sql {
  return sql`max(coalesce(${retention} ->> 'until', 0), ${endOf(sql`${retention} -> 'eventHold'`, now)})`;
}

function isInForce(retention: Sql, now: Sql): Sql {
  return sql`(${endOfRetention(retention, now)} > ${now})`;
}

function isGovernance(retention: Sql): Sql {
  return sql`(${retention} ->> 'mode' IS 'GOVERNANCE')`;
}

export function isLocked(retention: Sql, legalHold: Sql, now: Sql = INDEX_TIME): Sql {
  return sql`(${legalHold} IS 1 OR ${isInForce(retention, now)})`;
}

/** Whether `next` may take the place of `retention`: it is no weaker, or governance is bypassed. */
export function mayReplace(retention: Sql, next: Sql, bypass: boolean, now: Sql = INDEX_TIME): Sql {
  return sql`(NOT ${isInForce(retention, now)} OR (${bypass} AND ${isGovernance(retention)})
    OR (${next} ->> 'mode' IS ${retention} ->> 'mode' AND ${next} ->> 'until' >= ${endOfRetention(retention, now)}))`;
}

const RETENTION = sql`retention`;

/** This and `IS_BYPASSABLE` read a row of `versions`. As on AWS, no bypass overrides a legal hold or an event hold. */
export const IS_LOCKED = isLocked(RETENTION, sql`legal_hold`);
export const IS_BYPASSABLE = sql`(${IS_LOCKED} AND ${isGovernance(RETENTION)}
  AND legal_hold IS NOT 1 AND retention -> 'eventHold' IS NULL)`;

/**
 * The retention that results from applying `change` to `retention`. It ends no earlier than the old one would end
 * now, event hold included, unless the change names a date before the stored one, or bypasses governance with a date.
 * Whether the result is allowed is for `mayReplace` to decide.
 */
export function changedRetention(retention: Sql, change: RetentionChange, bypass = false): Sql {
  const { mode, until = null, eventHold } = change;
  const setsDate = sql`(${until} < ${retention} ->> 'until' OR (${bypass && until !== null} AND ${isGovernance(retention)}))`;
  const earned = sql`iif(${setsDate}, 0, ${endOfRetention(retention, INDEX_TIME)})`;
  const hold =
    eventHold === undefined ? sql`${retention} -> 'eventHold'` : sql`json(${json(eventHold || null)})`;
  // Patching an empty document drops the fields that are null.
  return sql`json_patch('{}', json_object('mode', ${mode},
    'until', max(CAST(${until ?? 0} AS INTEGER), ${earned}, ${endOf(hold, INDEX_TIME)}),
    'eventHold', ${hold}, 'released', json(${json(eventHold === false || null)})))`;
}

/** Read inside the write, since the default may have changed while a body was arriving. NULL if there is none. */
export function defaultRetention(bucketId: number): Sql {
  const ends = [sql`rule -> 'period'`, sql`rule -> 'eventHold'`].map((period) => endOf(period, INDEX_TIME));
  return sql`(SELECT json_patch('{}', json_object('mode', rule ->> 'mode',
      'until', max(${joinSql(ends, ", ")}), 'eventHold', rule -> 'eventHold'))
    FROM (SELECT object_lock -> 'defaultRetention' AS rule FROM buckets WHERE id = ${bucketId}) WHERE rule IS NOT NULL)`;
}
