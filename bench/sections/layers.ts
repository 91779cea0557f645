// What container images cost in a real registry: umoci builds them, skopeo pushes them, and docker-registry keeps
// them in Varve through its S3 driver.

import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import type { Stats } from "../../src/contract/storage.ts";
import { type Release, releasesOf } from "../support/corpus.ts";
import {
  BUCKET,
  CREDENTIALS,
  type Deployment,
  withDeployment,
  withDirectory,
} from "../support/deployment.ts";
import { isInstalled } from "../support/peers.ts";
import { nightlyTars } from "../support/repacked.ts";
import { mebibytes, percent, printTable } from "../support/report.ts";

const PROGRAMS = ["docker-registry", "skopeo", "umoci"];
const IMAGES = 4;
/** umoci writes gzip, which skopeo passes on or turns into zstd. */
const FORMATS = ["gzip", "zstd"];

type Run = (program: string, ...words: string[]) => Promise<unknown>;

/** Gives `work` the address of a repository. */
async function withRegistry<T>(
  varve: Deployment,
  cwd: string,
  work: (address: string) => Promise<T>,
): Promise<T> {
  const s3 = {
    regionendpoint: varve.worker.url,
    region: "auto",
    bucket: BUCKET,
    accesskey: CREDENTIALS.accessKeyId,
    secretkey: CREDENTIALS.secretAccessKey,
  };
  const settings = { version: "0.1", storage: { s3 }, http: { addr: "127.0.0.1:0" } };
  writeFileSync(path.join(cwd, "registry.yml"), JSON.stringify(settings));
  const registry = spawn("docker-registry", ["serve", "registry.yml"], {
    cwd,
    env: { PATH: process.env.PATH, AWS_EC2_METADATA_DISABLED: "true" },
    stdio: ["ignore", "ignore", "pipe"],
  });
  const closed = once(registry, "close");
  try {
    const host = await new Promise<string>((resolve, reject) => {
      createInterface(registry.stderr)
        .on("line", (line) => {
          const [, found] = /listening on ([\d.:]+)/.exec(line) ?? [];
          if (found) resolve(found);
        })
        .on("close", () => reject(new Error("docker-registry did not start.")));
    });
    return await work(`docker://${host}/app`);
  } finally {
    registry.kill();
    await closed;
  }
}

/** An image with one layer: the release if it is a tar, or else a tar that holds it. */
async function buildImage(run: Run, cwd: string, { version, fileName, bytes }: Release): Promise<string> {
  const image = `images:${version}`;
  const layer = fileName.endsWith(".tar") ? fileName : "layer.tar";
  writeFileSync(path.join(cwd, fileName), bytes());
  if (layer !== fileName) await run("tar", "-cf", layer, fileName);
  await run("umoci", "new", "--image", image);
  await run("umoci", "raw", "add-layer", "--image", image, layer);
  return `oci:${image}`;
}

/** The size of the later images in the bucket, and what they added to R2. */
function laterImages(releases: Release[], format: string): Promise<{ size: number; cost: number }> {
  return withDeployment("varve", (varve) =>
    withDirectory((cwd) =>
      withRegistry(varve, cwd, async (repository) => {
        const run: Run = (program, ...words) => promisify(execFile)(program, words, { cwd });
        const copy = (...words: string[]): Promise<unknown> =>
          run("skopeo", "--insecure-policy", "copy", ...words);
        const push = async (some: Release[]): Promise<{ size: number; cost: number }> => {
          for (const release of some) {
            const [from, to] = [await buildImage(run, cwd, release), `${repository}:${release.version}`];
            await copy("--dest-tls-verify=false", `--dest-compress-format=${format}`, from, to);
          }
          const cost = await varve.bytesInR2();
          return { size: (await varve.api<Stats>("GET", "/stats")).total_size, cost };
        };
        await run("umoci", "init", "--layout", "images");
        const [first, all] = [await push(releases.slice(0, 1)), await push(releases.slice(1))];
        // skopeo holds every layer that it pulls against its digest.
        for (const { version } of releases) {
          await copy("--src-tls-verify=false", `${repository}:${version}`, "dir:pulled");
          if (!readFileSync(path.join(cwd, "pulled", "manifest.json"), "utf8").includes(`tar+${format}`))
            throw new Error(`The layer of ${version} is not ${format}.`);
        }
        return { size: all.size - first.size, cost: all.cost - first.cost };
      }),
    ),
  );
}

export async function layers(): Promise<void> {
  const missing = PROGRAMS.filter((program) => !isInstalled(program));
  if (missing.length > 0) return console.log(`Left out the layers: install ${missing.join(", ")}.`);
  const rows: string[][] = [];
  const series = { "nightly-tar": nightlyTars(), "closure-jar": releasesOf("closure-jar") };
  for (const [name, releases] of Object.entries(series)) {
    if (process.env.BENCH_SERIES?.split(",").includes(name) === false) continue;
    for (const format of FORMATS) {
      const { size, cost } = await laterImages(releases.slice(0, IMAGES), format);
      rows.push([name, format, mebibytes(size), percent(cost, size)]);
    }
  }
  printTable("Images in docker-registry", ["In the layer", "Layer", "Later images", "Later: Varve"], rows);
}
