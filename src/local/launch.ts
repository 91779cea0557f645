// Starts the Worker in a process of its own, on a Node that can run it.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { VarveError } from "../shared/errors.ts";
import { readSettings } from "../shared/settings.ts";
import type { HostOptions, HostReport } from "./host.ts";
import { HOST_PROGRAM } from "./layout.ts";
import { modernNode } from "./node.ts";

export interface LaunchOptions extends HostOptions {
  onLog?: ((line: string) => void) | undefined;
}

export interface Launched {
  url: string;
  /** Resolves when the server has ended, asked to or not. */
  ended: Promise<unknown>;
  stop(): Promise<void>;
}

function startFailure(failure: string, code: unknown, port: number | undefined): VarveError {
  if (code === "EADDRINUSE") {
    return new VarveError("OperationAborted", `Port ${port} is in use. Choose another with --port.`);
  }
  return new VarveError("ServiceUnavailable", `The server could not start: ${failure}`);
}

export async function launch({ onLog, ...options }: LaunchOptions): Promise<Launched> {
  // Fail now on a bad setting. The Worker would start, and report it only in its responses.
  readSettings(options.variables);
  const node = await modernNode();
  const host = spawn(node.program, [HOST_PROGRAM], {
    stdio: ["ignore", "ignore", "inherit", "ipc"],
    env: { ...process.env, PATH: node.path, VARVE_HOST_OPTIONS: JSON.stringify(options) },
  });
  const ended = once(host, "exit");
  const stop = async (): Promise<void> => {
    if (host.connected) host.disconnect();
    await ended;
  };
  try {
    const url = await new Promise<string>((resolve, reject) => {
      host.on("message", (report: HostReport) => {
        if ("log" in report) onLog?.(report.log);
        else if ("url" in report) resolve(report.url);
        else reject(startFailure(report.failure, report.code, options.port));
      });
      ended.then(() => reject(startFailure("its process ended.", null, options.port)), reject);
    });
    return { url, ended, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
