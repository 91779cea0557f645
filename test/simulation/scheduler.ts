// Virtual time. One event runs at a time, and all that it sets off comes to rest before the next.

import { AsyncResource } from "node:async_hooks";
import { setImmediate } from "node:timers/promises";
import { vi } from "vitest";
import type { Dice } from "./dice.ts";

/** Far more than any run needs, so that a livelock fails instead of hanging. */
const MAX_EVENTS = 300_000;

export class Scheduler {
  now: number;
  #events: { at: number; run: () => unknown }[] = [];
  #count = 0;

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

  /** Runs until nothing is left to happen, by when `work` has to have ended. */
  async finish<T>(work: Promise<T>) {
    let ended = false;
    const end = () => {
      ended = true;
    };
    work.then(end, end);
    for (;;) {
      await setImmediate();
      const event = this.#events.shift();
      if (!event) break;
      if (++this.#count > MAX_EVENTS) throw new Error("The run does not come to an end.");
      this.now = event.at;
      await event.run();
    }
    if (!ended) throw new Error("The run waits for something that will never happen.");
    return work;
  }

  /** Takes over every source of time and chance, until vitest restores its stubs. */
  install(dice: Dice) {
    vi.stubGlobal("Date", overridden(Date, { now: () => this.now }));
    vi.stubGlobal("setTimeout", (run: () => void, delay = 0) => this.after(delay, AsyncResource.bind(run)));
    const getRandomValues = (bytes: Uint8Array) => {
      bytes.set(bytes.map(() => dice.between(0, 255)));
      return bytes;
    };
    vi.stubGlobal("crypto", { getRandomValues, subtle: this.#inOrder(crypto.subtle) });
    const { random } = Math;
    Math.random = () => dice.roll();
    return () => {
      Math.random = random;
      vi.unstubAllGlobals();
    };
  }

  /** WebCrypto works on other threads, which finish in any order. Here each call is an event. */
  #inOrder(subtle: SubtleCrypto) {
    return new Proxy(subtle, {
      get:
        (_, name) =>
        (...inputs: unknown[]) =>
          new Promise((resolve, reject) =>
            this.after(0, () => Reflect.get(subtle, name).apply(subtle, inputs).then(resolve, reject)),
          ),
    });
  }
}

function overridden<T extends object>(target: T, members: object): T {
  return new Proxy(target, {
    get: (_, name) => Reflect.get(Object.hasOwn(members, name) ? members : target, name),
  });
}
