// Cursors and marks that background work keeps between rounds.

import { firstRow, json, mapQuery, type Query, type Sql, sql } from "../core/database.ts";

export function stateQuery<T>(name: string): Query<T | null> {
  const found = firstRow<{ value: string }>(sql`SELECT value FROM state WHERE name = ${name}`);
  return mapQuery(found, (row) => JSON.parse(row?.value ?? "null"));
}

/** Null removes the entry. */
export function setState(name: string, value: unknown): Sql {
  if (value === null) return sql`DELETE FROM state WHERE name = ${name}`;
  return sql`INSERT INTO state (name, value) VALUES (${name}, ${json(value)})
             ON CONFLICT (name) DO UPDATE SET value = excluded.value WHERE value <> excluded.value`;
}
