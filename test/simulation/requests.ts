// Sends a client's request as the S3 layer would, and checks its answer against the model.

import { hasCode, VarveError } from "../../src/shared/errors.ts";
import { SECOND } from "../../src/shared/time.ts";
import { combine, constant, type Query } from "../../src/worker/core/database.ts";
import type { Runtime } from "../../src/worker/core/runtime.ts";
import { shipAfterWrites } from "../../src/worker/store/journal/schedule.ts";
import { IndexWatch } from "../../src/worker/store/journal/watch.ts";
import type { StoredContent } from "../../src/worker/store/model.ts";
import { noSuchKey, objectQuery } from "../../src/worker/store/versions.ts";
import { md5 } from "../support/data.ts";
import { demand, Violation } from "./checks.ts";
import { download, type Place } from "./client.ts";
import type { Effect } from "./effects.ts";
import type { Fact, Facts } from "./facts.ts";
import type { Model } from "./model.ts";
import type { Observer, World } from "./world.ts";

/** A client that gets a 5xx does not know what has happened. */
type Outcome<T> = { answer: T } | { error: VarveError; isRefusal: boolean };

export function blobKeysOf({ content, reference }: StoredContent) {
  return [content, reference].flatMap((one) => one?.blobs.map(({ id }) => `blobs/${one.id}/${id}`) ?? []);
}

/** An answer that names a version or a time names the stored one. */
function checkAnswer(answer: unknown, added: Fact | undefined) {
  const { versionId, id, modifiedAt, createdAt } = Object(answer);
  const told = { versionId, upload: id, time: modifiedAt ?? createdAt };
  for (const [name, value] of Object.entries(added ? told : {})) {
    const stored = Reflect.get(added ?? {}, name);
    demand(
      "model",
      value === undefined || value === stored,
      `A client was told ${value}, but ${stored} is stored`,
    );
  }
}

export class Requests {
  readonly tally = { acknowledged: 0, unansweredButCommitted: 0, reads: 0, damagedReads: 0, heldOff: 0 };
  /** Plays an isolate that has been idle since before the time that D1 went back to, and so cannot notice that. */
  unsuspecting = false;
  readonly #world: World;
  readonly #model: Model;

  constructor(world: World, model: Model) {
    this.#world = world;
    this.#model = model;
  }

