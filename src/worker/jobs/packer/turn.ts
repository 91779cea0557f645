// One invocation's hold on one job: its state, its lease, and what it may spend.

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
import type { Shift } from "./shift.ts";

const HEARTBEAT_MS = LEASE_MS / 4;
/** Work that needs more runs one at a time in an isolate, so that it never queues up ahead of clients. */
const HEAVY_BYTES = 6 * MiB;
const HEAVY_WAIT_MS = 10_000;
const POLL_MS = 25;

/** Until when heavy work is taken to be running, unless it shows more progress. */
let heavyUntil = 0;

/** Ends the invocation's work without counting against the job, which a new message resumes. */
export function pause(): VarveError {
  return new VarveError("SlowDown", "The job goes on in another invocation.");
}

async function awaitHeavyTurn(): Promise<void> {
  const deadline = Date.now() + HEAVY_WAIT_MS;
  while (Date.now() < heavyUntil) {
    if (Date.now() >= deadline) throw pause();
    await sleep(POLL_MS);
  }
  heavyUntil = Date.now() + LEASE_MS / 2;
}

export class Turn {
  readonly runtime: Runtime;
  state: JobState;
  ended = false;
  /** How often the job had to look again because others changed what it had read. */
  conflicts = 0;
  readonly #shift: Shift;
  #startable = 0;
  readonly #pacer = new Pacer();
  #renewedAt = Date.now();
  #memory: { reservation: Reservation; heavy: boolean } | null = null;

  constructor(runtime: Runtime, state: JobState, shift: Shift) {
    this.#shift = shift;
    this.runtime = runtime;
    this.state = state;
  }

  /** Takes in the present state, and ends the turn if the job has been finished, deleted or taken over. */
  async refresh(): Promise<void> {
    const { job } = this.state;
    this.#takeIn(await this.runtime.db.write([renewLease(job)], jobStateQuery(job.contentId, job.lease)));
    // A stage that was only noted still holds, unless a write has landed since.
    if (this.state.job.savedProgress === job.savedProgress) this.note(job.stage);
  }

  /** Moves on to a stage that the job's row does not hear of. */
  note(stage: Stage): void {
    this.state = { ...this.state, job: { ...this.state.job, stage } };
  }

  save(stage: Stage, steps: readonly Step[] = []): Promise<void> {
    return this.#write([...steps, saveStage(this.state.job, stage)]);
  }

  end(steps: readonly Step[] = []): Promise<void> {
    return this.#write([...steps, ...endSteps(this.state.job)]);
  }

  /** For a job whose outcome did not depend on its place in the lane, so that the next ones need not wait. */
  async endAndFreeNext(steps: readonly Step[] = []): Promise<void> {
    const { job } = this.state;
    const ending = [stillHeld(job), ...steps, ...endSteps(job), freeNextJobs(job)];
    this.#startable = await this.runtime.db.write(ending, startableCountQuery(job));
    this.ended = true;
  }

  /** The same for a job that goes on, with work that the next ones do not depend on. */
  async freeNext(): Promise<void> {
    const { job } = this.state;
    this.#startable = await this.runtime.db.write(
      [stillHeld(job), freeNextJobs(job)],
      startableCountQuery(job),
    );
  }

  /** How many of the lane's jobs could start when this one last set some free. Tells it once. */
  takeStartable(): number {
    const count = this.#startable;
    this.#startable = 0;
    return count;
  }

  /** A content as R2 holds it, past every cache. Reading keeps the job's leases alive, and lets others run. */
  source(stored: StoredContent): ByteSource {
    const read = (range: ByteRange): Chunks => readContent(this.runtime, stored, range, { uncached: true });
    return { size: stored.content.size, read: (range) => this.#alive(read(range)) };
  }

  async withMemory<T>(bytes: number, work: () => Promise<T>): Promise<T> {
    const heavy = bytes > HEAVY_BYTES;
    if (heavy) await awaitHeavyTurn();
    try {
      this.#memory = { reservation: await reserveMemory(bytes), heavy };
      return await work();
    } finally {
      this.#memory?.reservation.release();
      this.#memory = null;
      if (heavy) heavyUntil = 0;
    }
  }

  /** Runs steps that are harmless to repeat, if the job is still held, and takes in the new state. */
  async #write(steps: readonly Step[]): Promise<void> {
    const { job } = this.state;
    this.#takeIn(
      await this.runtime.db.write([stillHeld(job), ...steps], jobStateQuery(job.contentId, job.lease)),
    );
  }

  #takeIn(state: JobState | null): void {
    if (state) this.state = state;
    else this.ended = true;
  }

  async *#alive(chunks: Chunks): Chunks {
    for await (const chunk of chunks) {
      this.#shift.bytesRead += chunk.length;
      this.#memory?.reservation.renew();
      if (this.#memory?.heavy) heavyUntil = Date.now() + LEASE_MS / 2;
      if (Date.now() - this.#renewedAt > HEARTBEAT_MS) {
        this.#renewedAt = Date.now();
        const { job } = this.state;
        await this.runtime.db.write([stillHeld(job), renewLease(job)]);
      }
      // The most that a reader does with every byte. The encoder does more, and paces that itself.
      await this.#pacer.before("tokens", chunk.length);
      yield chunk;
    }
  }
}
