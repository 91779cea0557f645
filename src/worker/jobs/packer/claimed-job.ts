// A job that this invocation has claimed. It holds the job's state as last read, makes the writes that the lease
// guards, and renews the lease and the memory reservation while the job reads. Once `ended` is set, the job is
// finished, deleted or taken over, and the caller must stop.

import { VarveError } from "../../../shared/errors.ts";
import { sleep } from "../../../shared/retry.ts";
import { MiB } from "../../core/bytes.ts";
import type { Step } from "../../core/database.ts";
import { type Reservation, reserveMemory } from "../../core/memory.ts";
import { Pacer } from "../../core/pacer.ts";
import type { Runtime } from "../../core/runtime.ts";
import type { ByteRange, Chunks } from "../../core/streams.ts";
import type { ByteSource } from "../../delta/pages.ts";
import { endSteps } from "../../store/deltaspaces/outcomes.ts";
import type { StoredContent } from "../../store/model.ts";
import { type JobState, jobStateQuery } from "../../store/pack-queue/jobs.ts";
import { freeNextJobs, startableCountQuery } from "../../store/pack-queue/lanes.ts";
import { LEASE_MS, renewLease, saveStage, stillHeld } from "../../store/pack-queue/leases.ts";
import type { Stage } from "../../store/pack-queue/stages.ts";
import { readContent } from "../../store/read.ts";
import type { InvocationBudget } from "./budget.ts";

const HEARTBEAT_MS = LEASE_MS / 4;
/** Steps that need more memory than this run one at a time in an isolate, so that they never crowd out clients. */
const HEAVY_BYTES = 6 * MiB;
const HEAVY_WAIT_MS = 10_000;
const POLL_MS = 25;

/** When the running heavy step's hold expires. It is renewed by reading, so a killed invocation cannot keep it. */
let heavyUntil = 0;

/** Throws `SlowDown` if the wait is too long, as `reserveMemory` does. */
async function awaitHeavySlot(): Promise<void> {
  const deadline = Date.now() + HEAVY_WAIT_MS;
  while (Date.now() < heavyUntil) {
    if (Date.now() >= deadline) throw new VarveError("SlowDown", "Another large pack job is running.");
    await sleep(POLL_MS);
  }
  heavyUntil = Date.now() + LEASE_MS / 2;
}

export class ClaimedJob {
  readonly runtime: Runtime;
  state: JobState;
  ended = false;
  /** How often a guard has refused a write because what the job had read was out of date. */
  conflicts = 0;
  readonly #budget: InvocationBudget;
  #startable = 0;
  readonly #pacer = new Pacer();
  #renewedAt = Date.now();
  #memory: { reservation: Reservation; heavy: boolean } | null = null;

  constructor(runtime: Runtime, state: JobState, budget: InvocationBudget) {
    this.#budget = budget;
    this.runtime = runtime;
    this.state = state;
  }

  /** Renews the lease and reads the state again. Sets `ended` if the job has been finished, deleted or taken over. */
  async refresh(): Promise<void> {
    const { job } = this.state;
    this.#setState(await this.runtime.db.write([renewLease(job)], jobStateQuery(job.contentId, job.lease)));
    // If the row's stage is unchanged, the one in memory may be ahead of it, and is kept.
    if (this.state.job.savedProgress === job.savedProgress) this.setStage(job.stage);
  }

  /** Moves to a stage in memory only. */
  setStage(stage: Stage): void {
    this.state = { ...this.state, job: { ...this.state.job, stage } };
  }

  save(stage: Stage, steps: readonly Step[] = []): Promise<void> {
    return this.#write([...steps, saveStage(this.state.job, stage)]);
  }

  end(steps: readonly Step[] = []): Promise<void> {
    return this.#write([...steps, ...endSteps(this.state.job)]);
  }

  /** Ends a job whose outcome did not depend on its place in the lane, and lets the next jobs run concurrently. */
  async endAndFreeNext(steps: readonly Step[] = []): Promise<void> {
    const { job } = this.state;
    const ending = [stillHeld(job), ...steps, ...endSteps(job), freeNextJobs(job)];
    this.#startable = await this.runtime.db.write(ending, startableCountQuery(job));
    this.ended = true;
  }

  /** Lets the lane's next jobs start while this one goes on with work that they do not depend on. */
  async freeNext(): Promise<void> {
    const { job } = this.state;
    this.#startable = await this.runtime.db.write(
      [stillHeld(job), freeNextJobs(job)],
      startableCountQuery(job),
    );
  }

  /** How many of the lane's jobs could start after this one last freed some. Reading it resets it to 0. */
  takeStartable(): number {
    const count = this.#startable;
    this.#startable = 0;
    return count;
  }

  /**
   * Reads a content from R2, bypassing caches. Reading renews the lease and reservation, and lets other requests
   * run.
   */
  source(stored: StoredContent): ByteSource {
    const read = (range: ByteRange): Chunks => readContent(this.runtime, stored, range, { uncached: true });
    return { size: stored.content.size, read: (range) => this.#tracked(read(range)) };
  }

  async withMemory<T>(bytes: number, work: () => Promise<T>): Promise<T> {
    const heavy = bytes > HEAVY_BYTES;
    if (heavy) await awaitHeavySlot();
    try {
      this.#memory = { reservation: await reserveMemory(bytes), heavy };
      return await work();
    } finally {
      this.#memory?.reservation.release();
      this.#memory = null;
      if (heavy) heavyUntil = 0;
    }
  }

  /** Runs steps that are harmless to repeat, if the lease still holds, and reads the new state. */
  async #write(steps: readonly Step[]): Promise<void> {
    const { job } = this.state;
    this.#setState(
      await this.runtime.db.write([stillHeld(job), ...steps], jobStateQuery(job.contentId, job.lease)),
    );
  }

  #setState(state: JobState | null): void {
    if (state) this.state = state;
    else this.ended = true;
  }

  async *#tracked(chunks: Chunks): Chunks {
    for await (const chunk of chunks) {
      this.#budget.bytesRead += chunk.length;
      this.#memory?.reservation.renew();
      if (this.#memory?.heavy) heavyUntil = Date.now() + LEASE_MS / 2;
      if (Date.now() - this.#renewedAt > HEARTBEAT_MS) {
        this.#renewedAt = Date.now();
        const { job } = this.state;
        await this.runtime.db.write([stillHeld(job), renewLease(job)]);
      }
      // Paced at the rate of tokenizing, the costliest thing a reader does with each byte. The encoder paces
      // itself.
      await this.#pacer.before("tokens", chunk.length);
      yield chunk;
    }
  }
}
