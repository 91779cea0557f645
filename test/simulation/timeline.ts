// What can happen to D1 as a whole. Preparing the product's statements costs more than a run, so all runs of a
// process share one database, and each starts by emptying it.

import { Database } from "../../src/worker/core/database.ts";
import { migrate } from "../../src/worker/core/migrations.ts";
import { MemoryD1 } from "../support/memory/d1.ts";
import type { Dice } from "./dice.ts";

export class Timeline {
  readonly d1: MemoryD1;
  rolledBackAt = 0;
  /** The length of the history once the tables were made. */
  readonly #migrated: number;

  private constructor(d1: MemoryD1) {
    this.d1 = d1;
    this.#migrated = d1.history.length;
    d1.keepPast();
  }

  static async create() {
    const d1 = new MemoryD1();
    const binding: object = d1.binding({ call: async (_, effect) => effect(), glitch: () => false });
    await migrate(new Database(binding as D1Database));
    return new Timeline(d1);
  }

  /** Makes it a database that has just been created and migrated. */
  empty() {
    const at = Date.now();
    this.d1.goBack(this.#migrated);
    this.d1.run({
      at,
      statements: [{ text: "UPDATE state SET value = ? WHERE name = 'born'", values: [`${at}`] }],
    });
  }

  /** To just after any of its writes. */
  rollBack(dice: Dice) {
    this.rolledBackAt = Date.now();
    this.d1.goBack(dice.between(this.#migrated + 1, this.d1.history.length));
  }
}
