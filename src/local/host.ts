// The child process that `launch.ts` starts to run miniflare. It exits when the IPC channel to its parent
// closes, so workerd ends even if the parent is killed outright.

import { once } from "node:events";
import { messageOf } from "../shared/errors.ts";
import { currentWorker } from "./prebuilt.ts";
import { type RunOptions, runWorker } from "./run.ts";

export type HostOptions = Pick<RunOptions, "port" | "dataDirectory" | "variables">;
export type HostReport = { url: string } | { log: string } | { failure: string; code: unknown };

function report(message: HostReport): void {
  // A parent that has gone needs no report.
  process.send?.(message, () => undefined);
}

// Ctrl-C reaches this process too, and the default would skip the clean-up.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"])
  process.on(signal, () => process.connected && process.disconnect());

const parentLeft = once(process, "disconnect");
// The options come in the environment, because other users of the machine can read a process's arguments.
const options: HostOptions = JSON.parse(process.env.VARVE_HOST_OPTIONS ?? "");
try {
  const worker = await runWorker(await currentWorker(), {
    ...options,
    onLog: ({ message }) => report({ log: message }),
  });
  report({ url: worker.url });
  if (process.connected) await parentLeft;
  await worker.stop();
} catch (error) {
  report({ failure: messageOf(error), code: error instanceof Error && "code" in error ? error.code : null });
  if (process.connected) await parentLeft;
}
process.exit();
