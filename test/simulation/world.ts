// A deployment in memory: its services, the network between them, and all that can go wrong there.

import { VarveError } from "../../src/shared/errors.ts";
import { readSettings } from "../../src/shared/settings.ts";
import { Database, HALTED_MARK } from "../../src/worker/core/database.ts";
import type { Env, JobMessage, Runtime } from "../../src/worker/core/runtime.ts";
import { runJob } from "../../src/worker/jobs/index.ts";
import { memoryCache, memoryKv } from "../support/memory/caches.ts";
import type { MemoryD1, Transaction } from "../support/memory/d1.ts";
import type { MemoryR2 } from "../support/memory/r2.ts";
import type { Wire } from "../support/memory/wire.ts";
import { strictCache, strictEnv } from "../support/strict/bindings.ts";
import { currentInvocation, Invocation, invoke, type Service } from "../support/strict/invocation.ts";
import type { Dice } from "./dice.ts";
import type { Scheduler } from "./scheduler.ts";

/** Virtual time only moves between events anyway, and R2 shares it. */
const CLOCK = { tick() {}, shift: (time: number) => time };
/** `max_retries` in wrangler.toml. */
const QUEUE_RETRIES = 3;

/** `late` tells the caller of a failure and takes effect afterwards. A crash ends the whole invocation. */
const FAULTS = ["before", "before", "after", "after", "late", "crash before", "crash after"] as const;
export type Fault = (typeof FAULTS)[number];

const ERRORS: Partial<Record<Service, string[]>> = {
  d1: ["D1_ERROR: Network connection lost.", "D1_ERROR: D1 DB is overloaded. Too many requests queued."],
  r2: ["We encountered an internal error. Please try again. (10001)", "Unspecified error (0)"],
};

/** Hears of a batch at the moment that D1 has run it. One that only reads has no transaction. */
export type Observer = (transaction: Transaction | undefined) => void;

export class World implements Wire {
  /** The chance that a call goes wrong. */
  faultRate = 0;
  readonly variables: Record<string, string>;
  readonly tally = { calls: 0, faults: 0 };
  /** Failures that no fault explains, such as a broken SQL statement. */
  readonly surprises: string[] = [];
  /** The R2 keys that the run has damaged or deleted on purpose. */
  readonly damaged = new Set<string>();
  /** Hears of every batch, after the observer of its own invocation. */
  observer: Observer = () => {};
  readonly #env: Env;
  /** The product keys what an isolate remembers by the R2 binding, so a binding of its own stands for an isolate. */
  #isolates: R2Bucket[] = [];
  readonly #observers = new WeakMap<Invocation, Observer>();
  readonly #cache: Cache;
  readonly #killers = new WeakMap<Invocation, () => void>();
  readonly #dead = new WeakSet<Invocation>();
  readonly dice: Dice;
  readonly scheduler: Scheduler;
  readonly d1: MemoryD1;
  readonly r2: MemoryR2;

  constructor(parts: Pick<World, "dice" | "scheduler" | "d1" | "r2" | "variables">) {
    ({ dice: this.dice, scheduler: this.scheduler, d1: this.d1, r2: this.r2 } = parts);
    this.variables = { ...parts.variables };
    const send = (body: JobMessage, options?: QueueSendOptions) => this.#post(body, options?.delaySeconds);
    const JOBS = {
      send: (body: JobMessage, options?: QueueSendOptions) => this.call("queue", () => send(body, options)),
      sendBatch: (messages: MessageSendRequest<JobMessage>[]) =>
        this.call("queue", () => messages.map((message) => send(message.body, message))),
    };
    // These offer only what the product calls, so they are no match for the full types.
    const bindings: object = {
      DB: this.d1.binding(this),
      BLOBS: this.r2.binding(this),
      KV: memoryKv(this),
      JOBS,
    };
    const cache: object = memoryCache(this);
    this.#env = strictEnv(bindings as Env, CLOCK);
    this.#cache = strictCache(cache as Cache, CLOCK);
    this.deploy(1);
  }

  /** Later invocations run in new isolates. */
  deploy(isolates: number) {
    this.#isolates = Array.from({ length: isolates }, () => Object.create(this.#env.BLOBS));
  }

