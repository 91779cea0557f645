// Triggers append each change of a saved table to `changes`, in the change's own transaction, so no write can
// forget to. They are made from `SAVED_TABLES` after the migrations have run, and never edited by hand. A
// migration that drops or renames a saved column must drop that table's `journal_*` triggers first.

import { HALTED_MARK, type Query, rows, type Sql, type Step, sql } from "./database.ts";
import { columnsOf, SAVED_TABLES, type SavedTable } from "./tables.ts";

/** Why versions go or lose their retention, for those who follow the log. What a recovery writes is not logged at all. */
export type Cause = "delete" | "expiry" | "replica" | "bypass" | "recovery";

/** Gives every change that `steps` make a cause. Both ends belong in the same batch. */
export function because(cause: Cause, steps: readonly Step[]): Step[] {
  return [
    sql`INSERT INTO state (name, value) VALUES ('cause', ${JSON.stringify(cause)})`,
    ...steps,
    sql`DELETE FROM state WHERE name = 'cause'`,
  ];
}

/** Milliseconds by D1's own clock, which all isolates share. */
export const INDEX_TIME = sql`CAST(round(unixepoch('subsec') * 1000) AS INTEGER)`;

const CAUSE = "(SELECT value ->> '$' FROM state WHERE name = 'cause')";
const IS_HALTED = "EXISTS (SELECT 1 FROM state WHERE name = 'halt' AND value <> 'null')";
/** A function takes at most 32 arguments. */
const COLUMNS_PER_CALL = 15;

type Side = "NEW" | "OLD";

/** The row as JSON, without its large value. Text that a JSON function made would be nested, unless copied. */
function image(table: SavedTable, side: Side): string {
  const fields = columnsOf(table)
    .filter((column) => column !== table.large)
    .map((column) => [column, `${side}."${column}"`])
    .map(([column, value]) => `'$.${column}', iif(typeof(${value}) = 'text', ${value} || '', ${value})`);
  let document = "'{}'";
  while (fields.length > 0) {
    document = `json_insert(${document}, ${fields.splice(0, COLUMNS_PER_CALL).join(", ")})`;
  }
  return document;
}

function differs(column: string): string {
  return `NEW."${column}" IS NOT OLD."${column}"`;
}

function append(table: SavedTable, op: string, side: Side, large = "NULL", changed = "NULL"): string {
  const values = [INDEX_TIME.text, `'${table.name}'`, `'${op}'`, image(table, side), large, changed, CAUSE];
  return `INSERT INTO changes (at, name, op, row, large, changed, cause) VALUES (${values.join(", ")})`;
}

interface Trigger {
  name: string;
  sql: string;
}

function trigger(name: string, event: string, condition: string, body: string): Trigger {
  const when = `${condition} AND ${CAUSE} IS NOT 'recovery'`;
  return {
    name: `journal_${name}`,
    sql: `CREATE TRIGGER journal_${name} ${event} WHEN ${when} BEGIN ${body}; END`,
  };
}

function triggersOf(table: SavedTable): Trigger[] {
  const { name, key, values, large, unlogged } = table;
  if (unlogged === "everything") return [];
  const changed = values.map((column) => `iif(${differs(column)}, '${column} ', '')`).join(" || ");
  const isRekeyed = `(${key.map(differs).join(" OR ")})`;
  const newLarge = large && `NEW."${large}"`;
  const changedLarge = large && `iif(${differs(large)}, ${newLarge}, NULL)`;
  const updateOf = (columns: string[]): string => `UPDATE OF "${columns.join('", "')}" ON ${name}`;
  return [
    trigger(`${name}_insert`, `AFTER INSERT ON ${name}`, "1", append(table, "insert", "NEW", newLarge)),
    trigger(
      `${name}_update`,
      `AFTER ${updateOf(values)}`,
      `NOT ${isRekeyed} AND (${values.map(differs).join(" OR ")})`,
      append(table, "update", "NEW", changedLarge, `rtrim(${changed})`),
    ),
    trigger(
      `${name}_rekey`,
      `AFTER ${updateOf(key)}`,
      isRekeyed,
      `${append(table, "delete", "OLD")}; ${append(table, "insert", "NEW", newLarge)}`,
    ),
    ...(unlogged === "deletes"
      ? []
      : [trigger(`${name}_delete`, `AFTER DELETE ON ${name}`, "1", append(table, "delete", "OLD"))]),
  ];
}

/** While the index is halted, nothing that would be logged can commit, and no pack job can move. */
function allTriggers(): Trigger[] {
  const refuse = `SELECT RAISE(ABORT, '${HALTED_MARK}')`;
  return [
    ...SAVED_TABLES.flatMap(triggersOf),
    trigger("halts_writes", "BEFORE INSERT ON changes", IS_HALTED, refuse),
    trigger("halts_jobs", "BEFORE UPDATE ON jobs", IS_HALTED, refuse),
  ];
}

export const INSTALLED_TRIGGERS: Query<Trigger[]> = rows(
  sql`SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND name GLOB 'journal_*'`,
);

/** Nothing when the installed triggers are the wanted ones. The steps may run twice. */
export function installSteps(installed: readonly Trigger[]): Sql[] {
  const wanted = allTriggers();
  const texts = new Set(installed.map((one) => one.sql));
  if (texts.size === wanted.length && wanted.every((one) => texts.has(one.sql))) return [];
  const names = new Set([...installed, ...wanted].map(({ name }) => name));
  const drops = [...names].map((name) => `DROP TRIGGER IF EXISTS ${name}`);
  return [...drops, ...wanted.map((one) => one.sql)].map((text) => ({ text, values: [] }));
}
