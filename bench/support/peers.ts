// The programs that Varve is compared with. One that is not installed gives null, shown as a dash.

import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import path from "node:path";
import { BENCH_DIRECTORY, type Release } from "./corpus.ts";

export function isInstalled(program: string): boolean {
  return spawnSync(program, ["--help"]).error === undefined;
}

export function inScratch<T>(work: (directory: string) => T): T {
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

/** The bytes that a store holds after the first release, and after all. */
export interface Cost {
  first: number;
  all: number;
}

/** The first release as it is, and each later one as a delta against it, or whole if that is smaller. */
export function xdeltaCost([first, ...later]: Release[]): Cost | null {
  if (!first || !isInstalled("xdelta3")) return null;
  const reference = first.bytes();
  const all = later.reduce((total, release) => {
    const target = release.bytes();
    return total + Math.min(target.length, runXdelta(reference, target)?.size ?? target.length);
  }, reference.length);
  return { first: reference.length, all };
}

function sizeOfTree(directory: string): number {
  return readdirSync(directory, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .reduce((total, entry) => total + statSync(path.join(entry.parentPath, entry.name)).size, 0);
}

/** The size of a repository with default settings. */
export function resticCost(releases: Release[]): Cost | null {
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
    return { first: backUp("first", releases.slice(0, 1)), all: backUp("later", releases.slice(1)) };
  });
}
