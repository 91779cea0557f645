// Measures what an object takes in D1: bytes, and the batches and rows that writing it costs.
//
//   npx node test/simulation/capacity.ts

import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { buildWorker } from "../../src/local/build.ts";
import { runWorker } from "../../src/local/run.ts";
import { edited, KiB, noise } from "../support/data.ts";
import { OPEN_ACCESS, PlainClient } from "../support/plain-client.ts";

const OBJECTS = 300;
const DATABASE_BYTES = 10e9;

const first = noise(256 * KiB);
const KINDS: Record<string, (number: number) => Uint8Array> = {
  small: (number) => noise(KiB, number),
  delta: (number) => edited(first, number, 1),
  whole: (number) => noise(first.length, `unrelated ${number}`),
};

const scratch = await mkdtemp(path.join(tmpdir(), "varve-capacity-"));
const entry = path.join(import.meta.dirname, "../support/worker.ts");
const build = await buildWorker(path.resolve("wrangler.toml"), scratch, entry);

async function measure(kind: string, bodyOf: (number: number) => Uint8Array) {
  const worker = await runWorker(build, { variables: OPEN_ACCESS, cron: false });
  try {
    const client = new PlainClient(worker.url);
    const database = await worker.miniflare.getD1Database("DB");
    const meter = async () => JSON.parse(await (await client.send("GET", "/_/test/meter")).text());
    // Maintenance removes these rows within days, so they do not count towards the lasting size.
    const lastingSize = async () => {
      await database.prepare("DELETE FROM commits").run();
      return (await database.prepare("DELETE FROM garbage").run()).meta.size_after;
    };
    await client.send("PUT", "/releases");
    const before = await lastingSize();
    await meter();
    for (let number = 0; number < OBJECTS; number++) {
      const version = `1.${String(number).padStart(3, "0")}.0`;
      await client.send(
        "PUT",
        `/releases/example-service/${version}/example-service-${version}.bin`,
        bodyOf(number),
      );
    }
    // The change log keeps one row once it has been shipped.
    const unfinished = "SELECT 1 FROM jobs UNION ALL SELECT 1 WHERE (SELECT count(*) FROM changes) > 1";
    while (await database.prepare(unfinished).first()) await sleep(200);
    const { calls, rowsWritten } = await meter();
    const bytes = ((await lastingSize()) - before) / OBJECTS;
    return {
      kind,
      deltas: (await client.api("GET", "/stats")).delta_objects,
      bytes: Math.round(bytes),
      "millions in 10 GB": Number((DATABASE_BYTES / bytes / 1e6).toFixed(1)),
      "D1 calls": Number((calls.d1 / OBJECTS).toFixed(1)),
      "rows written": Math.round(rowsWritten / OBJECTS),
    };
  } finally {
    await worker.stop();
  }
}

const figures = [];
for (const [kind, bodyOf] of Object.entries(KINDS)) figures.push(await measure(kind, bodyOf));
console.table(figures);
await rm(scratch, { recursive: true });
