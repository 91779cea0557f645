// Series that real tools make from npm's releases. Each file is made once and kept in .bench/.

import { execFileSync } from "node:child_process";
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import path from "node:path";
import { gunzipSync } from "node:zlib";
import { BENCH_DIRECTORY, type Release, releasesOf } from "./corpus.ts";
import { dice } from "./generated.ts";
import { inScratch } from "./peers.ts";

export function keptFile(series: string, version: string): string {
  return path.join(BENCH_DIRECTORY, "corpus", series, version);
}

/** A run that is stopped leaves no half file under the name. */
export function keep(file: string, bytes: Buffer): void {
  mkdirSync(path.dirname(file), { recursive: true });
  writeFileSync(`${file}.${process.pid}`, bytes);
  renameSync(`${file}.${process.pid}`, file);
}

function madeOnce(series: string, version: string, fileName: string, make: () => Buffer): Release {
  const file = keptFile(series, version);
  const bytes = (): Buffer => {
    if (!existsSync(file)) keep(file, make());
    return readFileSync(file);
  };
  return { version, fileName, bytes };
}

/** What a program writes when `input` is piped into it. */
export function pipeThrough(input: Buffer, program: string, ...words: string[]): Buffer {
  return execFileSync(program, words, { input, maxBuffer: 2 ** 30 });
}

export function nightlyTars(): Release[] {
  return releasesOf("nightly-tgz").map(({ version, bytes }) =>
    madeOnce("nightly-tar", version, "typescript.tar", () => gunzipSync(bytes())),
  );
}

/** Compressed from a file, so that the frame states its size. */
export function nightlyZstds(): Release[] {
  const compress = (tar: Buffer): Buffer =>
    inScratch((directory) => {
      writeFileSync(path.join(directory, "in.tar"), tar);
      execFileSync("zstd", ["-q", "-3", "in.tar", "-o", "out"], { cwd: directory });
      return readFileSync(path.join(directory, "out"));
    });
  return nightlyTars().map(({ version, bytes }) =>
    madeOnce("nightly-zst", version, "typescript.tar.zst", () => compress(bytes())),
  );
}

/** One package's tree as each of several CI runs installs it: the same files with new times. */
export function ciCaches(runs: number): Release[] {
  const cacheOf = (run: number): Buffer =>
    inScratch((directory) => {
      const [release] = releasesOf("aws-sdk-tgz");
      pipeThrough(release?.bytes() ?? Buffer.alloc(0), "tar", "-xz", "-C", directory);
      const roll = dice(`run ${run}`);
      const startedAt = 1.75e9 + 86_400 * run + roll(40_000);
      for (const [index, name] of readdirSync(directory, { recursive: true, encoding: "utf8" })
        .sort()
        .entries()) {
        const time = startedAt + Math.floor(index / 500);
        utimesSync(path.join(directory, name), time, time);
      }
      const tar = pipeThrough(Buffer.alloc(0), "tar", "-c", "--sort=name", "-C", directory, "package");
      return pipeThrough(tar, "zstd", "-q", "-T0");
    });
  return Array.from({ length: runs }, (_, run) =>
    madeOnce("ci-cache-zst", `run-${run + 1}`, "cache.tzst", () => cacheOf(run)),
  );
}
