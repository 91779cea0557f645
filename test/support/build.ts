// Builds the Worker once for the whole run.

import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import type { TestProject } from "vitest/node";
import { buildWorker, type WorkerBuild } from "../../src/local/build.ts";

declare module "vitest" {
  interface ProvidedContext {
    workerBuild: WorkerBuild;
  }
}

export default async function setup(project: TestProject) {
  // Projects inherit this set-up and what the root provides, so only the root needs to run it.
  if (!project.isRootProject()) return undefined;
  const directory = await mkdtemp(path.join(tmpdir(), "varve-build-"));
  const entry = path.join(import.meta.dirname, "worker.ts");
  project.provide("workerBuild", await buildWorker(path.resolve("wrangler.toml"), directory, entry));
  return () => rm(directory, { recursive: true, force: true });
}
