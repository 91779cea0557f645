// The table `deliveries`: the messages that wait to be sent to a webhook. `place` is a message's sort key, and is
// unique for its target, so queueing a message twice adds it once.

import { firstRow, json, mapQuery, type Query, rows, type Sql, sql } from "../../core/database.ts";

/** With the longest keys, a statement's value stays below 2 MB. */
const MESSAGES_PER_STATEMENT = 200;

export interface Message {
  place: string;
  happenedAt: number;
  body: string;
}

export interface Delivery extends Message {
  attempts: number;
  /** Set if the target refused this message but accepted others. It is then retried on its own, from this time on. */
  asideUntil: number;
}

export function queueMessages(targetId: string, messages: readonly Message[]): Sql[] {
  const batches = Map.groupBy(messages, (_, index) => Math.floor(index / MESSAGES_PER_STATEMENT));
  return [...batches.values()].map(
    (batch) => sql`INSERT OR IGNORE INTO deliveries (target_id, place, happened_at, body)
      SELECT ${targetId}, value ->> 'place', value ->> 'happenedAt', value ->> 'body' FROM json_each(${json(batch)})`,
  );
}

export function waitingMessages(targetId: Sql): Sql {
  return sql`(SELECT count(*) FROM deliveries WHERE target_id = ${targetId})`;
}

function deliveriesQuery(targetId: string, rest: Sql): Query<Delivery[]> {
  return rows(sql`SELECT place, happened_at AS happenedAt, body, attempts, aside_until AS asideUntil
    FROM deliveries WHERE target_id = ${targetId} AND ${rest}`);
}

export function dueDeliveriesQuery(targetId: string, limit: number): Query<Delivery[]> {
  return deliveriesQuery(targetId, sql`aside_until <= ${Date.now()} ORDER BY place LIMIT ${limit}`);
}

/** The message after `place` that has been tried least. */
export function leastTriedQuery(targetId: string, place: string): Query<Delivery | null> {
  const found = deliveriesQuery(
    targetId,
    sql`place > ${place} AND aside_until = 0 ORDER BY attempts, place LIMIT 1`,
  );
  return mapQuery(found, ([delivery]) => delivery ?? null);
}

export function olderThan(targetId: string, time: number): Sql {
  return sql`FROM deliveries WHERE target_id = ${targetId} AND happened_at < ${time}`;
}

export function countQuery(from: Sql): Query<number> {
  return mapQuery(
    firstRow<{ count: number }>(sql`SELECT count(*) AS count ${from}`),
    (row) => row?.count ?? 0,
  );
}

export function removeDeliveries(targetId: string, done: readonly Message[]): Sql {
  return sql`DELETE FROM deliveries
    WHERE target_id = ${targetId} AND place IN (SELECT value FROM json_each(${json(done.map(({ place }) => place))}))`;
}

export function noteAttempt(targetId: string, { place, attempts }: Delivery, asideUntil = 0): Sql {
  return sql`UPDATE deliveries SET attempts = ${attempts + 1}, aside_until = max(aside_until, ${asideUntil})
    WHERE target_id = ${targetId} AND place = ${place}`;
}
