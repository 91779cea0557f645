// The Workers that are measured, each built once in a run.

import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, renameSync, rmSync, symlinkSync } from "node:fs";
import path from "node:path";
import { build as bundle } from "esbuild";
import { buildWorker, type WorkerBuild } from "../../src/local/build.ts";
import { BENCH_DIRECTORY } from "./corpus.ts";

/** The release that the targets for speed are stated against. */
export const RELEASE_COMMIT = "7ef223d";

/** Assumed, in milliseconds. Nothing was measured on Cloudflare. */
const WAITS = {
  BLOBS: { get: 60, head: 60, list: 60, delete: 60, put: 150 },
  DB: { batch: 30 },
  KV: { get: 15, put: 15, delete: 15 },
  JOBS: { send: 15, sendBatch: 15 },
  cache: { match: 5, put: 5, delete: 5 },
};

const ROOT_DIRECTORY = path.dirname(BENCH_DIRECTORY);

/** The release's source, beside this checkout's dependencies. */
function releaseDirectory(): string {
  const directory = path.join(BENCH_DIRECTORY, `release-${RELEASE_COMMIT}`);
  if (existsSync(directory)) return directory;
  const input = execFileSync("git", ["archive", RELEASE_COMMIT], { cwd: ROOT_DIRECTORY, maxBuffer: 2 ** 30 });
  const unfinished = `${directory}.part`;
  rmSync(unfinished, { recursive: true, force: true });
  mkdirSync(unfinished, { recursive: true });
  execFileSync("tar", ["-x"], { cwd: unfinished, input });
  symlinkSync(path.join(ROOT_DIRECTORY, "node_modules"), path.join(unfinished, "node_modules"));
  renameSync(unfinished, directory);
  return directory;
}

const ENTRIES = {
  varve: "src/worker/index.ts",
  release: "src/index.ts",
  /** Varve behind bindings that enforce and count against Cloudflare's limits. */
  metered: "test/support/worker.ts",
  bare: "bench/workers/bare.ts",
};

export type Program = keyof typeof ENTRIES;
/** A distant Worker waits for each call as it would in production. */
export type WorkerKind = Program | `distant ${Program}`;

function buildProgram(program: Program): Promise<WorkerBuild> {
  const source = program === "release" ? releaseDirectory() : ROOT_DIRECTORY;
  const directory = path.join(BENCH_DIRECTORY, "build", program);
  return buildWorker(path.join(source, "wrangler.toml"), directory, path.join(source, ENTRIES[program]));
}

/** Puts a module in front of a finished build, which itself stays as it would be deployed. */
async function withWaits(build: WorkerBuild): Promise<WorkerBuild> {
  const inner = `./${path.basename(build.modules[0]?.path ?? "")}`;
  const outfile = path.join(build.directory, "distant.js");
  await bundle({
    stdin: {
      contents: `import worker from ${JSON.stringify(inner)};
        import { distant } from "./distant.ts";
        export default distant(worker, ${JSON.stringify(WAITS)});`,
      resolveDir: path.join(ROOT_DIRECTORY, "bench/workers"),
    },
    bundle: true,
    format: "esm",
    external: [inner, "node:*"],
    outfile,
  });
  return { ...build, modules: [{ type: "ESModule", path: outfile }, ...build.modules] };
}

const builds = new Map<WorkerKind, Promise<WorkerBuild>>();

export function programOf(kind: WorkerKind): Program {
  return kind.replace("distant ", "") as Program;
}

export function buildOf(kind: WorkerKind): Promise<WorkerBuild> {
  const program = programOf(kind);
  const build =
    builds.get(kind) ?? (kind === program ? buildProgram(program) : buildOf(program).then(withWaits));
  builds.set(kind, build);
  return build;
}
