// What one invocation of the packer may spend: time, bytes read, calls to D1 and connections. The queue may deliver
// only one message at a time, so jobs that can run concurrently do so within one invocation, and share this budget.

import { MiB } from "../../core/bytes.ts";
import type { Runtime } from "../../core/runtime.ts";
import type { JobState } from "../../store/pack-queue/jobs.ts";
import { ConnectionPool } from "../connections.ts";

/** No step starts past these. They leave room for the longest one within 300 s of CPU and 1,000 calls. */
const LIMITS = { bytesRead: 512 * MiB, indexCalls: 400, milliseconds: 5 * 60_000 };
/** No further job starts after this long, so that other lanes get their share of the queue. */
const NEW_JOBS_WITHIN_MS = 10_000;
/** What Cloudflare allows an invocation. */
export const CONNECTIONS = 6;

/** The most connections that a job's next step can have open. Any step that reads ahead may take them all. */
export function connectionsFor({ job, stored, pinned, mayHaveTwin }: JobState): number {
  const readsOneBlob = !pinned && !stored.reference && !mayHaveTwin && stored.content.blobs.length <= 1;
  if (!readsOneBlob) return CONNECTIONS;
  return job.stage.name === "compressing" ? 2 : 1;
}

export class InvocationBudget {
  /** Stands in for CPU time: the clock does not move while a Worker computes. */
  bytesRead = 0;
  /** Some job was left for a later invocation. */
  leavesWork = false;
  readonly connections = new ConnectionPool(CONNECTIONS);
  readonly #runtime: Runtime;
  readonly #startedAt = Date.now();
  readonly #callsBefore: number;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#callsBefore = runtime.db.calls;
  }

  get isSpent(): boolean {
    return (
      this.bytesRead >= LIMITS.bytesRead ||
      this.#runtime.db.calls - this.#callsBefore >= LIMITS.indexCalls ||
      Date.now() - this.#startedAt >= LIMITS.milliseconds
    );
  }

  get takesJobs(): boolean {
    return !this.leavesWork && !this.isSpent && Date.now() - this.#startedAt < NEW_JOBS_WITHIN_MS;
  }
}
