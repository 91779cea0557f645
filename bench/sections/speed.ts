// Varve against a bare Worker and native xdelta3: medians of turns taken within one run.

import { createHash } from "node:crypto";
import { crc32 } from "node:zlib";
import type { ObjectInfo } from "../../src/contract/storage.ts";
import { KiB, MiB } from "../../src/core/bytes.ts";
import { releasesOf, type SeriesName } from "../support/corpus.ts";
import { BUCKET, type Deployment, withDeployment } from "../support/deployment.ts";
import { noise } from "../support/generated.ts";
import { inTurns, timedGet, timedRequest } from "../support/http.ts";
import { runXdelta } from "../support/peers.ts";
import { median, printTable, secondsFor, target } from "../support/report.ts";

const TURNS = 21;
const LARGE_BYTES = 32 * MiB;
const UNPACKED = { "x-varve-packing": "off" };

interface Rivals {
  varve: Deployment;
  bare: Deployment;
}

export function objectUrl({ worker }: Deployment, key: string, bucket = BUCKET): string {
  return `${worker.url}/${bucket}/${key}`;
}

function throughputRow(
  work: string,
  bytes: number,
  [ours = [], theirs = []]: number[][],
  goal: number,
): string[] {
  const ratio = median(theirs) / median(ours);
  const speeds = [ours, theirs].map((times) => `${(bytes / MiB / median(times)).toFixed(0)} MiB/s`);
  return [work, ...speeds, ratio.toFixed(2), target(work, String(goal), ratio >= goal)];
}

function checksumHeaders(body: Buffer): Record<string, string> {
  const checksum = Buffer.alloc(4);
  checksum.writeUInt32BE(crc32(body));
  return {
    "x-amz-content-sha256": createHash("sha256").update(body).digest("hex"),
    "x-amz-checksum-crc32": checksum.toString("base64"),
  };
}

let uploads = 0;

/** Every body differs and packing is off, so that no background job runs during the next turn. */
function putter(
  deployment: Deployment,
  body: Buffer,
  headersFor: (body: Buffer) => object,
): () => Promise<number> {
  return async () => {
    body.writeUInt32BE(++uploads);
    const call = { method: "PUT", body, headers: { ...UNPACKED, ...headersFor(body) } };
    return (await timedRequest(objectUrl(deployment, `put/${uploads}`), call)).seconds;
  };
}

async function putRow(
  { varve, bare }: Rivals,
  work: string,
  headersFor: (body: Buffer) => object,
): Promise<string[]> {
  const body = noise(LARGE_BYTES, "put");
  const times = await inTurns(TURNS, putter(varve, body, headersFor), putter(bare, body, headersFor));
  return throughputRow(work, body.length, times, 0.7);
}

async function getRow(
  { varve, bare }: Rivals,
  work: string,
  key: string,
  body: Buffer,
  goal: number,
): Promise<string[]> {
  await timedRequest(objectUrl(bare, key), { method: "PUT", body });
  const readers = [varve, bare].map((deployment) => () => timedGet(objectUrl(deployment, key), body));
  return throughputRow(work, body.length, await inTurns(TURNS, ...readers), goal);
}

function firstPair(name: SeriesName): [reference: Buffer, next: Buffer] {
  const [first, second] = releasesOf(name);
  if (!first || !second) throw new Error(`${name} needs two versions.`);
  return [first.bytes(), second.bytes()];
}

export async function insistOnDelta(varve: Deployment, key: string, bucket = BUCKET): Promise<void> {
  const { storage } = await varve.api<ObjectInfo>("GET", `/object?bucket=${bucket}&key=${key}`);
  if (storage.form !== "delta") throw new Error(`${key} was not packed: ${storage.explanation}`);
}

/** Stores a series' first two releases, and gives the second, which is a delta under the series' name. */
export async function storePair(varve: Deployment, name: SeriesName): Promise<Buffer> {
  const [reference, next] = firstPair(name);
  await timedRequest(objectUrl(varve, `${name}-reference`), { method: "PUT", body: reference });
  await timedRequest(objectUrl(varve, name), { method: "PUT", body: next });
  await varve.waitForPacker();
  await insistOnDelta(varve, name);
  return next;
}

