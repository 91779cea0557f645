// D1 on node:sqlite. It offers what `Database` uses: bound statements, sent as a batch.

import { DatabaseSync, type StatementSync } from "node:sqlite";
import type { SqlValue } from "../../../src/core/database.ts";
import type { Wire } from "./wire.ts";

interface Statement {
  text: string;
  values: SqlValue[];
}

export interface Transaction {
  at: number;
  statements: Statement[];
}

const SQLITE_CONSTRAINT = 19;

/** D1 ends the message with SQLite's code. */
function asD1Error(error: unknown) {
  const { message, errcode } = error as { message: string; errcode?: number };
  if (errcode === undefined) return error;
  const code = (errcode & 0xff) === SQLITE_CONSTRAINT ? "SQLITE_CONSTRAINT" : "SQLITE_ERROR";
  return new Error(`D1_ERROR: ${message}: ${code}`);
}

export class MemoryD1 {
  /** What D1 reports as its size. */
  bytes = 0;
  /** Replaying the start of it gives the database as it was. */
  readonly history: Transaction[] = [];
  readonly #sqlite = new DatabaseSync(":memory:");
  readonly #prepared = new Map<string, StatementSync>();
  readonly #rewrite: (text: string) => string;
  #now = 0;

  /** `rewrite` is for planting bugs. */
  constructor(history: Transaction[] = [], rewrite = (text: string) => text) {
    this.#rewrite = rewrite;
    this.#sqlite.function("unixepoch", { varargs: true }, (subsec) =>
      subsec ? this.#now / 1000 : Math.floor(this.#now / 1000),
    );
    for (const transaction of history) this.#run(transaction);
  }

  /** Looks behind the scenes, at once and without faults. */
  all<Row>(text: string, ...values: SqlValue[]) {
    const statement = this.#prepared.get(text) ?? this.#sqlite.prepare(text);
    this.#prepared.set(text, statement);
    return statement.all(...values) as Row[];
  }

  #run(transaction: Transaction) {
    this.#now = transaction.at;
    this.#sqlite.exec("BEGIN");
    try {
      const results = transaction.statements.map(({ text, values }) =>
        this.all(this.#rewrite(text), ...values),
      );
      this.#sqlite.exec("COMMIT");
      if (transaction.statements.some(({ text }) => !/^\s*SELECT/.test(text))) this.history.push(transaction);
      return results;
    } catch (error) {
      this.#sqlite.exec("ROLLBACK");
      throw asD1Error(error);
    }
  }

  binding(wire: Wire) {
    const meta = () => ({ rows_read: 0, rows_written: 0, size_after: this.bytes });
    return {
      prepare: (text: string) => ({ bind: (...values: SqlValue[]) => ({ text, values }) }),
      batch: (statements: Statement[]) =>
        wire.call("d1", () =>
          this.#run({ at: Date.now(), statements }).map((results) => ({ results, meta: meta() })),
        ),
    };
  }
}
