// Reads the isolate's memory through the inspector while some work runs.

import { setTimeout as sleep } from "node:timers/promises";
import { MiB } from "../../src/worker/core/bytes.ts";
import type { Deployment } from "./deployment.ts";
import { megabytes, target } from "./report.ts";

const SAMPLE_INTERVAL_MS = 10;
/** The inspector leaves WASM memory out. xdelta's and the kernels' are fixed, and counted as if always in use. */
const WASM_BYTES = { release: 16 * MiB, plain: (16 + 1.6) * MiB, withZstd: (16 + 8) * MiB };
/**
 * Local workerd sizes V8's heap for the machine: the young generation alone grows to 64 MB, nearly all of it empty
 * or garbage. With this cap V8 has to collect instead, and workerd ends if the work does not fit.
 */
const HEAP_CAP = "--max-old-space-size=48 --max-semi-space-size=4";

export type WasmHeaps = keyof typeof WASM_BYTES;

/** Caps the heap of every deployment that `work` starts, unless `BENCH_HEAP_CAP=off`. */
export async function withHeapCapped<T>(work: () => Promise<T>): Promise<T> {
  if (process.env.BENCH_HEAP_CAP !== "off") process.env.MINIFLARE_WORKERD_V8_FLAGS = HEAP_CAP;
  try {
    return await work();
  } finally {
    delete process.env.MINIFLARE_WORKERD_V8_FLAGS;
  }
}

/** Peaks move by a few megabytes from run to run, so 5% more than the release counts as no more. */
export function memoryTarget(what: string, peak: number, releasePeak: number, limit: number): string {
  const text = `under ${megabytes(limit)}, and the release's within 5%`;
  return target(what, text, peak < limit && peak <= 1.05 * releasePeak);
}

interface HeapUsage {
  totalSize: number;
  embedderHeapUsedSize: number;
  backingStorageSize: number;
}

interface Inspector {
  send<T>(method: string, params?: object): Promise<T>;
  close(): void;
}

async function connectInspector({ worker }: Deployment): Promise<Inspector> {
  const socket = new WebSocket(new URL("/core:user:varve", await worker.miniflare.getInspectorURL()));
  await new Promise((resolve, reject) => {
    socket.addEventListener("open", resolve);
    socket.addEventListener("error", reject);
  });
  const waiting = new Map<number, (result: unknown) => void>();
  socket.addEventListener("message", ({ data }) => {
    const { id, result } = JSON.parse(data);
    waiting.get(id)?.(result);
    waiting.delete(id);
  });
  let lastId = 0;
  return {
    send: <T>(method: string, params: object = {}) =>
      new Promise<T>((resolve) => {
        waiting.set(++lastId, (result) => resolve(result as T));
        socket.send(JSON.stringify({ id: lastId, method, params }));
      }),
    close: () => socket.close(),
  };
}

/** The most that heap, buffers and WASM took together. Garbage that is not yet collected counts. */
export async function peakMemory(
  deployment: Deployment,
  work: () => Promise<unknown>,
  wasm: WasmHeaps = "plain",
): Promise<number> {
  const inspector = await connectInspector(deployment);
  let running = true;
  let peak = 0;
  async function sample(): Promise<void> {
    while (running) {
      const usage = await inspector.send<HeapUsage>("Runtime.getHeapUsage");
      peak = Math.max(
        peak,
        usage.totalSize + usage.embedderHeapUsedSize + usage.backingStorageSize + WASM_BYTES[wasm],
      );
      await sleep(SAMPLE_INTERVAL_MS);
    }
  }
  const sampling = sample();
  try {
    await work();
  } finally {
    running = false;
    await sampling;
    inspector.close();
  }
  return peak;
}
