// What the CPU allows: transfers without waits, in an isolate that is warm.

import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { crc32 } from "node:zlib";
import { KiB, MiB } from "../../src/worker/core/bytes.ts";
import type { Release } from "../support/corpus.ts";
import { download, downloadInRanges, upload } from "../support/curl.ts";
import { type Deployment, withDeployment } from "../support/deployment.ts";
import { noise } from "../support/generated.ts";
import { timedGet, timedRequest } from "../support/http.ts";
import { postgresDumps } from "../support/postgres.ts";
import { ciCaches, nightlyZstds } from "../support/repacked.ts";
import { median, printTable, secondsFor, target } from "../support/report.ts";
import {
  asSpeed,
  type Goals,
  NO_SLOWER,
  RIVALS,
  RIVALS_HEAD,
  type Rival,
  rivalsRow,
} from "../support/rivals.ts";
import { deltaSample, deltaSampleOf, type Sample, store, wholeSample } from "../support/samples.ts";
import { inTurns, speedRatio } from "../support/turns.ts";

const TURNS = 21;
const PUT_BYTES = 32 * MiB;

type Rivals = Record<Rival, Deployment>;
type HeadersFor = (body: Buffer) => Record<string, string>;

function signedWithCrc32(body: Buffer): Record<string, string> {
  const checksum = Buffer.alloc(4);
  checksum.writeUInt32BE(crc32(body));
  return {
    "x-amz-content-sha256": createHash("sha256").update(body).digest("hex"),
    "x-amz-checksum-crc32": checksum.toString("base64"),
  };
}

const withChecksum = (algorithm: string) => (): Record<string, string> => ({
  "x-amz-checksum-algorithm": algorithm,
});

let uploads = 0;

/** Every body differs and packing is off, so that no background job runs during the next turn. */
function nextUpload(deployment: Deployment, body: Buffer, headersFor: HeadersFor): Parameters<typeof upload> {
  body.writeUInt32BE(++uploads);
  return [deployment.objectUrl(`put/${uploads}`), body, { "x-varve-packing": "off", ...headersFor(body) }];
}

function putter(deployment: Deployment, body: Buffer, headersFor: HeadersFor): () => Promise<number> {
  return async () => (await upload(...nextUpload(deployment, body, headersFor))).seconds;
}

async function putRow(rivals: Rivals, work: string, headersFor: HeadersFor): Promise<string[]> {
  const body = noise(PUT_BYTES, "put");
  const times = await inTurns(TURNS, ...RIVALS.map((rival) => putter(rivals[rival], body, headersFor)));
  return rivalsRow(`PUT, 32 MiB, ${work}`, times, asSpeed(PUT_BYTES), { timesRelease: NO_SLOWER });
}

async function getRow(
  rivals: Rivals,
  work: string,
  sample: Sample,
  goals: Goals = {},
  client = download,
): Promise<string[]> {
  const { key, body } = sample;
  for (const rival of RIVALS) await store(rival, rivals[rival], sample);
  const reader = (rival: Rival) => async () => (await client(rivals[rival].objectUrl(key), body)).seconds;
  const times = await inTurns(TURNS, ...RIVALS.map(reader));
  return rivalsRow(`GET, ${work}`, times, asSpeed(body.length), { timesRelease: NO_SLOWER, ...goals });
}

const SMALL = { requests: 200, connections: 8, turns: 11 };

async function smallRow(
  rivals: Rivals,
  method: string,
  request: (deployment: Deployment) => Promise<unknown>,
): Promise<string[]> {
  const { requests, connections, turns } = SMALL;
  async function connection(deployment: Deployment): Promise<void> {
    for (let sent = 0; sent < requests / connections; sent++) await request(deployment);
  }
  const burst = (rival: Rival) => () =>
    secondsFor(() => Promise.all(Array.from({ length: connections }, () => connection(rivals[rival]))));
  const times = await inTurns(turns, ...RIVALS.map(burst));
  const asRate = (seconds: number): string => `${(requests / seconds).toFixed(0)} a second`;
  return rivalsRow(`${method}, 4 KiB, on ${connections} connections`, times, asRate, {
    timesRelease: NO_SLOWER,
  });
}

