// How long the packer takes, and how much it holds others up.

import { setTimeout as sleep } from "node:timers/promises";
import { KiB } from "../../src/worker/core/bytes.ts";
import { RELEASE_COMMIT } from "../support/builds.ts";
import type { SeriesName } from "../support/corpus.ts";
import { BUCKET, type Deployment, withDeployment } from "../support/deployment.ts";
import { noise } from "../support/generated.ts";
import { timedRequest } from "../support/http.ts";
import { runXdelta } from "../support/peers.ts";
import { median, printTable, secondsFor, target } from "../support/report.ts";
import { asMilliseconds, NO_SLOWER } from "../support/rivals.ts";
import { deltaSample, type Sample } from "../support/samples.ts";
import { inTurns, speedRatio } from "../support/turns.ts";

const TURNS = 5;
const PROBE_INTERVAL_MS = 50;
const LONGEST_WAIT_SECONDS = 0.25;
const RELEASE = `Release ${RELEASE_COMMIT}`;

interface Packing {
  /** From the end of the upload until the delta is verified and swapped in. */
  seconds: number;
  /** The longest that a small request took meanwhile. */
  longestWait: number;
}

let buckets = 0;

async function pack(deployment: Deployment, { reference, body }: Required<Sample>): Promise<Packing> {
  const bucket = `packing-${++buckets}`;
  await deployment.createBucket(bucket);
  let [seconds, longestWait] = [0, 0];
  for (const [key, bytes] of Object.entries({ "1/file": reference, "2/file": body })) {
    await timedRequest(deployment.objectUrl(key, bucket), { method: "PUT", body: bytes });
    seconds = await secondsFor(async () => {
      for (let isPending = true; isPending; await sleep(PROBE_INTERVAL_MS)) {
        const probe = await timedRequest(`${deployment.worker.directUrl}/_/api/stats?bucket=${bucket}`);
        longestWait = Math.max(longestWait, probe.seconds);
        isPending = JSON.parse(Buffer.concat(probe.chunks).toString()).pending_objects > 0;
      }
    });
  }
  await deployment.insistOnDelta("2/file", bucket);
  return { seconds, longestWait };
}

async function packingRows(varve: Deployment, release: Deployment, name: SeriesName): Promise<string[][]> {
  const sample = deltaSample(name);
  const results = await inTurns<Packing>(
    TURNS,
    () => pack(varve, sample),
    () => pack(release, sample),
    async () => ({
      seconds: runXdelta(sample.reference, sample.body)?.seconds ?? Number.NaN,
      longestWait: 0,
    }),
  );
  const times = results.map((turns) => turns.map(({ seconds }) => seconds));
  const [ours = [], released = [], xdelta = []] = times;
  const [wait = 0, releaseWait = 0] = results.map((turns) =>
    Math.max(...turns.map((each) => each.longestWait)),
  );
  // Without xdelta3 the ratio is NaN, and only the release counts.
  const isQuick = speedRatio(ours, released) >= NO_SLOWER && !(speedRatio(ours, xdelta) < 1);
  return [
    [
      `Packing ${name}, verification included`,
      ...times.map(median).map((seconds) => (Number.isNaN(seconds) ? "-" : asMilliseconds(seconds))),
      target(`packing ${name}`, "no slower than either", isQuick),
    ],
    [
      "The longest wait of another request meanwhile",
      ...[wait, releaseWait].map(asMilliseconds),
      "",
      target(`waits while packing ${name}`, "250 ms", wait <= LONGEST_WAIT_SECONDS),
    ],
  ];
}

export function packing(): Promise<void> {
  return withDeployment("varve", (varve) =>
    withDeployment("release", async (release) => {
      printTable(
        "Packing",
        ["Work", "Varve", RELEASE, "`xdelta3 -e -9`", "Target"],
        [
          ...(await packingRows(varve, release, "vnu-jar")),
          ...(await packingRows(varve, release, "aws-sdk-tgz")),
        ],
      );
    }),
  );
}

const PHOTOS = { count: 300, bytes: 96 * KiB, connections: 30 };

/** Seconds from the first upload until the packer has nothing left. */
function drainPhotos(deployment: Deployment): Promise<number> {
  const { count, bytes, connections } = PHOTOS;
  async function connection(first: number): Promise<void> {
    for (let photo = first; photo < count; photo += connections) {
      const body = noise(bytes, `photo ${photo}`);
      await timedRequest(deployment.objectUrl(`IMG_${photo}.jpg`, BUCKET), { method: "PUT", body });
    }
  }
  return secondsFor(async () => {
    await Promise.all(Array.from({ length: connections }, (_, first) => connection(first)));
    await deployment.waitForPacker();
  });
}

export async function backlog(): Promise<void> {
  const ours = await withDeployment("distant varve", drainPhotos);
  const released = await withDeployment("distant release", drainPhotos);
  const ratio = released / ours;
  printTable(
    "A backlog of unrelated files, with assumed waits",
    ["Work", "Varve", RELEASE, "Times the release", "Target"],
    [
      [
        `Uploading and settling ${PHOTOS.count} files named \`IMG_n.jpg\``,
        ...[ours, released].map((seconds) => `${seconds.toFixed(1)} s`),
        ratio.toFixed(1),
        target("backlog", "4", ratio >= 4),
      ],
    ],
  );
}
