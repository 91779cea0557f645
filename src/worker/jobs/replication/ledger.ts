// The index, for keys that go abreast. One call to D1 is under way at a time, and whatever they ask for meanwhile
// shares the next one.

import { sleep } from "../../../shared/retry.ts";
import { combine, type Query, type Step } from "../../core/database.ts";
import type { Outcome, Turn } from "../targets/kind.ts";

interface Batch<Item, Result> {
  items: Item[];
  sent: Promise<Result>;
}

type Saving = Pick<Outcome, "succeeded" | "error"> & { steps: Step[] };

export class Ledger {
  readonly #turn: Pick<Turn, "runtime" | "save">;
  #last: Promise<unknown> = Promise.resolve();
  #reads: Batch<Query<unknown>, Record<string, unknown>> | null = null;
  #saves: Batch<Saving, void> | null = null;

  constructor(turn: Pick<Turn, "runtime" | "save">) {
    this.#turn = turn;
  }

  async read<T>(query: Query<T>): Promise<T> {
    this.#reads ??= this.#batch((queries: Query<unknown>[]) => {
      this.#reads = null;
      return this.#turn.runtime.db.read(combine(Object.fromEntries(queries.entries())));
    });
    const place = this.#reads.items.push(query) - 1;
    return (await this.#reads.sent)[place] as T;
  }

  /** As `Turn.save`. */
  save(steps: Step[], outcome: Omit<Saving, "steps"> = {}): Promise<void> {
    this.#saves ??= this.#batch((savings: Saving[]) => {
      this.#saves = null;
      const succeeded = savings.some((one) => one.succeeded);
      const error = savings.findLast((one) => one.error)?.error;
      const all = savings.flatMap((one) => one.steps);
      return this.#turn.save(all, { succeeded, ...(error && { error }) });
    });
    this.#saves.items.push({ steps, ...outcome });
    return this.#saves.sent;
  }

  #batch<Item, Result>(send: (items: Item[]) => Promise<Result>): Batch<Item, Result> {
    const items: Item[] = [];
    // The pause lets every key that the last call has answered come to its next question.
    const sent = this.#last.then(() => sleep(0)).then(() => send(items));
    // Those who wait for `sent` hear of its failure.
    this.#last = sent.catch(() => undefined);
    return { items, sent };
  }
}
