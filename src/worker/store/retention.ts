// What a retention means, as SQL over its JSON. It is judged inside the commit and by D1's clock: an isolate's own
// stands still between calls, and may differ from its neighbour's. The triggers of migration 0009 are a second line
// of defence, which fails any commit that these expressions should have held back.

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
  /** It had an event hold. */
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

/** For showing. It moves on for as long as an event hold lasts. */
export function retainedUntil({ until, eventHold }: Retention): number {
  return eventHold
    ? Math.max(until, Math.ceil(Date.now() / SECOND) * SECOND + daysOf(eventHold) * DAY)
    : until;
}

/** By this isolate's clock, so it only saves asking for a deletion that the commit would not make. */
export function seemsLocked({ retention, legalHold }: Lock): boolean {
  return legalHold === true || (retention !== undefined && retainedUntil(retention) > Date.now());
}

function literal(number: number): Sql {
  return { text: String(number), values: [] };
}

/** 0 without a period. Rounded up to whole seconds, since some clients send no more when they write a date back. */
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

/** These two read a row of `versions`. As on AWS, a bypass gets past neither kind of hold. */
export const IS_LOCKED = isLocked(RETENTION, sql`legal_hold`);
export const YIELDS_TO_BYPASS = sql`(${IS_LOCKED} AND ${isGovernance(RETENTION)}
  AND legal_hold IS NOT 1 AND retention -> 'eventHold' IS NULL)`;

/**
 * What `change` makes of `retention`. What an event hold has earned so far is kept, unless the change names a date
 * before the stored one, or bypasses governance with a date. `mayReplace` then has the last word.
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