  get #isWatching() {
    const [halt] = this.#world.d1.all("SELECT 1 FROM state WHERE name = 'halt' AND value <> 'null'");
    return !this.unsuspecting || halt !== undefined;
  }

  async #send<Found, T>(
    lookUp: Query<Found>,
    serve: (runtime: Runtime, found: Found) => Promise<T>,
    observer: Observer,
    isWatching = this.#isWatching,
  ): Promise<Outcome<T>> {
    const handle = async (runtime: Runtime) => {
      shipAfterWrites(runtime);
      if (!isWatching) return serve(runtime, await runtime.db.read(lookUp));
      const watch = new IndexWatch(runtime);
      const answer = runtime.db.read(combine({ usable: watch.query, found: lookUp })).then(async (first) => {
        await first.usable();
        return serve(runtime, first.found);
      });
      await watch.unlessHalted(answer.then(() => new Response()));
      return answer;
    };
    try {
      return { answer: await this.#world.run(handle, observer) };
    } catch (error) {
      if (!(error instanceof VarveError)) throw error;
      demand("surprises", error.status !== 500, `A client got ${error.code}: ${error.message}`);
      if (this.#model.isLost && error.status === 503) this.tally.heldOff++;
      return { error, isRefusal: error.status < 500 };
    }
  }

  /** `operation` makes one commit, or gives null. This gives the fact that it added, if it was acknowledged. */
  async write(effect: Effect, operation: (runtime: Runtime) => Promise<unknown>) {
    const began = Date.now();
    const write: { commits: number; added?: Fact | undefined; isRefused?: boolean } = { commits: 0 };
    const outcome = await this.#send(constant(null), operation, (transaction) => {
      if (!transaction?.statements.some(({ text }) => /^INSERT.* INTO commits /.test(text))) return;
      demand("commits", ++write.commits === 1, "A write has committed twice");
      demand("commits", !write.isRefused, "A write has committed after it was refused");
      write.added = this.#model.commit(effect);
      const { time = began } = write.added ?? {};
      demand(
        "model",
        began <= time && time <= Date.now(),
        "A write has a time at which it was not under way",
      );
    });
    write.isRefused = "error" in outcome ? outcome.isRefusal : outcome.answer === null;
    demand("commits", !(write.isRefused && write.commits), "A write that has committed was refused");
    if (write.isRefused || "error" in outcome) {
      this.tally.unansweredButCommitted += write.commits;
      return undefined;
    }
    demand("commits", write.commits === 1, "A write was acknowledged, but has not committed");
    checkAnswer(outcome.answer, write.added);
    this.tally.acknowledged++;
    return write.added;
  }

  /** A read may fail only on a blob that the run has damaged, or that the collector was allowed to delete. */
  #excuseDamage(stored: StoredContent, began: number, wasLost: boolean) {
    const { damaged, r2, variables } = this.#world;
    const mayBeCollected = wasLost || Date.now() - began >= Number(variables.VARVE_GC_GRACE_SECONDS) * SECOND;
    const explains = (key: string) => damaged.has(key) || (mayBeCollected && !r2.objects.has(key));
    demand("damage", blobKeysOf(stored).some(explains), `The content ${stored.content.id} reads as damaged`);
    this.tally.damagedReads++;
  }

  async #download(runtime: Runtime, stored: StoredContent, etag: string, withRange: boolean) {
    const { dice } = this.#world;
    const bytes = await download(runtime, stored);
    demand("reads", md5(bytes) === etag, `The content ${stored.content.id} has other bytes than were sent`);
    if (!withRange || bytes.length === 0) return bytes;
    const from = dice.between(0, bytes.length - 1);
    const to = dice.between(from + 1, bytes.length);
    const range = await download(runtime, stored, from, to - from);
    demand("reads", md5(range) === md5(bytes.subarray(from, to)), `A range of ${stored.content.id} is wrong`);
    return bytes;
  }

  /** Gives the object; null if there is none or it is damaged, and undefined after a 503. */
  async read(place: Place, withRange = false) {
    const model = this.#model;
    const { bucket, key, versionId } = place;
    const named = (facts: Facts) =>
      versionId ? facts.one("version", { bucket, key, versionId }) : facts.newest(place);
    const [began, wasLost, isWatching] = [Date.now(), model.isLost, this.#isWatching];
    // A look-up that is sent again may run twice.
    const met: (Fact<"version"> | undefined)[] = [];
    const promised: typeof met = [];
    const outcome = await this.#send(
      objectQuery(bucket, { key, versionId }),
      async (runtime, found) => {
        const { seq, etag = "", modifiedAt } = found?.version ?? {};
        const fits = met.some(
          (one) => one?.seq === seq && one?.time === modifiedAt && (one?.etag ?? "") === etag,
        );
        demand("reads", fits, `${bucket}/${key} was found as ${seq}, and not as ${JSON.stringify(met)}`);
        if (!found?.stored) throw noSuchKey(key);
        const { stored } = found;
        try {
          return { stored, bytes: await this.#download(runtime, stored, etag, withRange) };
        } catch (error) {
          if (!hasCode(error, "DataDamaged")) throw error;
          this.#excuseDamage(stored, began, wasLost);
          return null;
        }
      },
      () => {
        met.push(named(model.facts));
        promised.push(named(model.promised));
      },
      isWatching,
    );
    if ("error" in outcome && !outcome.isRefusal) return undefined;
    this.tally.reads++;
    if ("answer" in outcome) return outcome.answer;
    if (isWatching && promised.every((one) => one?.etag))
      throw new Violation("halt", `${bucket}/${key} got a 404`);
    return null;
  }
}