async function transfers(rivals: Rivals): Promise<void> {
  const { varve } = rivals;
  const whole = noise(LARGE_BYTES, "get");
  await timedRequest(objectUrl(varve, "whole"), { method: "PUT", body: whole, headers: UNPACKED });
  printTable(
    "Transfers",
    ["Work", "Varve", "Bare Worker", "Ratio", "Target"],
    [
      await putRow(rivals, "PUT, 32 MiB, unsigned payload", () => ({})),
      await putRow(rivals, "PUT, 32 MiB, signed payload and CRC32", checksumHeaders),
      await putRow(rivals, "PUT, 32 MiB, CRC64NVME", () => ({ "x-amz-checksum-algorithm": "CRC64NVME" })),
      await getRow(rivals, "GET, whole, 32 MiB", "whole", whole, 0.5),
      await getRow(
        rivals,
        "GET, raw view (esbuild-bin), warm",
        "esbuild-bin",
        await storePair(varve, "esbuild-bin"),
        0.33,
      ),
      await getRow(
        rivals,
        "GET, token view (vnu-jar), warm",
        "vnu-jar",
        await storePair(varve, "vnu-jar"),
        0.12,
      ),
      await getRow(
        rivals,
        "GET, token view (aws-sdk-tgz), warm",
        "aws-sdk-tgz",
        await storePair(varve, "aws-sdk-tgz"),
        0.12,
      ),
    ],
  );
}

const SMALL_REQUESTS = 200;
const SMALL_CONNECTIONS = 8;

function burst(request: () => Promise<unknown>): () => Promise<number> {
  const connection = async (): Promise<void> => {
    for (let sent = 0; sent < SMALL_REQUESTS / SMALL_CONNECTIONS; sent++) await request();
  };
  return () => secondsFor(() => Promise.all(Array.from({ length: SMALL_CONNECTIONS }, connection)));
}

async function smallObjects({ varve, bare }: Rivals): Promise<void> {
  const body = noise(4 * KiB, "small");
  const both = [varve, bare];
  for (const deployment of both) await timedRequest(objectUrl(deployment, "small"), { method: "PUT", body });
  const gets = await inTurns(5, ...both.map((each) => burst(() => timedGet(objectUrl(each, "small"), body))));
  const puts = await inTurns(
    5,
    ...both.map((each) => burst(() => putter(each, Buffer.from(body), () => ({}))())),
  );
  const rates = (times: number[][]): string[] =>
    times.map((each) => (SMALL_REQUESTS / median(each)).toFixed(0));
  printTable(
    `Requests a second, 4 KiB objects on ${SMALL_CONNECTIONS} connections`,
    ["Work", "Varve", "Bare Worker"],
    [
      ["GET", ...rates(gets)],
      ["PUT", ...rates(puts)],
    ],
  );
}

/** From the end of the upload until the delta is verified and swapped in. */
async function timePacking(
  varve: Deployment,
  reference: Buffer,
  next: Buffer,
  turn: number,
): Promise<number> {
  const bucket = `packing-${turn}`;
  await varve.createBucket(bucket);
  await timedRequest(objectUrl(varve, "1/vnu.jar", bucket), { method: "PUT", body: reference });
  await varve.waitForPacker();
  await timedRequest(objectUrl(varve, "2/vnu.jar", bucket), { method: "PUT", body: next });
  const seconds = await secondsFor(() => varve.waitForPacker(50));
  await insistOnDelta(varve, "2/vnu.jar", bucket);
  return seconds;
}

export async function packing(): Promise<void> {
  const [reference, next] = firstPair("vnu-jar");
  let turn = 0;
  const [ours = [], theirs = []] = await withDeployment("varve", (varve) =>
    inTurns(
      5,
      () => timePacking(varve, reference, next, turn++),
      async () => runXdelta(reference, next)?.seconds ?? Number.NaN,
    ),
  );
  const ratio = median(ours) / median(theirs);
  const peer = Number.isNaN(ratio)
    ? ["-", "-", "-"]
    : [`${median(theirs).toFixed(2)} s`, ratio.toFixed(2), target("packing", "at most 1", ratio <= 1)];
  printTable(
    "Packing",
    ["Work", "Varve", "`xdelta3 -e -9`", "Ratio of times", "Target"],
    [["A vnu-jar release, verification included", `${median(ours).toFixed(2)} s`, ...peer]],
  );
}

export function speed(): Promise<void> {
  return withDeployment("varve", (varve) =>
    withDeployment("bare", async (bare) => {
      await transfers({ varve, bare });
      await smallObjects({ varve, bare });
    }),
  );
}
