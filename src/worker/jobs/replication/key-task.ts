// One queued key while it is being replicated: its row in `replication_keys`, and its access to the target and to
// D1.
//
// A call that got no clear answer may still take effect later, and undo a newer one. So the row is marked
// `inFlight` before each call that changes the target, and `unsureUntil` after an unclear outcome. Until that time
// has passed, the key stays in the queue, and the target is checked again.

import { VarveError } from "../../../shared/errors.ts";
import { MINUTE, SECOND } from "../../../shared/time.ts";
import type { Step } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import type { Chunks } from "../../core/streams.ts";
import { type QueuedKey, saveKey } from "../../store/replication/queue.ts";
import type { ConnectionPool } from "../connections.ts";
import type { TargetRun } from "../targets/kind.ts";
import { abortUpload } from "./calls.ts";
import type { IndexBatcher } from "./index-batcher.ts";
import { ifRefused, refusalOf, type Sender } from "./remote.ts";

/** A signature is valid for this long, so a call that timed out cannot be accepted any later. */
const UNSURE_MS = 15 * MINUTE;
const RENEW_LEASE_MS = 10 * SECOND;

/** Thrown instead of starting a call once the run's time is up. It unwinds to `tryKey`, and counts as no failure. */
export const RUN_IS_OVER = new VarveError("SlowDown", "The target's run is over.");

/** What the keys that are replicated concurrently share. */
export interface Round {
  run: Pick<TargetRun, "runtime" | "isSpent">;
  remote: Sender;
  connections: ConnectionPool;
  batcher: IndexBatcher;
}

export class KeyTask {
  readonly runtime: Runtime;
  readonly batcher: IndexBatcher;
  /** For calls that read nothing from R2. */
  readonly remote: Sender = { send: (call) => this.withConnections(1, (remote) => remote.send(call)) };
  /** Changed in place, and written by `save`. */
  readonly row: QueuedKey;
  readonly #round: Round;
  readonly #isFirst: boolean;
  #savedAt = Date.now();

  /**
   * The round's first key may still make calls when the run is over, so that even the slowest target makes
   * progress.
   */
  constructor(round: Round, row: QueuedKey, isFirst: boolean) {
    this.runtime = round.run.runtime;
    this.batcher = round.batcher;
    this.row = row;
    this.#round = round;
    this.#isFirst = isFirst;
    // An earlier run was killed during a call.
    if (row.inFlight) this.#markUnsure();
  }

  get isRunOver(): boolean {
    return this.#round.run.isSpent();
  }

  /** Runs work that has up to `count` connections open. */
  withConnections<T>(count: number, work: (remote: Sender) => Promise<T>): Promise<T> {
    const { connections, remote } = this.#round;
    return connections.use(count, () =>
      this.isRunOver && !this.#isFirst ? Promise.reject(RUN_IS_OVER) : work(remote),
    );
  }

  /** Throws if another run has taken the target over. */
  async save(steps: Step[] = [], outcome: { succeeded?: boolean; error?: string } = {}): Promise<void> {
    await this.batcher.save([...steps, saveKey(this.row)], outcome);
    this.#savedAt = Date.now();
  }

  /** Keeps the target's lease for as long as chunks flow. */
  async *renewingLease(chunks: Chunks): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      if (Date.now() - this.#savedAt > RENEW_LEASE_MS) await this.save();
      yield chunk;
    }
  }

  /** Makes a call that changes the key at the target. `steps` and the `inFlight` mark are saved first. */
  async change<T>(steps: Step[], call: () => Promise<T>): Promise<T> {
    this.row.inFlight = 1;
    await this.save(steps);
    try {
      const result = await call();
      Object.assign(this.row, { inFlight: 0, attempts: 0 });
      return result;
    } catch (error) {
      // After a 5xx, as after no answer, the call may have taken effect. Only 501 says that it did not.
      const { status = 500 } = refusalOf(error) ?? {};
      if (error !== RUN_IS_OVER && status >= 500 && status !== 501) this.#markUnsure();
      this.row.inFlight = 0;
      throw error;
    }
  }

  /**
   * Aborts the key's open upload. If the target refuses, the upload is forgotten, so that it does not block the
   * key.
   */
  async abandonUpload(): Promise<void> {
    const { key, upload } = this.row;
    if (!upload) return;
    await abortUpload(this.remote, key, upload.id).catch(ifRefused);
    this.row.upload = null;
  }

  #markUnsure(): void {
    Object.assign(this.row, { inFlight: 0, unsureUntil: Date.now() + UNSURE_MS });
  }
}
