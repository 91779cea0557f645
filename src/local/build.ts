// Bundles the Worker with wrangler itself, so that what runs locally is what `wrangler deploy` uploads.

import { execFile } from "node:child_process";
import { readdir, rm } from "node:fs/promises";
import { createRequire } from "node:module";
import path from "node:path";
import { promisify } from "node:util";
import type { V4ModuleDefinition, V4WorkerOptionsShape } from "miniflare";

/** Plain data, so that one build can start many servers, in other processes too. */
export interface WorkerBuild {
  directory: string;
  /** The entry module first. */
  modules: V4ModuleDefinition[];
  /** Bindings, queue consumers and cron triggers, as wrangler.toml has them. */
  options: V4WorkerOptionsShape;
}

export const OFFLINE_ENVIRONMENT = {
  WRANGLER_SEND_METRICS: "false",
  WRANGLER_SEND_ERROR_REPORTS: "false",
  WRANGLER_HIDE_BANNER: "true",
  CLOUDFLARE_CF_FETCH_ENABLED: "false",
};

const MODULE_TYPES: Record<string, V4ModuleDefinition["type"]> = {
  ".wasm": "CompiledWasm",
  ".sql": "Text",
  ".txt": "Text",
};

export function wranglerProgram(): string {
  const manifest = createRequire(import.meta.url).resolve("wrangler/package.json");
  return path.join(path.dirname(manifest), "bin", "wrangler.js");
}

/** `entry` replaces the `main` of the configuration. `directory` is emptied first. */
export async function buildWorker(
  configPath: string,
  directory: string,
  entry?: string,
): Promise<WorkerBuild> {
  Object.assign(process.env, OFFLINE_ENVIRONMENT);
  await rm(directory, { recursive: true, force: true });
  const dryRun = [
    "deploy",
    ...(entry ? [entry] : []),
    "--dry-run",
    "--config",
    configPath,
    "--outdir",
    directory,
  ];
  const [wrangler] = await Promise.all([
    import("wrangler"),
    promisify(execFile)(process.execPath, [wranglerProgram(), ...dryRun], { cwd: path.dirname(configPath) }),
  ]);
  const { workerOptions, main = "" } = wrangler.unstable_getMiniflareWorkerOptions(configPath);
  const modules: V4ModuleDefinition[] = [
    { type: "ESModule", path: path.join(directory, `${path.parse(entry ?? main).name}.js`) },
  ];
  for (const name of await readdir(directory)) {
    const type = MODULE_TYPES[path.extname(name)];
    if (type) modules.push({ type, path: path.join(directory, name) });
  }
  // Miniflare needs `modulesRules` only to discover modules, and they are all listed here.
  return { directory, modules, options: { ...workerOptions, modulesRules: undefined } };
}
