// All access to D1, which holds the index. D1 has no interactive transactions, and a round trip can take 245 ms. So
// reads are values (`Query`) and writes are lists of `Step`s, and both are combined into one batch. A batch is
// atomic. A `Guard` among its steps checks a condition, and rolls the batch back if that is false.
//
// Use `read` for look-ups, `write` for steps that are safe to repeat, and `commit` for steps that must run only once.

import { hasCode, messageOf, VarveError } from "../../shared/errors.ts";
import { logFailure } from "../../shared/log.ts";
import { unavailable, withRetries } from "../../shared/retry.ts";
import { MINUTE } from "../../shared/time.ts";
import { newId } from "./ids.ts";

export type SqlValue = string | number | null;

/** SQL text with its bound values. Only the `sql` tag makes one, so users' text is never SQL. */
export interface Sql {
  readonly text: string;
  readonly values: readonly SqlValue[];
}

/**
 * The unary plus leaves the value as it is, but hides it from SQLite's planner. A plan that depends on a bound value
 * is compiled again at every run, with all its triggers. The price: a query uses a partial index only if it spells
 * the index's condition with literals.
 */
const PLACEHOLDER = "+?";

/** Values are bound; nested `Sql` is spliced in. */
export function sql(strings: TemplateStringsArray, ...parts: (SqlValue | boolean | Sql)[]): Sql {
  let text = strings[0] ?? "";
  const values: SqlValue[] = [];
  parts.forEach((part, index) => {
    if (part !== null && typeof part === "object") {
      text += part.text;
      values.push(...part.values);
    } else {
      text += PLACEHOLDER;
      values.push(typeof part === "boolean" ? Number(part) : part);
    }
    text += strings[index + 1];
  });
  return { text, values };
}

export function joinSql(parts: readonly Sql[], separator: ", " | " AND " | " OR "): Sql {
  return {
    text: parts.map((part) => part.text).join(separator),
    values: parts.flatMap((part) => part.values),
  };
}

/** The name of a table or a column. */
export function identifier(name: string): Sql {
  return { text: `"${name.replaceAll('"', '""')}"`, values: [] };
}

/** A value as JSON text, or NULL. Lists are bound this way, since a statement takes at most 100 parameters. */
export function json(value: unknown): string | null {
  return value === null || value === undefined ? null : JSON.stringify(value);
}

/** Statements, and how to read their rows (one list for each statement). */
export interface Query<T> {
  statements: readonly Sql[];
  parse(results: unknown[][]): T;
}

export function rows<Row>(statement: Sql): Query<Row[]> {
  return { statements: [statement], parse: ([result]) => (result ?? []) as Row[] };
}

export function firstRow<Row>(statement: Sql): Query<Row | null> {
  return mapQuery(rows<Row>(statement), ([row]) => row ?? null);
}

export function mapQuery<A, B>(query: Query<A>, convert: (value: A) => B): Query<B> {
  return { statements: query.statements, parse: (results) => convert(query.parse(results)) };
}

/** A query that needs no statement. */
export function constant<T>(value: T): Query<T> {
  return { statements: [], parse: () => value };
}

/** Joins named queries into one, to be sent in a single round trip. */
export function combine<T extends object>(queries: { [Name in keyof T]: Query<T[Name]> }): Query<T> {
  const entries = Object.entries<Query<unknown>>(queries);
  return {
    statements: entries.flatMap(([, query]) => query.statements),
    parse(results: unknown[][]): T {
      const remaining = [...results];
      const parsed = entries.map(([name, query]) => [
        name,
        query.parse(remaining.splice(0, query.statements.length)),
      ]);
      return Object.fromEntries(parsed) as T;
    },
  };
}

/** A condition that must hold at its place in a write, or the whole write is undone with `refusal`. */
export interface Guard {
  condition: Sql;
  refusal: () => VarveError;
}

export function guard(condition: Sql, refusal: () => VarveError): Guard {
  return { condition, refusal };
}

export type Step = Sql | Guard;

const REFUSAL = /VARVE_GUARD (\d+)/;

/** SQLite has no ASSERT. An invalid JSON path fails the batch and is quoted in the error. */
function toStatement(step: Step, index: number): Sql {
  if (!("condition" in step)) return step;
  return sql`SELECT json_extract('{}', iif(${step.condition}, '$', ${`VARVE_GUARD ${index}`}))`;
}

/** D1 errors that are worth a retry. Overload, timeouts and resource resets are not: a retry would add load. */
const TRANSIENT = new RegExp(
  [
    "network connection lost",
    "reset because its code was updated",
    "internal error.*caused object to be reset",
    "internal error; reference",
    "transient issue on remote node",
    "replica disconnected",
    "client disconnected",
  ].join("|"),
  "i",
);

/** SQLite's code for a broken constraint, and for a trigger's RAISE. */
const CONSTRAINT = /SQLITE_CONSTRAINT/;

const FULL = /exceeded maximum DB size|SQLITE_FULL/i;

/** The code that the change log's triggers raise while the index is halted. D1 reports it only in an error's text. */
export const HALTED_MARK = "VARVE_INDEX_HALTED";

const INDEX = "The index";

function indexFull(cause: unknown): VarveError {
  const message =
    "The index is full: the D1 database has reached its size limit. Stored objects can still be read.";
  return new VarveError("ServiceUnavailable", message, { cause });
}

function indexHalted(): VarveError {
  const message = "The index takes no changes until it has been recovered. GET /_/health says why.";
  return new VarveError("ServiceUnavailable", message);
}

