// Wraps a Worker so that its calls take as long as they might in production. Locally they cost nothing.

import { AsyncLocalStorage } from "node:async_hooks";

/** Milliseconds for each method of each binding. */
export type Waits = Record<"BLOBS" | "DB" | "KV" | "JOBS" | "cache", Record<string, number>>;

type Bindings = Record<Exclude<keyof Waits, "cache">, object>;

/** Production lets an invocation wait for six answers at once, and queues further calls. */
const MAX_WAITING = 6;

/** For each of an invocation's connections, when its last wait ends. */
const connections = new AsyncLocalStorage<number[]>();

async function wait(milliseconds: number): Promise<void> {
  const freeAt = connections.getStore() ?? [];
  const earliest = Math.min(...freeAt);
  const endsAt = Math.max(Date.now(), earliest) + milliseconds;
  freeAt[freeAt.indexOf(earliest)] = endsAt;
  await scheduler.wait(endsAt - Date.now());
}

function delayed<Binding extends object>(binding: Binding, waits: Record<string, number>): Binding {
  return new Proxy(binding, {
    get(_, name: string): unknown {
      const member: unknown = Reflect.get(binding, name);
      if (typeof member !== "function") return member;
      const milliseconds = waits[name];
      if (milliseconds === undefined) return member.bind(binding);
      return (...inputs: unknown[]) => wait(milliseconds).then(() => member.apply(binding, inputs));
    },
  });
}

export function distant(worker: ExportedHandler<Bindings>, waits: Waits): ExportedHandler<Bindings> {
  Object.defineProperty(globalThis, "caches", { value: { default: delayed(caches.default, waits.cache) } });
  let distantEnv: Bindings | undefined;
  function invoke<T>(env: Bindings, handler: (env: Bindings) => T): T {
    // The same object each time, as in production: Varve keeps its settings by it.
    distantEnv ??= {
      ...env,
      BLOBS: delayed(env.BLOBS, waits.BLOBS),
      DB: delayed(env.DB, waits.DB),
      KV: delayed(env.KV, waits.KV),
      JOBS: delayed(env.JOBS, waits.JOBS),
    };
    return connections.run(new Array(MAX_WAITING).fill(0), handler, distantEnv);
  }
  return {
    fetch: (request, env, context) =>
      invoke(env, (slow) => worker.fetch?.(request, slow, context) ?? Response.error()),
    queue: (batch, env, context) => invoke(env, (slow) => worker.queue?.(batch, slow, context)),
  };
}
