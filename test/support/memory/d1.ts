// D1 on node:sqlite. It offers what `Database` uses: bound statements, sent as a batch.

import { DatabaseSync, type StatementSync } from "node:sqlite";
import type { SqlValue } from "../../../src/worker/core/database.ts";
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
  #now = 0;
  #earliest = 0;

  constructor(history: Transaction[] = []) {
    this.#sqlite.function("unixepoch", { varargs: true }, (subsec) =>
      subsec ? this.#now / 1000 : Math.floor(this.#now / 1000),
    );
    for (const transaction of history) this.run(transaction);
  }

  /** Looks behind the scenes, at once and without faults. */
  all<Row>(text: string, ...values: SqlValue[]) {
    const statement = this.#prepared.get(text) ?? this.#sqlite.prepare(text);
    this.#prepared.set(text, statement);
    return statement.all(...values) as Row[];
  }

  /** From now on, `goBack` can return to this moment or any later one. */
  keepPast() {
    this.#sqlite.exec("SAVEPOINT past");
    this.#earliest = this.history.length;
  }

  /** To when the history had this length. Unlike a new database, this one keeps its statements prepared. */
  goBack(moment: number) {
    this.#sqlite.exec("ROLLBACK TO past");
    const kept = this.history.splice(this.#earliest).slice(0, moment - this.#earliest);
    for (const transaction of kept) this.run(transaction);
  }

  run(transaction: Transaction) {
    this.#now = transaction.at;
    const writes = transaction.statements.some(({ text }) => !/^\s*SELECT/.test(text));
    if (writes) this.all("SAVEPOINT batch");
    try {
      const results = transaction.statements.map(({ text, values }) => this.all(text, ...values));
      if (writes) this.history.push(transaction);
      return results;
    } catch (error) {
      if (writes) this.all("ROLLBACK TO batch");
      throw asD1Error(error);
    } finally {
      if (writes) this.all("RELEASE batch");
    }
  }

  binding(wire: Wire) {
    const meta = () => ({ rows_read: 0, rows_written: 0, size_after: this.bytes });
    return {
      prepare: (text: string) => ({ bind: (...values: SqlValue[]) => ({ text, values }) }),
      batch: (statements: Statement[]) =>
        wire.call("d1", () =>
          this.run({ at: Date.now(), statements }).map((results) => ({ results, meta: meta() })),
        ),
    };
  }
}
