// The first requests of a new isolate whose caches are all empty.

import { rm } from "node:fs/promises";
import path from "node:path";
import { MiB } from "../../src/core/bytes.ts";
import { Deployment, type WorkerKind, whileOpen, withDirectory } from "../support/deployment.ts";
import { inTurns, timedGet, timedRequest } from "../support/http.ts";
import { median, printTable } from "../support/report.ts";
import { objectUrl, storePair } from "./speed.ts";

const TURNS = 5;

async function coldRead(directory: string, key: string, body: Buffer): Promise<number> {
  for (const cache of ["cache", "kv"])
    await rm(path.join(directory, cache), { recursive: true, force: true });
  return whileOpen(Deployment.open("varve", directory), async (varve) => {
    // Wakes the simulators of D1 and R2, whose start is not Varve's.
    await timedRequest(objectUrl(varve, "tiny"));
    return timedGet(objectUrl(varve, key), body);
  });
}

async function launch(kind: WorkerKind, directory: string): Promise<number> {
  const startedAt = performance.now();
  return whileOpen(Deployment.open(kind, directory), async (deployment) => {
    await timedRequest(objectUrl(deployment, "tiny"));
    return (performance.now() - startedAt) / 1000;
  });
}

export function cold(): Promise<void> {
  return withDirectory(async (directory) => {
    const tiny = { method: "PUT", body: Buffer.from("tiny") };
    await whileOpen(Deployment.open("bare", directory), (bare) =>
      timedRequest(objectUrl(bare, "tiny"), tiny),
    );
    const deltas = await whileOpen(Deployment.open("varve", directory), async (varve) => {
      await varve.createBucket();
      await timedRequest(objectUrl(varve, "tiny"), tiny);
      return {
        "esbuild-bin": await storePair(varve, "esbuild-bin"),
        "vnu-jar": await storePair(varve, "vnu-jar"),
      };
    });

    const rows: string[][] = [];
    for (const [key, body] of Object.entries(deltas)) {
      const [times = []] = await inTurns(TURNS, () => coldRead(directory, key, body));
      rows.push([
        `GET of a delta (${key}), all caches empty`,
        `${(body.length / MiB / median(times)).toFixed(0)} MiB/s`,
      ]);
    }
    const launches = await inTurns(
      TURNS,
      () => launch("varve", directory),
      () => launch("bare", directory),
    );
    const [ours, theirs] = launches.map((times) => (1000 * median(times)).toFixed(0));
    rows.push(["From launching workerd to the first object", `${ours} ms (bare Worker: ${theirs} ms)`]);
    printTable("Cold", ["Work", "Result"], rows);
  });
}
