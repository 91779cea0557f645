// The package carries the Worker ready-built. A checkout builds it from its sources instead.

import { cp, readFile, writeFile } from "node:fs/promises";
import path from "node:path";
import { buildWorker, type WorkerBuild } from "./build.ts";
import { FROM_SOURCE, PACKAGE_ROOT, PREBUILT_WORKER, WRANGLER_CONFIG } from "./layout.ts";
import { cachedBuild } from "./source-build.ts";

const DESCRIPTION = `${PREBUILT_WORKER}.json`;

function movedTo(build: WorkerBuild, directory: string): WorkerBuild {
  const modules = build.modules.map((module) => ({
    ...module,
    path: path.join(directory, path.basename(module.path)),
  }));
  return { directory, modules, options: { ...build.options, rootPath: directory } };
}

export async function copyModules(build: WorkerBuild, directory: string): Promise<void> {
  for (const module of build.modules) await cp(module.path, path.join(directory, path.basename(module.path)));
}

export async function savePrebuilt(build: WorkerBuild): Promise<void> {
  await copyModules(build, PREBUILT_WORKER);
  // Wrangler reads a developer's .dev.vars into the bindings, and those secrets must not be packed.
  const options = { ...build.options, bindings: {} };
  await writeFile(DESCRIPTION, JSON.stringify(movedTo({ ...build, options }, "")));
}

async function readBuild(description: string, directory: string): Promise<WorkerBuild> {
  return movedTo(JSON.parse(await readFile(description, "utf8")), directory);
}

/** The Worker to run or to copy: the package's own build, or in a checkout one of the present sources. */
export async function currentWorker(): Promise<WorkerBuild> {
  if (!FROM_SOURCE) return readBuild(DESCRIPTION, PREBUILT_WORKER);
  const folder = await cachedBuild(PACKAGE_ROOT, async (draft) => {
    const build = await buildWorker(WRANGLER_CONFIG, path.join(draft, "worker"));
    await writeFile(path.join(draft, "worker.json"), JSON.stringify(build));
  });
  return readBuild(path.join(folder, "worker.json"), path.join(folder, "worker"));
}
