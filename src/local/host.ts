// The process that holds miniflare. It lives as long as its parent's channel, so that workerd ends even
// when the parent is killed outright.

import { once } from "node:events";
import { messageOf } from "../shared/errors.ts";
import { currentWorker } from "./prebuilt.ts";
import { type RunOptions, runWorker } from "./run.ts";

export type HostOrder = Pick<RunOptions, "port" | "dataDirectory" | "variables">;
export type HostReport = { url: string } | { log: string } | { failure: string; code: unknown };

function report(message: HostReport): void {
  // A parent that has gone needs no report.
  process.send?.(message, () => undefined);
}

// Ctrl-C reaches this process too, and the default would skip the clean-up.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"])
  process.on(signal, () => process.connected && process.disconnect());

const parentLeft = once(process, "disconnect");
// Not in the arguments, where other users of the machine could read the secrets.
const order: HostOrder = JSON.parse(process.env.VARVE_HOST_ORDER ?? "");
try {
  const worker = await runWorker(await currentWorker(), {
    ...order,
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
