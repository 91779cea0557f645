// Keeps requests from trusting an index that was lost or rolled back, which would answer 404 for stored objects.
//
// Comparing the index with R2 in every request would be slow. So each request only reads the index's standing, in its
// first batch, and R2 is checked only if:
// - this isolate has never checked, or has seen the index at a later piece than it is at now, or
// - the last check is not recent, and the index is halted or the answer would be "not found" or "denied".
// The check runs alongside the request's own work. The request's writes and its response wait for it.

import { hasCode, toVarveError } from "../../../shared/errors.ts";
import { SECOND } from "../../../shared/time.ts";
import { type Database, mapQuery, type Query } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { pieceKey } from "../archive/pieces.ts";
import { callR2 } from "../blobs/r2.ts";
import { checkStanding } from "./diagnosis.ts";
import { lastCheck, rememberCheck, rememberPiece } from "./last-check.ts";
import { haltedError, type Position, STANDING, type Standing } from "./position.ts";
import { readMark } from "./r2.ts";
import { shipJournal } from "./ship.ts";

/** How long a check of R2 counts as recent. */
const RECHECK_MS = 5 * SECOND;

const JUST_RECOVERED = "The index has just been recovered. Please try again.";

/** Whether a recovery ended after the request's first batch, which may then have read half-restored tables. */
function wasRecovered({ position, halted }: Standing, now: Position): boolean {
  return now.since !== position.since || (halted !== null && now.piece !== position.piece);
}

/**
 * A quick check that R2's journal ends with this piece. It takes two class B calls, where `diagnose` needs a listing.
 */
async function matchesJournalEnd(runtime: Runtime, { piece, stamp }: Position): Promise<boolean> {
  if (piece === 0) return false;
  const following = callR2(() => runtime.r2.head(pieceKey(piece + 1)));
  const [mark, next] = await Promise.all([readMark(runtime, piece), following]);
  return mark?.stamp === stamp && next === null;
}

/** Make one for each request. Send `query` in the first batch, and pass the response through `unlessHalted`. */
export class IndexWatch {
  readonly #db: Database;
  /** Without the database's hooks, or the check's own writes would wait for the check. */
  readonly #runtime: Runtime;
  #standing: Standing | undefined;
  #check: Promise<string | null> | undefined;

  constructor(runtime: Runtime) {
    this.#db = runtime.db;
    this.#runtime = { ...runtime, db: runtime.db.unhooked() };
  }

  /** Returns why the request must fail, or null. A new index ships its first piece here, and so becomes R2's owner. */
  async #checkR2(standing: Standing): Promise<string | null> {
    const runtime = this.#runtime;
    const checkedAt = Date.now();
    const sound = standing.halted === null && (await matchesJournalEnd(runtime, standing.position));
    const { position, halted } = sound ? standing : await checkStanding(runtime);
    if (halted === null && position.piece === 0) await shipJournal(runtime);
    rememberCheck(runtime.r2, { checkedAt, piece: position.piece });
    return halted ?? (wasRecovered(standing, position) ? JUST_RECOVERED : null);
  }

  #isStale(): boolean {
    return Date.now() >= (lastCheck(this.#runtime.r2)?.checkedAt ?? 0) + RECHECK_MS;
  }

  /** Takes note of the standing that was just read, and starts a check of R2 if it gives a reason for one. */
  #observe(standing: Standing): void {
    const { position, halted } = standing;
    const last = lastCheck(this.#runtime.r2);
    this.#standing = standing;
    if (!last || position.piece < last.piece || (halted !== null && this.#isStale())) {
      // If R2 does not answer, a halted index reports the halt and not R2's failure.
      this.#check = this.#checkR2(standing).catch((error: unknown) => halted ?? Promise.reject(error));
    } else {
      rememberPiece(this.#runtime.r2, position.piece);
    }
  }

  async #requirePassed(): Promise<void> {
    const halted = this.#check ? await this.#check : (this.#standing?.halted ?? null);
    if (halted !== null) throw haltedError(halted);
  }

  /**
   * Its result is a function that the request must await before doing any work. That returns at once unless the index
   * is halted, and then throws unless the check has lifted the halt.
   */
  get query(): Query<() => Promise<void>> {
    return mapQuery(STANDING, (standing) => {
      this.#observe(standing);
      const passed = this.#requirePassed();
      // A failure is reported later, when the request writes or responds.
      passed.catch(() => undefined);
      this.#db.beforeWrite = passed;
      return () => (standing.halted === null ? Promise.resolve() : passed);
    });
  }

  /**
   * Passes on the response or the error once the check has passed, and otherwise throws the reason for the halt. An
   * error that may come from a missing row, such as a 404, is passed on only after a recent check.
   */
  async unlessHalted(answer: Promise<Response>): Promise<Response> {
    const response = await answer.catch(async (error: unknown) => {
      const mayLackRow =
        toVarveError(error).status === 404 || hasCode(error, "InvalidAccessKeyId", "AccessDenied");
      if (mayLackRow && this.#standing && this.#isStale()) this.#check ??= this.#checkR2(this.#standing);
      await this.#requirePassed();
      throw error;
    });
    await this.#requirePassed().catch(async (error: unknown) => {
      await response.body?.cancel();
      throw error;
    });
    return response;
  }

  /** The reason for a halt as of a few seconds ago, or null. */
  async halted(): Promise<string | null> {
    const standing = await this.#runtime.db.read(STANDING);
    this.#observe(standing);
    if (this.#isStale()) this.#check ??= this.#checkR2(standing);
    return this.#check ?? standing.halted;
  }
}
