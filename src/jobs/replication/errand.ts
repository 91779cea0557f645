// One key's turn: its row of the queue, and the calls that change the target on its behalf.

import type { S3Settings } from "../../contract/targets.ts";
import type { Step } from "../../core/database.ts";
import type { Chunks } from "../../core/streams.ts";
import { MINUTE, SECOND } from "../../core/time.ts";
import { type QueuedKey, saveKey } from "../../store/replication/queue.ts";
import type { Turn } from "../targets/kind.ts";
import { abortUpload } from "./calls.ts";
import { type Remote, refusalOf } from "./remote.ts";

/** A signature is good for this long, so no call that was given up on is let in later. */
const UNSURE_MS = 15 * MINUTE;
const RENEW_LEASE_MS = 10 * SECOND;

export class Errand {
  readonly turn: Turn<S3Settings>;
  readonly remote: Remote;
  /** Changed in place, and written by `save`. */
  readonly row: QueuedKey;
  #savedAt = Date.now();

  constructor(turn: Turn<S3Settings>, remote: Remote, row: QueuedKey) {
    this.turn = turn;
    this.remote = remote;
    this.row = row;
    // The turn that set this was killed amid a call.
    if (row.inFlight) this.#doubt();
  }

  /** Throws if another run has taken the target over. */
  async save(steps: Step[] = [], outcome: { succeeded?: boolean; error?: string } = {}): Promise<void> {
    await this.turn.save([...steps, saveKey(this.row)], outcome);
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
      if ((refusalOf(error)?.status ?? 500) >= 500) this.#doubt();
      this.row.inFlight = 0;
      throw error;
    }
  }

  /** One that the target will not abort is given up, so that it does not stand in the way of the key. */
  async abandonUpload(): Promise<void> {
    const { key, upload } = this.row;
    if (!upload) return;
    await abortUpload(this.remote, key, upload.id).catch((error: unknown) => {
      if (!isLasting(error)) throw error;
    });
    this.row.upload = null;
  }

  #doubt(): void {
    Object.assign(this.row, { inFlight: 0, unsureUntil: Date.now() + UNSURE_MS });
  }
}

const PASSING_STATUSES = [408, 409, 429];
/** These come with a 400, although the next attempt may well succeed. */
const PASSING_CODES = ["RequestTimeout", "IncompleteBody", "BadDigest", "XAmzContentSHA256Mismatch"];

/** Whether the target refused, and would refuse the same again. */
export function isLasting(error: unknown): boolean {
  const { status, code } = refusalOf(error) ?? { status: 500, code: "" };
  return (
    (status < 500 || status === 501) && !PASSING_STATUSES.includes(status) && !PASSING_CODES.includes(code)
  );
}