  /** A check that fails here ends the run, and is no failure of the call. */
  check(verify: () => void) {
    try {
      verify();
    } catch (error) {
      this.scheduler.fail(error);
    }
  }

  #observed<T>(invocation: Invocation, batch: () => T) {
    const { history } = this.d1;
    const next = history.length;
    const result = batch();
    this.check(() => {
      this.#observers.get(invocation)?.(history[next]);
      this.observer(history[next]);
    });
    return result;
  }

  glitch() {
    return this.dice.chance(this.faultRate);
  }

  /** Mostly quick, with stalls that outlast the sweep's patience and now and then a lease. */
  #latency() {
    if (!this.glitch()) return this.dice.between(1, 30);
    return this.dice.between(100, this.dice.pick([2000, 2000, 12_000, 12_000, 70_000]));
  }

  async #apply<T>(effect: () => T, delay: number) {
    await this.scheduler.sleep(delay);
    try {
      return effect();
    } catch (error) {
      const isRefusal = ["VARVE_GUARD", HALTED_MARK].some((mark) => String(error).includes(mark));
      if (!isRefusal) this.surprises.push(String(error));
      throw error;
    }
  }

  async call<T>(service: Service, effect: () => T): Promise<T> {
    const invocation = currentInvocation();
    if (this.#dead.has(invocation)) return new Promise(() => {});
    const fault = this.glitch() ? (this.dice.bias.fault ?? this.dice.pick(FAULTS)) : undefined;
    this.tally.calls++;
    if (fault) this.tally.faults++;

    const delay = fault === "late" ? this.dice.between(100, 20_000) : this.#latency();
    const observed = service === "d1" ? () => this.#observed(invocation, effect) : effect;
    const applied = fault?.endsWith("before") ? undefined : this.#apply(observed, delay);
    const settled = applied?.catch(() => undefined);
    if (fault !== "late") await settled;
    await this.scheduler.sleep(this.#latency());
    if (fault?.startsWith("crash")) this.crash();
    if (this.#dead.has(invocation)) return new Promise(() => {});
    if (fault || !applied) throw new Error(this.dice.pick(ERRORS[service] ?? ["Network connection lost."]));
    return applied;
  }

  /** One invocation of the Worker. If it crashes its caller sees a 503, and its clean-up never runs. */
  run<T>(handler: (runtime: Runtime) => Promise<T>, observer?: Observer) {
    const invocation = new Invocation();
    if (observer) this.#observers.set(invocation, observer);
    const { DB, KV: kv, JOBS: queue } = this.#env;
    const r2 = this.dice.pick(this.#isolates);
    const settings = readSettings({ VARVE_AUTHENTICATION: "none", ...this.variables });
    const defer = (_: string, work: Promise<unknown>) => void work.catch((error) => this.excuse(error));
    const runtime = { settings, db: new Database(DB), r2, kv, queue, cache: this.#cache, defer };
    return new Promise<T>((resolve, reject) => {
      this.#killers.set(invocation, () => {
        this.#dead.add(invocation);
        reject(new VarveError("ServiceUnavailable", "The invocation crashed."));
      });
      invoke(invocation, () => handler(runtime)).then(resolve, reject);
    });
  }

  /** Ends the invocation that calls this, as a crash does. */
  crash() {
    this.#killers.get(currentInvocation())?.();
  }

  /** Lets the failures pass that faults are bound to cause. */
  excuse(error: unknown) {
    if (error instanceof VarveError || /connection lost/.test(String(error))) return;
    this.surprises.push(error instanceof Error ? (error.stack ?? error.message) : String(error));
  }

  /** A message may be lost, repeated, or overtaken by later ones. */
  #post(body: JobMessage, delaySeconds = 0, retries = QUEUE_RETRIES) {
    const copies = this.dice.chance(4 * this.faultRate) ? this.dice.pick([0, 2]) : 1;
    for (let copy = 0; copy < copies; copy++) {
      this.scheduler.after(delaySeconds * 1000 + this.dice.between(1, 1500), () => {
        this.run((runtime) => runJob(runtime, body)).catch((error) => {
          this.excuse(error);
          if (retries > 0) this.#post(body, 0, retries - 1);
        });
      });
    }
  }
}
