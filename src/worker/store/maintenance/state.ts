// Named JSON values in the `state` table, such as the cursors of background work. Two invocations may do the same
// work at once, so they record progress by compare-and-swap.

import {
  type Database,
  firstRow,
  json,
  mapQuery,
  type Query,
  type Sql,
  type Step,
  sql,
} from "../../core/database.ts";

/** One JSON value in the `state` table. */
export class StateEntry<T> {
  readonly #name: string;
  readonly #initial: T;

  /** `initial` is the value for as long as there is no row. */
  constructor(name: string, initial: T) {
    this.#name = name;
    this.#initial = initial;
  }

  /** An expression that gives the value as JSON text. */
  get text(): Sql {
    return sql`coalesce((SELECT value FROM state WHERE name = ${this.#name}), ${JSON.stringify(this.#initial)})`;
  }

  get query(): Query<T> {
    const found = firstRow<{ value: string }>(sql`SELECT ${this.text} AS value`);
    return mapQuery(found, (row) => (row ? JSON.parse(row.value) : this.#initial));
  }

  set(value: T): Sql {
    return sql`INSERT OR REPLACE INTO state (name, value) VALUES (${this.#name}, ${json(value) ?? "null"})`;
  }

  /**
   * Compare-and-swap: if the value is still `previous`, as `query` gave it, runs `steps` and sets `next` in one
   * batch. False if it is not, because another invocation changed it, or this call did and D1's answer was lost.
   * Either way, read the entry again.
   */
  async compareAndSwap(db: Database, previous: T, next: T, steps: readonly Step[] = []): Promise<boolean> {
    return db.writeIf(sql`${this.text} = ${JSON.stringify(previous)}`, [...steps, this.set(next)]);
  }
}
