// What the later versions of a series cost, and all of them, beside restic and native xdelta3.
// `BENCH_SERIES=a,b` limits a run to those series.

import { ListObjectVersionsCommand, PutBucketVersioningCommand } from "@aws-sdk/client-s3";
import { type Release, releasesOf } from "../support/corpus.ts";
import { BUCKET, type Deployment, withDeployment } from "../support/deployment.ts";
import { driftingBuilds, nightlyDumps } from "../support/generated.ts";
import { type Cost, resticCost, xdeltaCost } from "../support/peers.ts";
import { postgresDumps } from "../support/postgres.ts";
import { ciCaches, nightlyTars, nightlyZstds } from "../support/repacked.ts";
import { mebibytes, percent, printTable, target } from "../support/report.ts";

interface Series {
  name: string;
  /** Null when the program that makes them is not installed. */
  releases(): Release[] | Promise<Release[] | null>;
  /** The most that the later versions may cost, or all of them, in percent of their size. */
  later?: number;
  all?: number;
  /** The later versions must cost less than half of what they do with one fixed reference. */
  drifts?: boolean;
}

const REAL: Series[] = [
  { name: "closure-jar", releases: () => releasesOf("closure-jar"), later: 1.6 },
  { name: "vnu-jar", releases: () => releasesOf("vnu-jar"), later: 1 },
  { name: "esbuild-bin", releases: () => releasesOf("esbuild-bin"), later: 13.5, all: 9 },
  { name: "aws-sdk-tgz", releases: () => releasesOf("aws-sdk-tgz"), later: 3.3 },
  { name: "typescript-tgz", releases: () => releasesOf("typescript-tgz"), later: 42 },
  { name: "nightly-tar", releases: nightlyTars, all: 2.8 },
  { name: "nightly-zst", releases: nightlyZstds, later: 16 },
  { name: "ci-cache-zst", releases: () => ciCaches(5), later: 16 },
  { name: "pg-sql", releases: () => postgresDumps("pg-sql"), all: 3.6 },
  { name: "pg-zst", releases: () => postgresDumps("pg-zst"), later: 15 },
  { name: "pg-custom", releases: () => postgresDumps("pg-custom"), later: 7 },
];

const GENERATED: Series[] = [
  { name: "drifting-builds", releases: () => driftingBuilds(200), drifts: true },
  { name: "orders-sql-gz", releases: () => nightlyDumps(14) },
];

function sizeOf(releases: Release[]): number {
  return releases.reduce((total, release) => total + release.bytes().length, 0);
}

/** Every R2 byte once the first release has settled, and once all have. */
async function costOf(
  varve: Deployment,
  releases: Release[],
  upload: (release: Release) => Promise<unknown>,
): Promise<Cost> {
  const add = async (some: Release[]): Promise<number> => {
    for (const release of some) await upload(release);
    return varve.bytesInR2();
  };
  return { first: await add(releases.slice(0, 1)), all: await add(releases.slice(1)) };
}

/** With a folder for each release. */
function costInFolders(releases: Release[]): Promise<Cost> {
  return withDeployment("varve", async (varve) => {
    const digests = new Map<string, string>();
    const cost = await costOf(varve, releases, async ({ version, fileName, bytes }) => {
      const key = `${version}/${fileName}`;
      digests.set(key, await varve.upload(key, [bytes()]));
    });
    for (const [key, digest] of digests) await varve.check(key, digest);
    return cost;
  });
}

/** With all releases as S3 versions of one key. */
function costAsVersions(releases: Release[]): Promise<Cost> {
  return withDeployment("varve", async (varve) => {
    const VersioningConfiguration = { Status: "Enabled" } as const;
    await varve.s3.send(new PutBucketVersioningCommand({ Bucket: BUCKET, VersioningConfiguration }));
    const digests: string[] = [];
    const cost = await costOf(varve, releases, async ({ bytes }) =>
      digests.unshift(await varve.upload("latest", [bytes()])),
    );
    const { Versions = [] } = await varve.s3.send(new ListObjectVersionsCommand({ Bucket: BUCKET }));
    for (const [age, digest] of digests.entries())
      await varve.check("latest", digest, { versionId: Versions[age]?.VersionId });
    return cost;
  });
}

function laterCost({ first, all }: Cost): number {
  return all - first;
}

async function compare({ name, later, all, drifts }: Series, releases: Release[]): Promise<string[]> {
  const [size, laterSize] = [sizeOf(releases), sizeOf(releases.slice(1))];
  const [varve, xdelta] = [await costInFolders(releases), xdeltaCost(releases)];
  const costs = [varve, xdelta, resticCost(releases)];
  const targets = [
    later && target(name, `later ${later}%`, 100 * laterCost(varve) <= later * laterSize),
    all && target(name, `all ${all}%`, 100 * varve.all <= all * size),
    drifts && xdelta && target(name, "half of xdelta3", laterCost(varve) < laterCost(xdelta) / 2),
  ];
  return [
    name,
    String(releases.length),
    mebibytes(size),
    ...costs.map((cost) => percent(cost && laterCost(cost), laterSize)),
    ...costs.map((cost) => percent(cost?.all ?? null, size)),
    targets.filter(Boolean).join(", ") || "-",
  ];
}

async function printSavings(title: string, all: Series[]): Promise<void> {
  const chosen = process.env.BENCH_SERIES?.split(",");
  const rows: string[][] = [];
  for (const series of all.filter(({ name }) => chosen?.includes(name) ?? true)) {
    const releases = await series.releases();
    if (releases) rows.push(await compare(series, releases));
    else console.log(`Left out ${series.name}: the program that makes it is not installed.`);
  }
  const stores = (which: string): string[] => [`${which}: Varve`, "`xdelta3 -9`", "restic"];
  printTable(title, ["Series", "Versions", "Size", ...stores("Later"), ...stores("All"), "Target"], rows);
}

export function savings(): Promise<void> {
  return printSavings("Savings on real releases and dumps", REAL);
}

export function generated(): Promise<void> {
  return printSavings("Savings on generated series", GENERATED);
}

export async function versioning(): Promise<void> {
  const rows: (string | number)[][] = [];
  for (const name of ["closure-jar", "aws-sdk-tgz"] as const) {
    const releases = releasesOf(name);
    const later = laterCost(await costAsVersions(releases));
    rows.push([name, releases.length, percent(later, sizeOf(releases.slice(1)))]);
  }
  printTable("S3 versions of one key", ["Series", "Versions", "Later: Varve"], rows);
}
