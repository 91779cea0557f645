// Batches the D1 calls of keys that are replicated concurrently. One call is under way at a time, and all the
// reads, or all the saves, that are asked for meanwhile share the next one.

import { sleep } from "../../../shared/retry.ts";
import { combine, type Query, type Step } from "../../core/database.ts";
import type { Outcome, TargetRun } from "../targets/kind.ts";

interface Batch<Item, Result> {
  items: Item[];
  sent: Promise<Result>;
}

type Saving = Pick<Outcome, "succeeded" | "error"> & { steps: Step[] };

export class IndexBatcher {
  readonly #run: Pick<TargetRun, "runtime" | "save">;
  #last: Promise<unknown> = Promise.resolve();
  #reads: Batch<Query<unknown>, Record<string, unknown>> | null = null;
  #saves: Batch<Saving, void> | null = null;

  constructor(run: Pick<TargetRun, "runtime" | "save">) {
    this.#run = run;
  }

  async read<T>(query: Query<T>): Promise<T> {
    this.#reads ??= this.#batch((queries: Query<unknown>[]) => {
      this.#reads = null;
      return this.#run.runtime.db.read(combine(Object.fromEntries(queries.entries())));
    });
    const place = this.#reads.items.push(query) - 1;
    return (await this.#reads.sent)[place] as T;
  }

  /** Like `TargetRun.save`. */
  save(steps: Step[], outcome: Omit<Saving, "steps"> = {}): Promise<void> {
    this.#saves ??= this.#batch((savings: Saving[]) => {
      this.#saves = null;
      const succeeded = savings.some((one) => one.succeeded);
      const error = savings.findLast((one) => one.error)?.error;
      const all = savings.flatMap((one) => one.steps);
      return this.#run.save(all, { succeeded, ...(error && { error }) });
    });
    this.#saves.items.push({ steps, ...outcome });
    return this.#saves.sent;
  }

  #batch<Item, Result>(send: (items: Item[]) => Promise<Result>): Batch<Item, Result> {
    const items: Item[] = [];
    // The pause lets every key that the last call has answered add its next item to this batch.
    const sent = this.#last.then(() => sleep(0)).then(() => send(items));
    // A failure is reported to those who await `sent`, and must not fail the next batch.
    this.#last = sent.catch(() => undefined);
    return { items, sent };
  }
}
