// Reading a saved table a page at a time, in the order of its key. A page costs the same wherever it starts.

import { MiB } from "../../core/bytes.ts";
import {
  type Database,
  identifier,
  joinSql,
  rows,
  type Sql,
  type SqlValue,
  sql,
} from "../../core/database.ts";
import { columnsOf, type Row, type SavedTable } from "../../core/tables.ts";
import { takeWithin } from "./take-within.ts";

/** A page ends with the row that reaches either limit. Exported so that the simulation can lower them. */
export const PAGE = { rows: 1000, bytes: MiB };

export interface TablePage {
  rows: Row[];
  /** The key of the last row; null when the table has no more. */
  next: SqlValue[] | null;
}

export function columnList(columns: readonly string[]): Sql {
  return joinSql(columns.map(identifier), ", ");
}

export function valueList(values: readonly SqlValue[]): Sql {
  return joinSql(
    values.map((value) => sql`${value}`),
    ", ",
  );
}

function following(table: SavedTable, columns: Sql, after: SqlValue[] | null, limit: number): Sql {
  const { name, key, descending } = table;
  const order = sql`${columnList(key)} ${descending ? sql`DESC` : sql``}`;
  const where = (condition: Sql): Sql =>
    sql`SELECT ${columns} FROM ${identifier(name)} WHERE ${condition} ORDER BY ${order} LIMIT ${limit}`;
  if (after === null) return where(sql`true`);
  if (!descending) return where(sql`(${columnList(key)}) > (${valueList(after)})`);
  // The last key column descends, so one row-value comparison cannot express "after". Instead there is one index
  // range for each key column, which also lets SQLite skip a long run of equal values.
  const ranges = key.map((column, position) => {
    const equal = key.slice(0, position).map((one, at) => sql`${identifier(one)} = ${after[at] ?? null}`);
    const beyond = position === key.length - 1 ? sql`<` : sql`>`;
    const bound = sql`${identifier(column)} ${beyond} ${after[position] ?? null}`;
    return sql`SELECT * FROM (${where(joinSql([...equal, bound], " AND "))})`;
  });
  return sql`${ranges.reduceRight((all, range) => sql`${all} UNION ALL ${range}`)} LIMIT ${limit}`;
}

/** How many rows make the page that starts after `after`, and whether it ends the table. */
async function measurePage(
  db: Database,
  table: SavedTable,
  after: SqlValue[] | null,
): Promise<{ count: number; isLast: boolean }> {
  const weight = columnsOf(table)
    .map((column) => sql`coalesce(octet_length(${identifier(column)}), 0)`)
    .reduce((sum, bytes) => sql`${sum} + ${bytes}`);
  const weights = await db.read(
    rows<{ bytes: number }>(following(table, sql`${weight} AS bytes`, after, PAGE.rows)),
  );
  const count = takeWithin(weights, PAGE.bytes, ({ bytes }) => bytes).length;
  return { count, isLast: count === weights.length && count < PAGE.rows };
}

export async function readTablePage(
  db: Database,
  table: SavedTable,
  after: SqlValue[] | null,
): Promise<TablePage> {
  const { count, isLast } = await measurePage(db, table, after);
  if (count === 0) return { rows: [], next: null };
  // Rows may have been added since the page was measured, so only a page that is not full proves the table's end.
  const limit = isLast ? PAGE.rows : count;
  const found = await db.read(rows<Row>(following(table, columnList(columnsOf(table)), after, limit)));
  const last = found[limit - 1];
  return { rows: found, next: last ? table.key.map((column) => last[column] ?? null) : null };
}

/** A statement that deletes the table's first page of rows. Null once the table is empty. */
export async function deleteFirstPage(db: Database, table: SavedTable): Promise<Sql | null> {
  const { count } = await measurePage(db, table, null);
  const key = columnList(table.key);
  return count === 0
    ? null
    : sql`DELETE FROM ${identifier(table.name)} WHERE (${key}) IN (${following(table, key, null, count)})`;
}
