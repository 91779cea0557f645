// Real releases from npm, fetched once and kept in .bench/.

import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import corpus from "../corpus.json" with { type: "json" };

export const BENCH_DIRECTORY = path.resolve(import.meta.dirname, "../../.bench");

export type SeriesName = keyof typeof corpus;

export interface Release {
  version: string;
  fileName: string;
  bytes(): Buffer;
}

function download(name: SeriesName, version: string): string {
  const series = corpus[name];
  const directory = path.join(BENCH_DIRECTORY, "corpus", name);
  const file = path.join(directory, version);
  if (existsSync(file)) return file;
  mkdirSync(directory, { recursive: true });
  const packed = execFileSync("npm", ["pack", "--silent", `${series.package}@${version}`], {
    cwd: directory,
  });
  const tarball = path.join(directory, packed.toString().trim());
  if (series.member) {
    writeFileSync(
      `${file}.part`,
      execFileSync("tar", ["-xzOf", tarball, series.member], { maxBuffer: 2 ** 30 }),
    );
    rmSync(tarball);
  }
  renameSync(series.member ? `${file}.part` : tarball, file);
  return file;
}

export function releasesOf(name: SeriesName): Release[] {
  const series = corpus[name];
  const fileName = series.member ? path.basename(series.member) : `${series.package}.tgz`;
  return series.versions.map((version) => ({
    version,
    fileName,
    bytes: () => readFileSync(download(name, version)),
  }));
}
