// Wraps bindings, real or in memory, so that they refuse what production would.

import { Buffer } from "node:buffer";
import type { Env } from "../../../src/worker/core/runtime.ts";
import { currentInvocation, insist, type Service } from "./invocation.ts";
import { throttled } from "./throttle.ts";

const MAX_D1_VALUE_BYTES = 2_000_000;
const MAX_D1_RESULT_BYTES = 50_000_000;

/** How the wrappers meet the clock of whoever runs them. */
export interface Clock {
  /** I/O has ended, so time may move. */
  tick(): void;
  /** Moves a time that R2 gave by as much as the Worker's clock had been moved then. */
  shift(time: number): number;
}

function bytesOf(value: unknown) {
  if (typeof value === "string") return Buffer.byteLength(value);
  return ArrayBuffer.isView(value) || value instanceof ArrayBuffer ? value.byteLength : 8;
}

/** `target` with some members replaced. Native methods insist on their own `this`, hence the binding. */
function overriding<T extends object>(target: T, overrides: object): T {
  return new Proxy(target, {
    get(_, name) {
      const source = Object.hasOwn(overrides, name) ? overrides : target;
      const member = Reflect.get(source, name);
      return typeof member === "function" ? member.bind(source) : member;
    },
  });
}

export function metered<T>(clock: Clock, service: Service, work: () => Promise<T>) {
  return currentInvocation()
    .call(service, work)
    .finally(() => clock.tick());
}

function oneWriteASecond(store: string) {
  const recent = new Map<string, number>();
  return (key: string) => {
    for (const [written, at] of recent) {
      if (at > Date.now() - 1000) break;
      recent.delete(written);
    }
    insist(!recent.has(key), `two writes to the ${store} key ${key} within a second`);
    recent.set(key, Date.now());
  };
}

function strictD1(database: D1Database, clock: Clock) {
  return overriding(database, {
    prepare(text: string) {
      insist(bytesOf(text) <= 100_000, "an SQL statement of more than 100 KB");
      const statement = database.prepare(text);
      // Nothing but `bind` is offered, since only batches are metered.
      return {
        bind(...values: unknown[]) {
          insist(values.length <= 100, `${values.length} parameters in ${text}`);
          insist(Math.max(...values.map(bytesOf)) <= MAX_D1_VALUE_BYTES, `a value of over 2 MB in ${text}`);
          return statement.bind(...values);
        },
      };
    },
    async batch(statements: D1PreparedStatement[]) {
      const { usage } = currentInvocation();
      const answers = await metered(clock, "d1", () => database.batch<object>(statements));
      let total = 0;
      for (const { meta, results } of answers) {
        usage.rowsRead += meta.rows_read;
        usage.rowsWritten += meta.rows_written;
        for (const row of results) {
          const bytes = Object.values(row).reduce((sum, value) => sum + bytesOf(value), 0);
          insist(bytes <= MAX_D1_VALUE_BYTES, `a row of ${bytes} bytes`);
          total += bytes;
        }
      }
      usage.d1Bytes += total;
      insist(total <= MAX_D1_RESULT_BYTES, `a result of ${total} bytes`);
      return answers;
    },
  });
}

function strictR2(bucket: R2Bucket, clock: Clock) {
  const noteWrite = oneWriteASecond("R2");
  const shifted = <T extends R2Object | null>(object: T) =>
    object && overriding(object, { uploaded: new Date(clock.shift(object.uploaded.getTime())) });
  return overriding(bucket, {
    head: (key: string) =>
      throttled(key, async () => ({ result: shifted(await metered(clock, "r2", () => bucket.head(key))) })),
    get: (key: string, options?: R2GetOptions) =>
      throttled(key, async () => {
        const object = await metered(clock, "r2", () => bucket.get(key, options));
        const isOpen = object && "body" in object ? currentInvocation().watch(object) : undefined;
        return { result: shifted(object), isOpen };
      }),
    async put(key: string, value: ReadableStream | Uint8Array | string, options?: R2PutOptions) {
      insist(bytesOf(key) <= 1024, "an R2 key of more than 1,024 bytes");
      insist(bytesOf(JSON.stringify(options?.customMetadata ?? {})) <= 8192, "over 8 KiB of R2 metadata");
      noteWrite(key);
      currentInvocation().usage.r2Writes++;
      const object = await metered(clock, "r2", () => bucket.put(key, value, options));
      insist((object?.size ?? 0) <= 5 * 2 ** 30 - 5 * 2 ** 20, "an R2 put of 5 GiB");
      return shifted(object);
    },
    async delete(keys: string | string[]) {
      insist([keys].flat().length <= 1000, "an R2 delete of more than 1,000 keys");
      await metered(clock, "r2", () => bucket.delete(keys));
    },
    async list(options?: R2ListOptions) {
      insist((options?.limit ?? 1000) <= 1000, "an R2 listing of more than 1,000 keys");
      currentInvocation().usage.r2Writes++;
      const listing = await metered(clock, "r2", () => bucket.list(options));
      return { ...listing, objects: listing.objects.map(shifted) };
    },
  });
}

function strictKv(namespace: KVNamespace, clock: Clock) {
  const noteWrite = oneWriteASecond("KV");
  return overriding(namespace, {
    async get(key: string, options?: KVNamespaceGetOptions<"arrayBuffer">) {
      insist((options?.cacheTtl ?? 60) >= 30, "a KV cacheTtl below 30 s");
      return metered(clock, "kv", () => namespace.get(key, options));
    },
    async put(key: string, value: ArrayBuffer | string, options?: KVNamespacePutOptions) {
      insist(bytesOf(key) <= 512, "a KV key of more than 512 bytes");
      insist(bytesOf(value) <= 25 * 2 ** 20, "a KV value of more than 25 MiB");
      insist(bytesOf(JSON.stringify(options?.metadata ?? {})) <= 1024, "over 1 KiB of KV metadata");
      noteWrite(key);
      currentInvocation().usage.kvWrites++;
      await metered(clock, "kv", () => namespace.put(key, value, options));
    },
    delete: (key: string) => metered(clock, "kv", () => namespace.delete(key)),
  });
}

function strictQueue(queue: Queue, clock: Clock) {
  return overriding(queue, {
    async send(message: unknown, options?: QueueSendOptions) {
      insist(bytesOf(JSON.stringify(message)) <= 128_000, "a queue message of more than 128 KB");
      return metered(clock, "queue", () => queue.send(message, options));
    },
    async sendBatch(messages: Iterable<MessageSendRequest>, options?: QueueSendBatchOptions) {
      const batch = [...messages];
      insist(batch.length <= 100, "more than 100 queue messages in a batch");
      return metered(clock, "queue", () => queue.sendBatch(batch, options));
    },
  });
}

export function strictCache(cache: Cache, clock: Clock) {
  return overriding(cache, {
    async match(request: RequestInfo, options?: CacheQueryOptions) {
      const response = await metered(clock, "cache", () => cache.match(request, options));
      if (response) currentInvocation().watch(response);
      return response;
    },
    put: (request: RequestInfo, response: Response) =>
      metered(clock, "cache", () => cache.put(request, response)),
    delete: (request: RequestInfo) => metered(clock, "cache", () => cache.delete(request)),
  });
}

export function strictEnv<Bindings extends Env>(env: Bindings, clock: Clock): Bindings {
  return {
    ...env,
    DB: strictD1(env.DB, clock),
    BLOBS: strictR2(env.BLOBS, clock),
    KV: strictKv(env.KV, clock),
    JOBS: strictQueue(env.JOBS, clock),
  };
}
