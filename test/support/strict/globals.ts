// Makes workerd's globals behave as in production, where the clock stands still between I/O.

import { type Clock, metered, strictCache } from "./bindings.ts";
import { insist } from "./invocation.ts";

const MAX_PBKDF2_ITERATIONS = 100_000;

const realNow = Date.now.bind(Date);
const jumps: { at: number; by: number }[] = [];
let now = 0;

export const clock: Clock = {
  tick() {
    now = clock.shift(realNow());
  },
  shift: (time) => jumps.reduce((shifted, { at, by }) => (at <= time ? shifted + by : shifted), time),
};

export function advanceClock(milliseconds: number) {
  jumps.push({ at: realNow(), by: milliseconds });
  clock.tick();
}

/** Replaces a method by one that is handed the original call. */
function around(owner: object, name: string, wrap: (call: () => Promise<unknown>, inputs: never) => unknown) {
  const original = Reflect.get(owner, name);
  Reflect.set(owner, name, function (this: unknown, ...inputs: unknown[]) {
    return wrap(() => Reflect.apply(original, this, inputs), inputs as never);
  });
}

function freezeClock() {
  globalThis.Date = new Proxy(Date, {
    construct: (real, inputs, target) => Reflect.construct(real, inputs.length > 0 ? inputs : [now], target),
  });
  Date.now = () => now;
  performance.now = () => now;

  const realTimeout = setTimeout;
  Reflect.set(globalThis, "setTimeout", (callback: () => void, delay?: number) =>
    realTimeout(() => {
      clock.tick();
      callback();
    }, delay),
  );
  const ticking = (call: () => Promise<unknown>) => call().finally(clock.tick);
  around(ReadableStreamBYOBReader.prototype, "readAtLeast", ticking);
  around(WritableStreamDefaultWriter.prototype, "write", ticking);
}

function capKeyDerivation() {
  for (const name of ["deriveBits", "deriveKey"]) {
    around(crypto.subtle, name, (call, [{ iterations = 0 }]: [{ iterations?: number }]) => {
      insist(iterations <= MAX_PBKDF2_ITERATIONS, `${iterations} iterations of PBKDF2`);
      return call();
    });
  }
}

export function installStrictGlobals() {
  freezeClock();
  capKeyDerivation();
  const realFetch = fetch;
  globalThis.fetch = (...inputs) => metered(clock, "fetch", () => realFetch(...inputs));
  Object.defineProperty(globalThis, "caches", { value: { default: strictCache(caches.default, clock) } });
}
