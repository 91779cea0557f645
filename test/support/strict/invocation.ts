// What one invocation of the Worker has used, held against the limits of Workers Paid.

import { AsyncLocalStorage } from "node:async_hooks";

export type Service = "d1" | "r2" | "kv" | "cache" | "queue" | "fetch";

/** `limits.subrequests` in wrangler.toml. */
const MAX_SUBREQUESTS = 50_000;
const MAX_CALLS: Partial<Record<Service, number>> = { d1: 1000, kv: 1000, cache: 1000 };
const MAX_CONNECTIONS = 6;

export function noCalls(): Record<Service, number> {
  return { d1: 0, r2: 0, kv: 0, cache: 0, queue: 0, fetch: 0 };
}

export interface Usage {
  calls: Record<Service, number>;
  /** Puts and listings, which are R2's class A. */
  r2Writes: number;
  kvWrites: number;
  /** The longest chain of D1 calls that had ended when the response began. */
  sequentialD1Calls: number;
  /** Leaves out what follows the response, such as shipping the journal. */
  r2CallsBeforeResponse: number;
  rowsRead: number;
  rowsWritten: number;
  /** The size of all that D1 answered. */
  d1Bytes: number;
}

/** The log line fails the test file even if the product swallows the error. */
export function insist(holds: boolean, limit: string) {
  if (holds) return;
  const error = new Error(`PLATFORM LIMIT: ${limit}`);
  console.error(error.stack);
  throw error;
}

interface Body {
  body: ReadableStream | null;
  bodyUsed: boolean;
}

export class Invocation {
  readonly usage: Usage = {
    calls: noCalls(),
    r2Writes: 0,
    kvWrites: 0,
    sequentialD1Calls: 0,
    r2CallsBeforeResponse: 0,
    rowsRead: 0,
    rowsWritten: 0,
    d1Bytes: 0,
  };
  responded = false;
  #waiting = 0;
  /** Each tells whether its body still holds a connection. */
  #bodies: (() => boolean)[] = [];

  async call<T>(service: Service, work: () => Promise<T>) {
    const { calls, sequentialD1Calls } = this.usage;
    const limit = MAX_CALLS[service] ?? MAX_SUBREQUESTS;
    insist(++calls[service] <= limit, `more than ${limit} ${service} calls in one invocation`);
    const total = Object.values(calls).reduce((sum, count) => sum + count);
    insist(total <= MAX_SUBREQUESTS, `more than ${MAX_SUBREQUESTS} subrequests in one invocation`);
    this.#bodies = this.#bodies.filter((isOpen) => isOpen());
    insist(
      this.#waiting + this.#bodies.length < MAX_CONNECTIONS,
      `a ${service} call while ${this.#waiting} others wait and ${this.#bodies.length} bodies are open`,
    );
    if (service === "r2" && !this.responded) this.usage.r2CallsBeforeResponse++;
    this.#waiting++;
    try {
      return await work();
    } finally {
      this.#waiting--;
      if (service === "d1" && !this.responded) {
        this.usage.sequentialD1Calls = Math.max(this.usage.sequentialD1Calls, sequentialD1Calls + 1);
      }
    }
  }

  /** A body counts as open until it is read to its end, cancelled, or handed to the runtime whole. */
  watch(owner: Body) {
    const stream = owner.body;
    if (!stream) return undefined;
    let reading = false;
    const getReader = stream.getReader.bind(stream);
    Object.assign(stream, {
      getReader(...options: Parameters<typeof getReader>) {
        const reader = getReader(...options);
        const finish = () => {
          reading = false;
        };
        reading = true;
        reader.closed.then(finish, finish);
        return reader;
      },
    });
    const isOpen = () => reading || !(owner.bodyUsed || stream.locked);
    this.#bodies.push(isOpen);
    return isOpen;
  }
}

const storage = new AsyncLocalStorage<Invocation>();

export function invoke<T>(invocation: Invocation, handler: () => T) {
  return storage.run(invocation, handler);
}

export function currentInvocation() {
  const invocation = storage.getStore();
  insist(invocation !== undefined, "I/O outside of any invocation");
  return invocation as Invocation;
}
