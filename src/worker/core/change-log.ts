// Generates the `journal_*` triggers. They append each change of a saved table to the table `changes`, in the same
// transaction, so no write can forget to log itself. store/journal/ship.ts copies that log to R2.
//
// The triggers are built from `SAVED_TABLES` and installed after the migrations have run, so they are not in
// migrations/. A migration that drops or renames a saved column must drop that table's `journal_*` triggers first.

import { HALTED_MARK, type Query, rows, type Sql, type Step, sql } from "./database.ts";
import { columnsOf, SAVED_TABLES, type SavedTable } from "./tables.ts";

/** Why versions were deleted or lost their retention. Changes with the cause `recovery` are not logged at all. */
export type Cause = "delete" | "expiry" | "replica" | "bypass" | "recovery";

/**
 * Labels the changes that `steps` make with a cause. The cause is a row of `state` that triggers read, and that
 * exists only between the first and the last step, so send all the returned steps in one batch.
 */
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
/** A SQL function in D1 takes at most 32 arguments, and each column needs two. */
const COLUMNS_PER_CALL = 15;

type Side = "NEW" | "OLD";

/**
 * An expression for the row as JSON, without its `large` column. `|| ''` makes text plain text: SQLite would nest a
 * value that came from a JSON function instead of quoting it.
 */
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

/**
 * Includes `journal_halts_writes` and `journal_halts_jobs`: while the index is halted, nothing that would be logged
 * can commit, and no pack job can be updated.
 */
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

/** Drops and recreates the triggers, or does nothing if they are up to date. The steps are safe to repeat. */
export function installSteps(installed: readonly Trigger[]): Sql[] {
  const wanted = allTriggers();
  const texts = new Set(installed.map((one) => one.sql));
  if (texts.size === wanted.length && wanted.every((one) => texts.has(one.sql))) return [];
  const names = new Set([...installed, ...wanted].map(({ name }) => name));
  const drops = [...names].map((name) => `DROP TRIGGER IF EXISTS ${name}`);
  return [...drops, ...wanted.map((one) => one.sql)].map((text) => ({ text, values: [] }));
}