/** Means a bug or a damaged index. It is logged here, since a caller may replace the error with a 503. */
function constraintFailed(cause: unknown): VarveError {
  logFailure("constraint failed", cause);
  const message = "The index refused a change that would make it inconsistent. The log has the cause.";
  return new VarveError("InternalError", message, { cause });
}

/** D1 gives its size with every answer. This is the latest that the isolate has seen. */
const knownSizes = new WeakMap<D1Database, { bytes: number; seenAt: number }>();

export class Database {
  readonly #binding: D1Database;
  /** Calls to D1 so far. Cloudflare allows an invocation 1,000, so long jobs watch this and stop early. */
  calls = 0;
  /** Awaited before each batch that has steps. If it rejects, the write fails. Set by store/journal/watch.ts. */
  beforeWrite: Promise<unknown> | null = null;
  /** Called after each such batch, even a failed one, which may have landed. Set by store/journal/schedule.ts. */
  afterWrite: (() => void) | null = null;

  constructor(binding: D1Database) {
    this.#binding = binding;
  }

  /** The same database without the two hooks. */
  unhooked(): Database {
    return new Database(this.#binding);
  }

  async read<T>(query: Query<T>): Promise<T> {
    return this.write([], query);
  }

  /** The database's size in bytes. It costs a call only if D1 has not answered for a minute. */
  async size(): Promise<number> {
    const { seenAt = 0 } = knownSizes.get(this.#binding) ?? {};
    if (Date.now() - seenAt > MINUTE) await this.read(rows(sql`SELECT 1`));
    return knownSizes.get(this.#binding)?.bytes ?? 0;
  }

  /**
   * Runs steps atomically, then `outcome` in the same transaction. The batch is sent again after a lost
   * answer, so running it twice must be harmless; otherwise use `commit`.
   */
  async write(steps: readonly Step[]): Promise<undefined>;
  async write<T>(steps: readonly Step[], outcome: Query<T>): Promise<T>;
  async write(steps: readonly Step[], outcome: Query<unknown> = constant(undefined)): Promise<unknown> {
    const results = await withRetries(INDEX, TRANSIENT, () => this.#send(steps, outcome.statements));
    return outcome.parse(results);
  }

  /** Like `write`, but only if `condition` holds before the steps. Returns whether it did. */
  async writeIf(condition: Sql, steps: readonly Step[]): Promise<boolean> {
    // A guard can stop a batch only by failing it. That error goes no further than here.
    const unmet = new VarveError("OperationAborted", "The condition of a write does not hold.");
    try {
      await this.write([guard(condition, () => unmet), ...steps]);
      return true;
    } catch (error) {
      if (error === unmet) return false;
      throw error;
    }
  }

  /**
   * Runs steps atomically and at most once, however often the batch is sent: the batch records its id in `commits`.
   * `result` is a SQL expression for JSON text, evaluated after the steps and stored with the id, so a repeat returns
   * the same result. After `ServiceUnavailable` the commit may still land, so the caller must delete nothing.
   */
  async commit(steps: readonly Step[]): Promise<null>;
  async commit<T>(steps: readonly Step[], result: Sql): Promise<T>;
  async commit(steps: readonly Step[], result: Sql = sql`NULL`): Promise<unknown> {
    const id = newId();
    let [attempts, isRepeat] = [0, false];
    const once = guard(sql`NOT EXISTS (SELECT 1 FROM commits WHERE id = ${id})`, () => {
      isRepeat = true;
      return new VarveError("OperationAborted", "This change is already committed.");
    });
    const record = resultQuery(
      sql`INSERT INTO commits (id, result) VALUES (${id}, ${result}) RETURNING result`,
    );
    const attempt = (): Promise<unknown[][]> => {
      attempts++;
      return this.#send([once, ...steps], record.statements);
    };
    try {
      return record.parse(await withRetries(INDEX, TRANSIENT, attempt));
    } catch (error) {
      if (isRepeat) return this.read(resultQuery(sql`SELECT result FROM commits WHERE id = ${id}`));
      // Callers take any other error to mean that nothing was written. After a retry that is not certain, because the
      // earlier attempt may still land.
      throw attempts > 1 && !hasCode(error, "ServiceUnavailable") ? unavailable(INDEX, error) : error;
    }
  }

  async #send(steps: readonly Step[], reads: readonly Sql[]): Promise<unknown[][]> {
    const statements = [...steps.map(toStatement), ...reads];
    if (statements.length === 0) return [];
    if (steps.length > 0) await this.beforeWrite;
    this.calls++;
    try {
      const prepared = statements.map(({ text, values }) => this.#binding.prepare(text).bind(...values));
      const results = await this.#binding.batch(prepared);
      knownSizes.set(this.#binding, { bytes: results.at(-1)?.meta.size_after ?? 0, seenAt: Date.now() });
      return results.slice(steps.length).map((result) => result.results);
    } catch (error) {
      if (FULL.test(messageOf(error))) throw indexFull(error);
      if (messageOf(error).includes(HALTED_MARK)) throw indexHalted();
      if (CONSTRAINT.test(messageOf(error))) throw constraintFailed(error);
      const refused = steps[Number(REFUSAL.exec(messageOf(error))?.[1])];
      throw refused && "refusal" in refused ? refused.refusal() : error;
    } finally {
      if (steps.length > 0) this.afterWrite?.();
    }
  }
}

/** Reads a commit's stored result. Null if it has none, or if maintenance has already deleted the row. */
function resultQuery(statement: Sql): Query<unknown> {
  return mapQuery(firstRow<{ result: string | null }>(statement), (row) => JSON.parse(row?.result ?? "null"));
}
