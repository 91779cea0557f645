// What the clients do: random operations on a few keys, so that they collide.

import assert from "node:assert/strict";
import { hasCode, VarveError } from "../../src/core/errors.ts";
import type { Runtime } from "../../src/core/runtime.ts";
import { repackDependents } from "../../src/jobs/pack/index.ts";
import { abortUpload } from "../../src/store/uploads.ts";
import { edited, KiB, md5, noise, sha256 } from "../support/data.ts";
import * as client from "./client.ts";
import { History, NEVER, type Value } from "./model.ts";
import type { World } from "./world.ts";

export const PLAIN = "plain";
export const VERSIONED = "versioned";
const KEYS = ["app-1.bin", "app-2.bin", "app-3.bin", "app-4.bin", "lib/a", "lib/b"];

export class Workload {
  readonly histories = [PLAIN, VERSIONED].flatMap((bucket) => KEYS.map((key) => new History(bucket, key)));
  /** Everything that was ever sent, by its SHA-256. */
  readonly bodies = new Map<string, Buffer>();
  readonly tally = { operations: 0, acknowledged: 0, reads: 0 };
  readonly #world: World;

  /** Added to each new series. Few runs get releases that take several slices, since those are slow. */
  readonly #bulk: number;

  constructor(world: World) {
    this.#world = world;
    this.#bulk = world.dice.chance(0.15) ? 260 * KiB : 0;
  }

  /** Mostly a new release of something sent before; also duplicates, strangers, and odd sizes. */
  #body() {
    const { dice } = this.#world;
    const seed = dice.roll();
    const earlier = [...this.bodies.values()].filter(
      ({ length }) => length > KiB && length < this.#bulk + 100 * KiB,
    );
    const fresh = () => noise(this.#bulk + dice.between(8 * KiB, 40 * KiB), seed);
    const release = () => edited(dice.pick(earlier), seed, 2);
    const odd = () => noise(dice.pick([0, 1, 700, 700, 700, 520 * KiB]), seed);
    const makers = [...Array(7).fill(release), () => dice.pick(earlier), fresh, odd];
    const bytes: Buffer = earlier.length === 0 ? fresh() : dice.pick(makers)();
    this.bodies.set(sha256(bytes), bytes);
    return bytes;
  }

  /** Undefined when the client got an error. A client must never get one that it cannot act on. */
  async #attempt<T>(operation: (runtime: Runtime) => Promise<T>, onRefusal = () => {}) {
    const began = Date.now();
    try {
      return await this.#world.run(operation);
    } catch (error) {
      const outlastedGrace =
        Date.now() - began >= 1000 * Number(this.#world.variables.VARVE_GC_GRACE_SECONDS);
      if (hasCode(error, "DataDamaged") && outlastedGrace) return undefined;
      if (!(error instanceof VarveError) || error.status === 500) throw error;
      if (error.status < 500) onRefusal();
      return undefined;
    }
  }

  async #write(
    history: History,
    value: Value,
    operation: (runtime: Runtime) => Promise<{ versionId: string } | null>,
  ) {
    const write = history.begin(value);
    const refuse = () => {
      write.refused = true;
    };
    const answer = await this.#attempt(operation, refuse);
    if (answer === null) refuse();
    if (!answer) return;
    write.acknowledged = Date.now();
    if (history.bucket === VERSIONED) write.versionId = answer.versionId;
    this.tally.acknowledged++;
  }

  async #put(history: History) {
    const bytes = this.#body();
    const { dice } = this.#world;
    const manner = {
      conditions: dice.chance(0.15) ? { ifNoneMatch: ["*"] } : {},
      // Long enough for the sweep to take the staged blob for an orphan.
      stallMs: dice.chance(0.06) ? 25_000 : 0,
    };
    await this.#write(history, sha256(bytes), (runtime) => client.put(runtime, history, bytes, manner));
  }

  async #read(history: History) {
    const { dice } = this.#world;
    const began = Date.now();
    return this.#attempt(async (runtime) => {
      const stored = await client.find(runtime, history);
      const bytes = stored && (await client.download(runtime, stored));
      history.checkRead(bytes && sha256(bytes), began);
      this.tally.reads++;
      if (!stored || !bytes?.length) return undefined;
      const from = dice.between(0, bytes.length - 1);
      const to = dice.between(from + 1, bytes.length);
      const range = await client.download(runtime, stored, from, to - from);
      assert.equal(sha256(range), sha256(bytes.subarray(from, to)), `A range of ${history.key} is wrong`);
      return { stored, bytes };
    });
  }

  async #copy(source: History) {
    const found = await this.#read(source);
    if (!found) return;
    const target = this.#world.dice.pick(this.histories);
    await this.#write(target, sha256(found.bytes), (runtime) =>
      target.bucket === source.bucket
        ? client.link(runtime, target, found.stored, md5(found.bytes))
        : client.put(runtime, target, found.bytes),
    );
  }

  async #delete(history: History) {
    const versions = history.writes.filter(({ versionId, removal }) => versionId && !removal);
    if (versions.length === 0 || this.#world.dice.chance(0.3)) {
      return this.#write(history, null, (runtime) => client.remove(runtime, history));
    }
    const doomed = this.#world.dice.pick(versions);
    const removal = { began: Date.now(), acknowledged: NEVER };
    doomed.removal = removal;
    const place = { ...history, versionId: doomed.versionId };
    if (await this.#attempt((runtime) => client.remove(runtime, place))) removal.acknowledged = Date.now();
  }

  /** Parts go up at once, some of them twice. An upload may then be aborted, or just left. */
  async #multipart(history: History) {
    const { dice } = this.#world;
    const bytes = this.#body();
    const upload =
      bytes.length > 2 && (await this.#attempt((runtime) => client.beginUpload(runtime, history)));
    if (!upload) return;
    const cut = dice.between(1, bytes.length - 1);
    const pieces = [bytes.subarray(0, cut), bytes.subarray(cut)];
    const send = (number: number, piece: Uint8Array) =>
      this.#attempt((runtime) => client.uploadPart(runtime, history, upload, number, piece));
    if (dice.chance(0.4)) await send(dice.between(1, 3), noise(500, dice.roll()));
    await Promise.all(pieces.map((piece, index) => send(index + 1, piece)));
    await this.#world.scheduler.sleep(dice.pick([0, 0, 8000]));
    if (dice.chance(0.1)) return;
    const aborting = dice.chance(0.15) && this.#attempt((runtime) => abortUpload(runtime, upload));
    await this.#write(history, sha256(bytes), (runtime) => client.complete(runtime, history, upload, pieces));
    await aborting;
  }

  async #purge() {
    const retained = this.#world.d1.all<{ id: string }>(
      "SELECT id FROM contents WHERE version_count = 0 AND dependent_count > 0",
    );
    for (const { id } of retained)
      await this.#world
        .run((runtime) => repackDependents(runtime, id))
        .catch((error) => this.#world.excuse(error));
  }

  /** One client, doing one thing after another. */
  async run(operations: number) {
    const { dice, scheduler } = this.#world;
    const mix: ((history: History) => Promise<unknown>)[] = [
      ...Array(6).fill(this.#put),
      ...Array(3).fill(this.#read),
      ...Array(3).fill(this.#delete),
      ...Array(2).fill(this.#multipart),
      ...Array(2).fill(this.#copy),
      this.#purge,
    ];
    for (let done = 0; done < operations; done++) {
      await scheduler.sleep(dice.between(1, dice.pick([50, 50, 8000])));
      await dice.pick(mix).call(this, dice.pick(this.histories));
      this.tally.operations++;
    }
  }
}
