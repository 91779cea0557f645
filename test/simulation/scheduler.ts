// Virtual time. One event runs at a time, and all that it sets off comes to rest before the next.

import { AsyncResource } from "node:async_hooks";
import { setImmediate } from "node:timers/promises";
import { memorySubtle } from "../support/memory/subtle.ts";
import { demand } from "./checks.ts";
import type { Dice } from "./dice.ts";

/** Far more than any run needs, so that a livelock fails instead of hanging. */
const MAX_EVENTS = 25_000;

export class Scheduler {
  now: number;
  #events: { at: number; run: () => unknown }[] = [];
  #count = 0;
  #failure: { error: unknown } | undefined;

  constructor(start: number) {
    this.now = start;
  }

  after(delay: number, run: () => unknown) {
    const at = this.now + Math.ceil(delay);
    this.#events.splice(this.#events.findLastIndex((event) => event.at <= at) + 1, 0, { at, run });
  }

  sleep(delay: number) {
    return new Promise<void>((resolve) => this.after(delay, resolve));
  }

  /** Ends the run with this error, which the product could swallow if it were thrown. */
  fail(error: unknown) {
    this.#failure ??= { error };
  }

  /** Runs until nothing is left to happen, by when `work` has to have ended. */
  async finish<T>(work: Promise<T>) {
    let ended = false;
    const end = () => {
      ended = true;
    };
    work.then(end, (error) => this.fail(error));
    for (;;) {
      await setImmediate();
      if (this.#failure) {
        const { error } = this.#failure;
        this.#failure = undefined;
        throw error;
      }
      const event = this.#events.shift();
      if (!event) break;
      demand("progress", ++this.#count <= MAX_EVENTS, "The run does not come to an end");
      this.now = event.at;
      event.run();
    }
    demand("progress", ended, "The run waits for something that will never happen");
    return work;
  }

  /** Takes over every source of time and chance, until the function that it gives is called. */
  install(dice: Dice) {
    const getRandomValues = (bytes: Uint8Array) => {
      bytes.set(bytes.map(() => dice.between(0, 255)));
      return bytes;
    };
    const setTimeout = (run: () => void, delay = 0) => this.after(delay, AsyncResource.bind(run));
    const restorers = [
      replace(Date, "now", () => this.now),
      replace(Math, "random", () => dice.roll()),
      replace(globalThis, "setTimeout", setTimeout),
      replace(globalThis, "crypto", { getRandomValues, subtle: memorySubtle }),
    ];
    return () => {
      for (const restore of restorers) restore();
    };
  }
}

/** Gives a function that puts the old member back. */
export function replace(owner: object, name: string, value: unknown) {
  const original = Object.getOwnPropertyDescriptor(owner, name) ?? {};
  Object.defineProperty(owner, name, { value, configurable: true, writable: true });
  return () => void Object.defineProperty(owner, name, original);
}
