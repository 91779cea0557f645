// An index that has gone back would answer 404 for stored objects. Asking R2 in every request would cost a call
// in sequence, so a request asks only where there is cause, and then beside its own work.

import { hasCode, toVarveError } from "../../../shared/errors.ts";
import { SECOND } from "../../../shared/time.ts";
import { type Database, mapQuery, type Query } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { pieceKey } from "../archive/pieces.ts";
import { callR2 } from "../blobs/r2.ts";
import { checkStanding } from "./diagnosis.ts";
import { haltedError, memories, type Position, STANDING, type Standing } from "./position.ts";
import { readMark } from "./r2.ts";
import { shipJournal } from "./ship.ts";

/** How long this isolate goes by what it last saw of R2. */
const RECHECK_MS = 5 * SECOND;

const JUST_RECOVERED = "The index has just been recovered. Please try again.";

/** If so, a request has read the tables before they were whole, however sound they are now. */
function wasRecovered({ position, halted }: Standing, now: Position): boolean {
  return now.since !== position.since || (halted !== null && now.piece !== position.piece);
}

/** Two class B calls at once, where a diagnosis takes a listing. */
async function isAtEnd(runtime: Runtime, { piece, stamp }: Position): Promise<boolean> {
  if (piece === 0) return false;
  const following = callR2(() => runtime.r2.head(pieceKey(piece + 1)));
  const [mark, next] = await Promise.all([readMark(runtime, piece), following]);
  return mark?.stamp === stamp && next === null;
}

/** One request's view of the index's standing. */
export class IndexWatch {
  readonly #db: Database;
  /** Its own writes wait for nothing. */
  readonly #runtime: Runtime;
  #standing: Standing | undefined;
  #check: Promise<string | null> | undefined;

  constructor(runtime: Runtime) {
    this.#db = runtime.db;
    this.#runtime = { ...runtime, db: runtime.db.unhooked() };
  }

  /** Gives the reason for a halt, or null. A new index takes the bucket for its own here. */
  async #ask(standing: Standing): Promise<string | null> {
    const runtime = this.#runtime;
    const checkedAt = Date.now();
    const sound = standing.halted === null && (await isAtEnd(runtime, standing.position));
    const { position, halted } = sound ? standing : await checkStanding(runtime);
    if (halted === null && position.piece === 0) await shipJournal(runtime);
    memories.set(runtime.r2, { checkedAt, piece: position.piece });
    return halted ?? (wasRecovered(standing, position) ? JUST_RECOVERED : null);
  }

  #isStale(): boolean {
    return Date.now() >= (memories.get(this.#runtime.r2)?.checkedAt ?? 0) + RECHECK_MS;
  }

  /** R2 is asked if the isolate is new, or has seen the index further on, or if a halt may have been mended. */
  #see(standing: Standing): void {
    const { position, halted } = standing;
    const memory = memories.get(this.#runtime.r2);
    this.#standing = standing;
    if (!memory || position.piece < memory.piece || (halted !== null && this.#isStale())) {
      // A halt stands, with its cause, for as long as R2 does not answer.
      this.#check = this.#ask(standing).catch((error: unknown) => halted ?? Promise.reject(error));
    } else {
      memory.piece = position.piece;
    }
  }

  async #passed(): Promise<void> {
    const halted = this.#check ? await this.#check : (this.#standing?.halted ?? null);
    if (halted !== null) throw haltedError(halted);
  }

  /** For the request's first batch. Its answer is to be awaited before any work, and is prompt unless halted. */
  get query(): Query<() => Promise<void>> {
    return mapQuery(STANDING, (standing) => {
      this.#see(standing);
      const passed = this.#passed();
      // The request hears of a failure when it writes or answers.
      passed.catch(() => undefined);
      this.#db.beforeWrite = passed;
      return () => (standing.halted === null ? Promise.resolve() : passed);
    });
  }

  /** Puts the cause of a halt in an answer's place. That something is unknown is said only after a recent check. */
  async vouchFor(answer: Promise<Response>): Promise<Response> {
    const response = await answer.catch(async (error: unknown) => {
      const isUnknown =
        toVarveError(error).status === 404 || hasCode(error, "InvalidAccessKeyId", "AccessDenied");
      if (isUnknown && this.#standing && this.#isStale()) this.#check ??= this.#ask(this.#standing);
      await this.#passed();
      throw error;
    });
    await this.#passed().catch(async (error: unknown) => {
      await response.body?.cancel();
      throw error;
    });
    return response;
  }

  /** The reason for a halt as of a few seconds ago, or null. */
  async halted(): Promise<string | null> {
    const standing = await this.#runtime.db.read(STANDING);
    this.#see(standing);
    if (this.#isStale()) this.#check ??= this.#ask(standing);
    return this.#check ?? standing.halted;
  }
}
