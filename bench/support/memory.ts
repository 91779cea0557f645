// Reads the isolate's memory through the inspector while some work runs.

import { setTimeout as sleep } from "node:timers/promises";
import { MiB } from "../../src/worker/core/bytes.ts";
import type { Deployment } from "./deployment.ts";

const SAMPLE_INTERVAL_MS = 10;
/** The inspector leaves WASM memory out. xdelta's and the kernels' are fixed, and counted as if always in use. */
const WASM_BYTES = { plain: (16 + 1.6) * MiB, withZstd: (16 + 8) * MiB };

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
  kernels: keyof typeof WASM_BYTES = "plain",
): Promise<number> {
  const inspector = await connectInspector(deployment);
  let running = true;
  let peak = 0;
  async function sample(): Promise<void> {
    while (running) {
      const usage = await inspector.send<HeapUsage>("Runtime.getHeapUsage");
      peak = Math.max(
        peak,
        usage.totalSize + usage.embedderHeapUsedSize + usage.backingStorageSize + WASM_BYTES[kernels],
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
