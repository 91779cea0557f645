// The programs that Varve is compared with. One that is not installed gives null, shown as a dash.

import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import path from "node:path";
import { BENCH_DIRECTORY, type Release } from "./corpus.ts";

export function isInstalled(program: string): boolean {
  return spawnSync(program, ["--help"]).error === undefined;
}

function inScratch<T>(work: (directory: string) => T): T {
  mkdirSync(BENCH_DIRECTORY, { recursive: true });
  const directory = mkdtempSync(path.join(BENCH_DIRECTORY, "peer-"));
  try {
    return work(directory);
  } finally {
    rmSync(directory, { recursive: true, force: true });
  }
}

/** `-D` keeps xdelta3 from unpacking gzip, after which it could not give the same bytes back. */
export function runXdelta(reference: Buffer, target: Buffer): { size: number; seconds: number } | null {
  if (!isInstalled("xdelta3")) return null;
  return inScratch((cwd) => {
    writeFileSync(path.join(cwd, "reference"), reference);
    writeFileSync(path.join(cwd, "target"), target);
    const startedAt = performance.now();
    execFileSync("xdelta3", ["-e", "-9", "-D", "-s", "reference", "target", "delta"], { cwd });
    return { seconds: (performance.now() - startedAt) / 1000, size: statSync(path.join(cwd, "delta")).size };
  });
}

/** Bytes for all later releases, each a delta against the first, or whole if that is smaller. */
export function xdeltaCost([first, ...later]: Release[]): number | null {
  if (!first || !isInstalled("xdelta3")) return null;
  const reference = first.bytes();
  return later.reduce((total, release) => {
    const target = release.bytes();
    return total + Math.min(target.length, runXdelta(reference, target)?.size ?? target.length);
  }, 0);
}

function sizeOfTree(directory: string): number {
  return readdirSync(directory, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .reduce((total, entry) => total + statSync(path.join(entry.parentPath, entry.name)).size, 0);
}

/** How much a repository with default settings grows when the later releases are added to the first. */
export function resticCost(releases: Release[]): number | null {
  if (!isInstalled("restic")) return null;
  return inScratch((cwd) => {
    const env = { ...process.env, RESTIC_PASSWORD: "bench", RESTIC_REPOSITORY: "repository" };
    const restic = (...words: string[]): unknown =>
      execFileSync("restic", ["-q", "--no-cache", ...words], { cwd, env });
    const backUp = (folder: string, some: Release[]): number => {
      mkdirSync(path.join(cwd, folder));
      for (const release of some) writeFileSync(path.join(cwd, folder, release.version), release.bytes());
      restic("backup", folder);
      return sizeOfTree(path.join(cwd, "repository"));
    };
    restic("init");
    const withFirst = backUp("first", releases.slice(0, 1));
    return backUp("later", releases.slice(1)) - withFirst;
  });
}
