// The table `restored`, in which a recovery assembles the index before it touches the real tables. A row has its
// table's `name`, its key in `k1` to `k3`, its one large column in `large`, and the other columns as JSON in `row`.
// There are no triggers or references, so a row may be staged before the rows that it depends on.

import { mapQuery, type Query, rows, type Sql, type SqlValue, sql } from "../../core/database.ts";
import type { Row, SavedTable } from "../../core/tables.ts";
import { type Edit, identityOf } from "../../store/archive/edits.ts";
import { valueList } from "../../store/maintenance/table-pages.ts";

function placeOf(table: SavedTable, row: Row): SqlValue[] {
  const [first = 0, second = 0, third = 0] = identityOf(table, row);
  return [table.name, first, second, third];
}

export function isStagedAs(table: SavedTable, row: Row): Sql {
  return sql`(name, k1, k2, k3) = (${valueList(placeOf(table, row))})`;
}

/** The statement of a `patch` or a `remove` ends in its condition, which a caller may narrow. */
export function stage({ op, table, row }: Edit): Sql {
  if (op === "remove") return sql`DELETE FROM restored WHERE ${isStagedAs(table, row)}`;
  const { [table.large ?? ""]: large = null, ...small } = row;
  if (op === "patch") {
    const patched = Object.entries(small)
      .filter(([column]) => !table.key.includes(column))
      .reduce(
        (all, [column, value]) => sql`json_set(${all}, ${`$.${column}`}, json(${JSON.stringify(value)}))`,
        sql`row`,
      );
    return sql`UPDATE restored SET row = ${patched}, large = coalesce(${large}, large) WHERE ${isStagedAs(table, row)}`;
  }
  return sql`INSERT OR ${op === "put" ? sql`REPLACE` : sql`IGNORE`} INTO restored (name, k1, k2, k3, row, large)
    VALUES (${valueList([...placeOf(table, row), JSON.stringify(small), large])})`;
}

/** `rest` is a condition, with order and limit if wanted. */
export function stagedQuery(table: SavedTable, rest: Sql): Query<Row[]> {
  const found = rows<{ row: string; large: string | null }>(
    sql`SELECT row, large FROM restored WHERE name = ${table.name} AND ${rest}`,
  );
  return mapQuery(found, (list) =>
    list.map(({ row, large }) => ({ ...JSON.parse(row), ...(table.large && { [table.large]: large }) })),
  );
}
