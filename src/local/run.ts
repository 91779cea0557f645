// Runs a built Worker in workerd through miniflare, with its queue and its cron.

import { Cron } from "croner";
import { convertV4MiniflareOptions, Miniflare, type V4WorkerdStructuredLog } from "miniflare";
import { STARTUP_CRON } from "../shared/cron.ts";
import type { WorkerBuild } from "./build.ts";
import { type Relay, startRelay } from "./relay.ts";

export interface RunOptions {
  /** 0 or left out picks a free port. */
  port?: number;
  /** Where R2, D1, KV and the cache keep their state. Left out, the state goes when the Worker stops. */
  dataDirectory?: string;
  /** The Worker's vars and secrets. */
  variables: Record<string, string>;
  cron?: boolean;
  inspector?: boolean;
  onLog?: (entry: V4WorkerdStructuredLog) => void;
}

export interface RunningWorker {
  /** Without a closing slash. */
  url: string;
  /** workerd's own socket, without the relay in between. */
  directUrl: string;
  miniflare: Miniflare;
  /** Runs the `scheduled` handler now. */
  triggerCron(): Promise<void>;
  stop(): Promise<void>;
}

const LOOPBACK = "127.0.0.1";

async function listen(
  miniflare: Miniflare,
  name: string,
  port: number,
): Promise<{ directUrl: URL; relay: Relay }> {
  try {
    const directUrl = await miniflare.unsafeGetDirectURL(name);
    return { directUrl, relay: await startRelay(directUrl, port) };
  } catch (error) {
    // Disposing rethrows a failure to start, which is reported just below.
    await miniflare.dispose().catch(() => undefined);
    throw error;
  }
}

export async function runWorker(build: WorkerBuild, options: RunOptions): Promise<RunningWorker> {
  const { onLog = () => undefined } = options;
  const worker = {
    ...build.options,
    name: "varve",
    modules: build.modules,
    modulesRoot: build.directory,
    bindings: { ...build.options.bindings, ...options.variables },
    // Miniflare's usual entry port resolves `..` in keys, and gzips or gunzips bodies. A direct socket does
    // neither.
    unsafeDirectSockets: [{ host: LOOPBACK, port: 0 }],
  };
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      host: LOOPBACK,
      port: 0,
      cf: false,
      telemetry: { enabled: false },
      inspectorPort: options.inspector ? 0 : undefined,
      resourcePersistencePath: options.dataDirectory,
      handleStructuredLogs: onLog,
      unsafeTriggerHandlers: true,
      workers: [worker],
    }),
  );
  const { directUrl, relay } = await listen(miniflare, worker.name, options.port ?? 0);

  async function trigger(cron = ""): Promise<void> {
    const response = await miniflare.dispatchFetch(`http://localhost/cdn-cgi/local/scheduled?cron=${cron}`);
    const outcome = await response.text();
    if (!response.ok) throw new Error(`The scheduled handler failed: ${outcome}`);
  }
  const triggerCron = (): Promise<void> => trigger();
  const reportFailure = (error: unknown): void =>
    onLog({ timestamp: Date.now(), level: "error", message: String(error) });
  // The queue lives in memory, so a restart has lost its messages. This run of maintenance sends them again.
  if (options.cron !== false && options.dataDirectory) await trigger(STARTUP_CRON).catch(reportFailure);
  const schedules = options.cron === false ? [] : (build.options.cronTriggers ?? []);
  const timers = schedules.map(
    (schedule) => new Cron(schedule, { timezone: "UTC", protect: true, catch: reportFailure }, triggerCron),
  );

  return {
    url: relay.url,
    directUrl: directUrl.origin,
    miniflare,
    triggerCron,
    async stop(): Promise<void> {
      for (const timer of timers) timer.stop();
      await relay.stop();
      await miniflare.dispose();
    },
  };
}
