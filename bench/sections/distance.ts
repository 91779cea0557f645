// Downloads at production's distances: every call waits, the isolate is new, and all caches are empty.

import { rm } from "node:fs/promises";
import path from "node:path";
import { download, downloadInRanges, type Transfer } from "../support/curl.ts";
import { Deployment, whileOpen, withDirectory } from "../support/deployment.ts";
import { timedRequest } from "../support/http.ts";
import { printTable, secondsFor } from "../support/report.ts";
import {
  asMilliseconds,
  asSpeed,
  NO_SLOWER,
  RIVALS,
  RIVALS_HEAD,
  type Rival,
  rivalsRow,
} from "../support/rivals.ts";
import { deltaSample, imageSample, type Sample, store, wholeSample } from "../support/samples.ts";
import { inTurns } from "../support/turns.ts";

const TURNS = 5;
const TINY: Sample = { key: "tiny", body: Buffer.from("tiny") };

type Work = [name: string, sample: Sample, client: typeof download, timesRelease: number];

function workList(): Work[] {
  const [whole, jar] = [wholeSample(96), deltaSample("vnu-jar")];
  return [
    ["96 MiB, whole", whole, download, 2],
    ["esbuild-bin, delta", deltaSample("esbuild-bin"), download, 2],
    ["vnu-jar, delta", jar, download, 2.5],
    ["aws-sdk-tgz, delta", deltaSample("aws-sdk-tgz"), download, 3],
    ["96 MiB, whole, ten ranges at once", whole, downloadInRanges, NO_SLOWER],
    ["96 MiB disk image, delta, ten ranges at once", imageSample(96), downloadInRanges, NO_SLOWER],
    ["vnu-jar, delta, four ranges at once", jar, downloadInRanges, NO_SLOWER],
  ];
}

async function inNewIsolate<T>(
  rival: Rival,
  root: string,
  work: (deployment: Deployment) => Promise<T>,
): Promise<T> {
  const directory = path.join(root, rival);
  for (const cache of ["cache", "kv"])
    await rm(path.join(directory, cache), { recursive: true, force: true });
  return whileOpen(Deployment.open(`distant ${rival}`, directory), async (deployment) => {
    // Wakes the simulators of D1 and R2, whose start is not Varve's.
    await timedRequest(deployment.objectUrl(TINY.key));
    return work(deployment);
  });
}

function storeAll(rival: Rival, root: string, samples: Iterable<Sample>): Promise<void> {
  return whileOpen(Deployment.open(rival, path.join(root, rival)), async (deployment) => {
    if (rival !== "bare") await deployment.createBucket();
    for (const sample of samples) await store(rival, deployment, sample);
  });
}

export function distance(): Promise<void> {
  return withDirectory(async (root) => {
    const works = workList();
    for (const rival of RIVALS)
      await storeAll(rival, root, new Set([TINY, ...works.map(([, each]) => each)]));

    const speeds: string[][] = [];
    const firstBytes: string[][] = [];
    for (const [name, { key, body }, client, timesRelease] of works) {
      const fetchWith = (rival: Rival) => () =>
        inNewIsolate(rival, root, (deployment) => client(deployment.objectUrl(key), body));
      const transfers = await inTurns(TURNS, ...RIVALS.map(fetchWith));
      const times = (part: keyof Transfer): number[][] =>
        transfers.map((turns) => turns.map((transfer) => transfer[part]));
      speeds.push(rivalsRow(name, times("seconds"), asSpeed(body.length), { timesRelease }));
      if (client !== download) continue;
      firstBytes.push(
        rivalsRow(name, times("firstByteSeconds"), asMilliseconds, { timesRelease: NO_SLOWER }),
      );
    }

    const launch = (rival: Rival) => () => secondsFor(() => inNewIsolate(rival, root, async () => undefined));
    const launches = await inTurns(TURNS, ...RIVALS.map(launch));
    firstBytes.push(rivalsRow("Launch workerd, GET 4 bytes, stop", launches, asMilliseconds, {}));
    printTable("Downloads with assumed waits, in a new isolate", RIVALS_HEAD, speeds);
    printTable("Time to first byte with the same waits", RIVALS_HEAD, firstBytes);
  });
}
