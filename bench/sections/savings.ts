// What later versions cost, beside restic and native xdelta3.

import { ListObjectVersionsCommand, PutBucketVersioningCommand } from "@aws-sdk/client-s3";
import { type Release, releasesOf, type SeriesName } from "../support/corpus.ts";
import { BUCKET, withDeployment } from "../support/deployment.ts";
import { driftingBuilds, nightlyDumps } from "../support/generated.ts";
import { resticCost, xdeltaCost } from "../support/peers.ts";
import { mebibytes, percent, printTable, target } from "../support/report.ts";

const TARGET_PERCENT: [SeriesName, number][] = [
  ["closure-jar", 1.6],
  ["vnu-jar", 1.0],
  ["esbuild-bin", 13.5],
  ["aws-sdk-tgz", 3.3],
  ["typescript-tgz", 42],
];

const HEAD = ["Series", "Versions", "Later versions", "Varve", "`xdelta3 -9`", "restic", "Target"];

function sizeOf(releases: Release[]): number {
  return releases.reduce((total, release) => total + release.bytes().length, 0);
}

/** Every R2 byte beyond the first release, with a folder for each release. */
function costInFolders(releases: Release[]): Promise<number> {
  return withDeployment("varve", async (varve) => {
    const digests = new Map<string, string>();
    for (const { version, fileName, bytes } of releases) {
      const key = `${version}/${fileName}`;
      digests.set(key, await varve.upload(key, [bytes()]));
    }
    const stored = await varve.bytesInR2();
    for (const [key, digest] of digests) await varve.check(key, digest);
    return stored - sizeOf(releases.slice(0, 1));
  });
}

/** The same, with all releases as S3 versions of one key. */
function costAsVersions(releases: Release[]): Promise<number> {
  return withDeployment("varve", async (varve) => {
    const VersioningConfiguration = { Status: "Enabled" } as const;
    await varve.s3.send(new PutBucketVersioningCommand({ Bucket: BUCKET, VersioningConfiguration }));
    const digests: string[] = [];
    for (const release of releases) digests.unshift(await varve.upload("latest", [release.bytes()]));
    const stored = await varve.bytesInR2();
    const { Versions = [] } = await varve.s3.send(new ListObjectVersionsCommand({ Bucket: BUCKET }));
    for (const [age, digest] of digests.entries())
      await varve.check("latest", digest, { versionId: Versions[age]?.VersionId });
    return stored - sizeOf(releases.slice(0, 1));
  });
}

async function compare(
  name: string,
  releases: Release[],
  judge: (cost: number, laterSize: number, xdelta: number | null) => string,
): Promise<string[]> {
  const laterSize = sizeOf(releases.slice(1));
  const cost = await costInFolders(releases);
  const xdelta = xdeltaCost(releases);
  const shares = [cost, xdelta, resticCost(releases)].map((bytes) => percent(bytes, laterSize));
  return [name, String(releases.length), mebibytes(laterSize), ...shares, judge(cost, laterSize, xdelta)];
}

export async function savings(): Promise<void> {
  const rows: string[][] = [];
  for (const [name, limit] of TARGET_PERCENT) {
    const judge = (cost: number, size: number): string =>
      target(name, `${limit}%`, 100 * cost <= limit * size);
    rows.push(await compare(name, releasesOf(name), judge));
  }
  printTable("Savings on real releases", HEAD, rows);
}

export async function generated(): Promise<void> {
  printTable("Savings on generated series", HEAD, [
    await compare("Drifting builds", driftingBuilds(200), (cost, _, fixedReference) =>
      fixedReference === null ? "-" : target("drift", "half of xdelta3", cost < fixedReference / 2),
    ),
    await compare("Nightly `.sql.gz`", nightlyDumps(14), () => "-"),
  ]);
}

export async function versioning(): Promise<void> {
  const rows: (string | number)[][] = [];
  for (const name of ["closure-jar", "aws-sdk-tgz"] as const) {
    const releases = releasesOf(name);
    const laterSize = sizeOf(releases.slice(1));
    rows.push([
      name,
      releases.length,
      mebibytes(laterSize),
      percent(await costAsVersions(releases), laterSize),
    ]);
  }
  printTable("S3 versions of one key", HEAD.slice(0, 4), rows);
}