async function smallRows(rivals: Rivals): Promise<string[][]> {
  const sample = { key: "small", body: noise(4 * KiB, "small") };
  for (const rival of RIVALS) await store(rival, rivals[rival], sample);
  return [
    await smallRow(rivals, "GET", (deployment) => timedGet(deployment.objectUrl(sample.key), sample.body)),
    await smallRow(rivals, "PUT", (deployment) => {
      const [url, body, headers] = nextUpload(deployment, Buffer.from(sample.body), () => ({}));
      return timedRequest(url, { method: "PUT", body, headers });
    }),
  ];
}

function pairRow(work: string, bytes: number, [one = [], other = []]: number[][], goal: number): string[] {
  const ratio = speedRatio(one, other);
  const speeds = [one, other].map((times) => asSpeed(bytes)(median(times)));
  return [work, ...speeds, ratio.toFixed(2), target(work, String(goal), ratio >= goal)];
}

async function checksumRow({ varve }: Rivals): Promise<string[]> {
  const body = noise(PUT_BYTES, "put");
  const putters = ["CRC64NVME", "CRC32"].map((algorithm) => putter(varve, body, withChecksum(algorithm)));
  return pairRow("PUT with CRC64NVME, against CRC32", PUT_BYTES, await inTurns(TURNS, ...putters), 0.95);
}

async function zstdRow({ varve }: Rivals, series: string, releases: Release[]): Promise<string[]> {
  const [zstd, deflate] = [deltaSampleOf(series, releases), deltaSample("aws-sdk-tgz")];
  const secondsPerMebibyte = (sample: Sample) => async () =>
    ((await download(varve.objectUrl(sample.key), sample.body)).seconds * MiB) / sample.body.length;
  await store("varve", varve, zstd);
  const times = await inTurns(TURNS, secondsPerMebibyte(zstd), secondsPerMebibyte(deflate));
  return pairRow(`GET, ${series}, against aws-sdk-tgz`, MiB, times, 0.5);
}

async function zstdRows(rivals: Rivals): Promise<string[][]> {
  const dumps = await postgresDumps("pg-zst");
  return [
    await zstdRow(rivals, "nightly-zst", nightlyZstds()),
    await zstdRow(rivals, "ci-cache-zst", ciCaches(2)),
    ...(dumps ? [await zstdRow(rivals, "pg-zst", dumps)] : []),
  ];
}

/** Shows that the client is not what limits the bare Worker. */
async function clientRow({ bare }: Rivals, { key, body }: Sample): Promise<string[]> {
  const server = createServer((_, response) => response.end(body));
  await once(server.listen(0, "127.0.0.1"), "listening");
  try {
    const urls = [`http://127.0.0.1:${(server.address() as AddressInfo).port}/`, bare.objectUrl(key)];
    const times = await inTurns(TURNS, ...urls.map((url) => async () => (await download(url, body)).seconds));
    return pairRow("curl from a server's memory, against the bare Worker", body.length, times, 1.25);
  } finally {
    server.close();
  }
}

async function transfers(rivals: Rivals): Promise<void> {
  const whole = wholeSample(32);
  printTable("Transfers without waits, warm", RIVALS_HEAD, [
    await getRow(rivals, "32 MiB, whole", whole),
    await getRow(rivals, "96 MiB, whole, ten ranges at once", wholeSample(96), {}, downloadInRanges),
    await getRow(rivals, "esbuild-bin, delta", deltaSample("esbuild-bin")),
    await getRow(rivals, "vnu-jar, delta", deltaSample("vnu-jar")),
    await getRow(rivals, "aws-sdk-tgz, delta", deltaSample("aws-sdk-tgz"), { timesRelease: 1.8 }),
    await putRow(rivals, "unsigned payload", () => ({})),
    await putRow(rivals, "signed payload and CRC32", signedWithCrc32),
    await putRow(rivals, "CRC64NVME", withChecksum("CRC64NVME")),
    ...(await smallRows(rivals)),
  ]);
  printTable(
    "Pairs",
    ["Work", "First", "Second", "Ratio", "Target"],
    [await checksumRow(rivals), await clientRow(rivals, whole), ...(await zstdRows(rivals))],
  );
}

export function speed(): Promise<void> {
  return withDeployment("varve", (varve) =>
    withDeployment("release", (release) =>
      withDeployment("bare", (bare) => transfers({ varve, release, bare })),
    ),
  );
}
