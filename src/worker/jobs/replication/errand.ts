// One key's share of a round: its row of the queue, and the calls that are made on its behalf.

import { VarveError } from "../../../shared/errors.ts";
import { MINUTE, SECOND } from "../../../shared/time.ts";
import type { Step } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import type { Chunks } from "../../core/streams.ts";
import { type QueuedKey, saveKey } from "../../store/replication/queue.ts";
import type { Turn } from "../targets/kind.ts";
import { abortUpload } from "./calls.ts";
import type { Lanes } from "./lanes.ts";
import type { Ledger } from "./ledger.ts";
import { ifRefused, refusalOf, type Sender } from "./remote.ts";

/** A signature is good for this long, so no call that was given up on is let in later. */
const UNSURE_MS = 15 * MINUTE;
const RENEW_LEASE_MS = 10 * SECOND;

/** Thrown in place of a call. */
export const TURN_IS_OVER = new VarveError("SlowDown", "The target's turn is over.");

/** What keys that go abreast share. */
export interface Round {
  turn: Pick<Turn, "runtime" | "isSpent">;
  remote: Sender;
  lanes: Lanes;
  ledger: Ledger;
}

export class Errand {
  readonly runtime: Runtime;
  readonly ledger: Ledger;
  /** For calls that read nothing from R2. */
  readonly remote: Sender = { send: (call) => this.onLanes(1, (remote) => remote.send(call)) };
  /** Changed in place, and written by `save`. */
  readonly row: QueuedKey;
  readonly #round: Round;
  readonly #leads: boolean;
  #savedAt = Date.now();

  /** The key that `leads` its round may call when the turn is over, so that even the slowest target gets somewhere. */
  constructor(round: Round, row: QueuedKey, leads: boolean) {
    this.runtime = round.turn.runtime;
    this.ledger = round.ledger;
    this.row = row;
    this.#round = round;
    this.#leads = leads;
    // The turn that set this was killed amid a call.
    if (row.inFlight) this.#doubt();
  }

  get isLate(): boolean {
    return this.#round.turn.isSpent();
  }

  /** Runs work that has up to `count` connections open. */
  onLanes<T>(count: number, work: (remote: Sender) => Promise<T>): Promise<T> {
    const { lanes, remote } = this.#round;
    return lanes.holding(count, () =>
      this.isLate && !this.#leads ? Promise.reject(TURN_IS_OVER) : work(remote),
    );
  }

  /** Throws if another run has taken the target over. */
  async save(steps: Step[] = [], outcome: { succeeded?: boolean; error?: string } = {}): Promise<void> {
    await this.ledger.save([...steps, saveKey(this.row)], outcome);
    this.#savedAt = Date.now();
  }

  /** Keeps the target's lease for as long as chunks flow. */
  async *attended(chunks: Chunks): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      if (Date.now() - this.#savedAt > RENEW_LEASE_MS) await this.save();
      yield chunk;
    }
  }

  /** Makes a call that changes what the key is at the target, once that intent and `steps` are on record. */
  async change<T>(steps: Step[], call: () => Promise<T>): Promise<T> {
    this.row.inFlight = 1;
    await this.save(steps);
    try {
      const result = await call();
      Object.assign(this.row, { inFlight: 0, attempts: 0 });
      return result;
    } catch (error) {
      // A gateway's 5xx says no more than silence does.
      const { status = 500 } = refusalOf(error) ?? {};
      if (error !== TURN_IS_OVER && status >= 500 && status !== 501) this.#doubt();
      this.row.inFlight = 0;
      throw error;
    }
  }

  /** One that the target will not abort is given up, so that it does not stand in the way of the key. */
  async abandonUpload(): Promise<void> {
    const { key, upload } = this.row;
    if (!upload) return;
    await abortUpload(this.remote, key, upload.id).catch(ifRefused);
    this.row.upload = null;
  }

  #doubt(): void {
    Object.assign(this.row, { inFlight: 0, unsureUntil: Date.now() + UNSURE_MS });
  }
}
