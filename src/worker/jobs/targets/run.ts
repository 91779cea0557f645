// One run of a target's feed: read the journal, then send what waits. Each target has its own message, lease and
// back-off, in its row of `feeds`, which the trigger `target_created` adds. Reading the journal makes no call to
// the target, so it goes on while that is down, and the backlog that is shown stays true.

import { toVarveError, VarveError } from "../../../shared/errors.ts";
import { logFailure } from "../../../shared/log.ts";
import { sleep } from "../../../shared/retry.ts";
import { MINUTE, SECOND } from "../../../shared/time.ts";
import { openTargetSecret } from "../../access/targets.ts";
import { combine, firstRow, guard, json, type Query, type Sql, type Step, sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { HALT, newToken, POSITION } from "../../store/journal/position.ts";
import { endBackOff, noteError, noteSuccess, wakeTargets } from "../../store/targets/feeds.ts";
import { type Target, targetsQuery } from "../../store/targets/records.ts";
import type { Kind, Outcome, TargetRun } from "./kind.ts";
import { kindOf } from "./kinds.ts";
import { type Cursor, readNext } from "./read.ts";

/** Past this many items in D1, the rest waits in the journal. */
const MAX_WAITING = 10_000;
/** Reading stops at half of each, so that a long journal leaves time for sending. */
const BUDGET = { milliseconds: 10 * SECOND, indexCalls: 400 };
/** The pauses after failures in a row. The last one repeats. */
const BACKOFF_SECONDS = [1, 2, 5, 10, 20, 30, 60, 120, 300];
/** How long the queue waits for a brief run. */
const QUEUE_WAIT_MS = SECOND / 4;
/** What is due later is left to the cron. */
const LONGEST_DELAY_MS = 5 * MINUTE;
/** By another machine's clock, a message may come a little early. */
const CLOCK_ALLOWANCE_MS = 2 * SECOND;

/** `retryNow`, or an alert, has asked for another run since this one began. */
const IS_RUN_REQUESTED = sql`(due_at IS 0)`;

interface FeedState {
  cursor: string;
  failures: number;
  retryAt: number;
  waiting: number;
  lastPiece: number;
  fence: number;
  isHalted: number;
  isRunRequested: number;
}

class FeedRun implements TargetRun {
  readonly runtime: Runtime;
  readonly target: Target;
  readonly #kind: Kind;
  readonly #lease = newToken();
  readonly #startedAt = Date.now();
  readonly #leaseLost = new VarveError("OperationAborted", "Another run has taken this target over.");
  readonly #ownRow: Sql;
  #state: FeedState | null = null;
  #readFailure: unknown = null;
  readonly #leaving = Promise.withResolvers<void>();
  #hasLeft = false;

  constructor(runtime: Runtime, target: Target) {
    this.runtime = runtime;
    this.target = target;
    this.#kind = kindOf(target.settings.kind);
    this.#ownRow = sql`target_id = ${target.id} AND lease = ${this.#lease}`;
  }

  get secret(): string {
    return openTargetSecret(this.runtime.settings, this.target);
  }

  get isHalted(): boolean {
    return this.#state?.isHalted === 1;
  }

  get isFailing(): boolean {
    return (this.#state?.failures ?? 0) > 0;
  }

  get left(): Promise<void> {
    return this.#leaving.promise;
  }

  leaveQueue(): void {
    this.#hasLeft = true;
    this.#leaving.resolve();
  }

  isSpent(share = 1): boolean {
    return (
      this.#hasLeft ||
      Date.now() - this.#startedAt >= share * BUDGET.milliseconds ||
      this.runtime.db.calls >= share * BUDGET.indexCalls
    );
  }

  async save(steps: readonly Step[], { succeeded, dropped = 0, error }: Outcome = {}): Promise<void> {
    const { id } = this.target;
    this.#state = await this.runtime.db.write(
      [
        guard(sql`EXISTS (SELECT 1 FROM feeds WHERE ${this.#ownRow})`, () => this.#leaseLost),
        ...steps,
        ...(succeeded ? [noteSuccess(id)] : []),
        ...(error === undefined ? [] : [noteError(id, error)]),
        sql`UPDATE feeds SET leased_until = ${Date.now() + this.#kind.leaseMs}, dropped = dropped + ${dropped}
            WHERE ${this.#ownRow}`,
      ],
      this.#stateQuery(),
    );
  }

  #stateQuery(): Query<FeedState | null> {
    return firstRow(sql`
      SELECT cursor, failures, retry_at AS retryAt, ${this.#kind.waiting(sql`${this.target.id}`)} AS waiting,
        ${POSITION.text} ->> 'piece' AS lastPiece, ${POSITION.text} ->> 'since' AS fence,
        ${HALT.text} <> 'null' AS isHalted, ${IS_RUN_REQUESTED} AS isRunRequested
      FROM feeds WHERE ${this.#ownRow}`);
  }

  /** The cursor, if there is more to read and room for it. */
  #unread(): Cursor | null {
    if (!this.#state || this.isHalted || this.#state.waiting >= MAX_WAITING) return null;
    const cursor: Cursor = JSON.parse(this.#state.cursor);
    return cursor.piece < this.#state.lastPiece ? cursor : null;
  }

  async #read(): Promise<void> {
    const [target, kind, fence] = [this.target, this.#kind, this.#state?.fence ?? 0];
    for (let cursor = this.#unread(); cursor; cursor = this.isSpent(0.5) ? null : this.#unread()) {
      const from = cursor.piece;
      await readNext(this.runtime, { target, kind, cursor, fence }, async ({ entries, cursor: next }) => {
        // After a lost answer the batch is sent again, and what it took must not be taken twice.
        const taken = new VarveError("OperationAborted", "This piece has been taken.");
        const steps = [
          guard(sql`(SELECT cursor ->> 'piece' FROM feeds WHERE ${this.#ownRow}) = ${from}`, () => taken),
          ...(entries.length > 0 ? kind.take(target, entries) : []),
          sql`UPDATE feeds SET cursor = ${json(next)} WHERE ${this.#ownRow}`,
        ];
        await this.save(steps).catch((error) => (error === taken ? this.save([]) : Promise.reject(error)));
      });
    }
  }

  /** Records a failure, and gives the time of the next attempt. */
  async #fail(error: unknown): Promise<number> {
    if (error === this.#leaseLost) throw error;
    logFailure("target failed", error, { target: this.target.name });
    const failures = this.#state?.failures ?? 0;
    const pause = BACKOFF_SECONDS[Math.min(failures, BACKOFF_SECONDS.length - 1)] ?? 0;
    const retryAt = Date.now() + pause * SECOND;
    const backOff = sql`UPDATE feeds SET failures = ${failures + 1}, retry_at = iif(${IS_RUN_REQUESTED}, 0, ${retryAt}),
      failing_since = coalesce(failing_since, ${Date.now()}) WHERE ${this.#ownRow}`;
    await this.save([backOff], { error: toVarveError(error).message });
    return retryAt;
  }

  /** Copies the cursor to `targets`, which a recovery restores, once everything before it has been sent. */
  #checkpoint(): Sql {
    const { id } = this.target;
    return sql`UPDATE targets SET checkpoint = cursor FROM feeds
      WHERE id = ${id} AND ${this.#ownRow} AND cursor ->> 'taken' > checkpoint ->> 'piece'
        AND ${this.#kind.waiting(sql`${id}`)} = 0 AND ${HALT.text} = 'null'`;
  }

  /** Gives the time at which to go on, or null. A failure to read does not hold back what has been read. */
  async #readAndSend(retryAt: number): Promise<number | null> {
    await this.#read().catch((error: unknown) => {
      this.#readFailure = error;
    });
    if (retryAt > Date.now()) return retryAt;
    try {
      const dueAt = await this.#kind.work(this);
      if (this.#readFailure) throw this.#readFailure;
      return dueAt;
    } catch (error) {
      return this.#fail(error);
    }
  }

  /** `announced` is the due time for which an earlier run has already sent a message. */
  async run(announced: number | null): Promise<void> {
    const { runtime, target } = this;
    const now = Date.now();
    // 1. The lease. A run that is killed leaves the feed due.
    const claim = sql`UPDATE feeds SET lease = ${this.#lease}, leased_until = ${now + this.#kind.leaseMs}, due_at = ${now}
      WHERE target_id = ${target.id} AND leased_until <= ${now}`;
    this.#state = await runtime.db.write([claim], this.#stateQuery());
    if (!this.#state) return;

    // 2. The work.
    const dueAt = await this.#readAndSend(this.#state.retryAt);

    // 3. The release. With nothing left to send, the target is not failing either.
    const release = sql`UPDATE feeds SET leased_until = 0, due_at = iif(${IS_RUN_REQUESTED}, 0, ${dueAt}) WHERE ${this.#ownRow}`;
    const rest = dueAt === null ? [endBackOff(target.id)] : [];
    this.#state = await runtime.db.write([this.#checkpoint(), ...rest, release], this.#stateQuery());

    // 4. The next message. Messages that came during this run found the lease taken, so check for their work too.
    const goesOn = this.#state?.isRunRequested || (!this.#readFailure && this.#unread());
    if (goesOn) await wakeTargets(runtime, [target.id]);
    if (dueAt === null) return;
    const delay = dueAt - Date.now();
    const isCovered = delay <= 0 ? goesOn : dueAt === announced && delay > CLOCK_ALLOWANCE_MS;
    if (!isCovered && delay <= LONGEST_DELAY_MS) await wakeTargets(runtime, [target.id], delay);
  }
}

/** Answers a queue message. A message that is lost, repeated or late does no harm. */
export async function runFeedJob(runtime: Runtime, targetId: string): Promise<void> {
  const { targets, feed } = await runtime.db.read(
    combine({
      targets: targetsQuery(sql`WHERE id = ${targetId}`),
      feed: firstRow<{ dueAt: number | null }>(
        sql`SELECT due_at AS dueAt FROM feeds WHERE target_id = ${targetId}`,
      ),
    }),
  );
  const [target] = targets;
  if (!target) return;
  const feedRun = new FeedRun(runtime, target);
  const run = feedRun.run(feed?.dueAt ?? null);
  // Nothing should wait behind a target that stalls. `jobs/detach.ts` is what lets the queue go on.
  runtime.defer("feed a target", run);
  await Promise.race([run, kindOf(target.settings.kind).isBrief ? sleep(QUEUE_WAIT_MS) : feedRun.left]);
}
