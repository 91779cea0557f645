// Kills the real server in the middle of writes, again and again, on one data directory. After each kill
// every acknowledged object must read back exactly, and one that was cut off must be old or new, whole.
//
//   npx node test/simulation/kill.ts [kills]

import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { buildWorker, type WorkerBuild } from "../../src/local/build.ts";
import { runWorker } from "../../src/local/run.ts";
import { edited, KiB, noise, sha256 } from "../support/data.ts";
import { OPEN_ACCESS, PlainClient } from "../support/plain-client.ts";
import { Dice } from "./dice.ts";

const BUCKET = "kills";
const WRITERS = 4;
const KEYS_PER_WRITER = 3;
const variables = { ...OPEN_ACCESS, VARVE_GC_GRACE_SECONDS: "0" };

const dice = new Dice(1);
const original = noise(700 * KiB);
/** The SHA-256s that each key may have, where null is no object. */
const allowed = new Map<string, (string | null)[]>();
const tally = { kills: 0, acknowledged: 0, cutOff: 0, cutOffButCommitted: 0, checked: 0 };

/** The server's side: this same file, in a process group of its own so that workerd dies with it. */
async function serve() {
  const [{ build, dataDirectory }] = await once(process, "message");
  const worker = await runWorker(build, { dataDirectory, variables, cron: false });
  process.once("disconnect", () => void worker.stop());
  process.send?.(worker.url);
}

async function startServer(build: WorkerBuild, dataDirectory: string) {
  const child = fork(import.meta.filename, ["serve"], { detached: true });
  const exited = once(child, "exit");
  child.send({ build, dataDirectory });
  const [url] = await Promise.race([once(child, "message"), exited]);
  const { pid } = child;
  assert(pid && typeof url === "string", "The server did not start");
  const kill = async () => {
    process.kill(-pid, "SIGKILL");
    await exited;
  };
  return { client: new PlainClient(url), kill };
}

/** Goes on until the connection breaks. Each writer has keys of its own. */
async function write(client: PlainClient, writer: number) {
  for (;;) {
    const key = `/${BUCKET}/app-${writer}-${dice.between(1, KEYS_PER_WRITER)}`;
    const bytes = dice.chance(0.15) ? null : edited(original, dice.roll());
    const value = bytes && sha256(bytes);
    allowed.set(key, [...(allowed.get(key) ?? [null]), value]);
    if (bytes === null) await client.send("DELETE", key);
    else if (dice.chance(0.3)) await client.putInParts(key, bytes);
    else await client.send("PUT", key, bytes);
    allowed.set(key, [value]);
    tally.acknowledged++;
  }
}

async function maintain(client: PlainClient) {
  for (;;) await Promise.all([client.api("POST", "/admin/maintenance"), sleep(300)]);
}

async function check(client: PlainClient) {
  let objects = 0;
  for (const [key, values] of allowed) {
    const bytes = await client.get(key);
    const value = bytes && sha256(bytes);
    assert(
      values.includes(value),
      `After kill ${tally.kills}, ${key} is ${value} and not ${values.join(" or ")}`,
    );
    if (values.length > 1) tally.cutOff++;
    if (value !== values[0]) tally.cutOffButCommitted++;
    allowed.set(key, [value]);
    objects += Number(value !== null);
    tally.checked++;
  }
  const stats = await client.api("GET", "/stats");
  assert.deepEqual([stats.object_count, stats.damaged_contents], [objects, 0]);
}

async function killMidWrite(client: PlainClient, kill: () => Promise<void>) {
  const workers = [
    maintain(client),
    ...Array.from({ length: WRITERS }, (_, writer) => write(client, writer)),
  ];
  const outcomes = Promise.allSettled(workers);
  const enough = tally.acknowledged + dice.between(2, 10);
  while (tally.acknowledged < enough) await Promise.race([sleep(10), ...workers]);
  await sleep(dice.between(0, 200));
  await kill();
  tally.kills++;
  // Only `fetch` itself may have failed, which it reports as a TypeError.
  for (const outcome of await outcomes) {
    if (outcome.status === "rejected" && !(outcome.reason instanceof TypeError)) throw outcome.reason;
  }
}

/** Jobs that were cut off wait for their leases to run out, so this takes minutes. */
async function checkNothingIsLeft(build: WorkerBuild, dataDirectory: string) {
  const worker = await runWorker(build, { dataDirectory, variables, cron: false });
  try {
    const client = new PlainClient(worker.url);
    const r2 = await worker.miniflare.getR2Bucket("BLOBS");
    // Maintenance would give the uploads that were cut off a week.
    const database = await worker.miniflare.getD1Database("DB");
    for (const { id, key } of (await database.prepare("SELECT id, key FROM uploads").all()).results) {
      await client.send("DELETE", `/${BUCKET}/${key}?uploadId=${id}`);
    }
    for (let rounds = 0; ; rounds++) {
      assert.equal((await client.api("POST", "/admin/maintenance")).halted, null);
      const stats = await client.api("GET", "/stats");
      const { objects } = await r2.list({ prefix: "blobs/" });
      const inR2 = objects.reduce((total, { size }) => total + size, 0);
      if (stats.pending_objects === 0 && inR2 === stats.compressed_size) break;
      assert(rounds < 300, `R2 holds ${inR2} bytes, but the stats say ${JSON.stringify(stats)}`);
      await sleep(3000);
    }
    await check(client);
  } finally {
    await worker.stop();
  }
}

async function main(kills: number) {
  const directory = await mkdtemp(path.join(tmpdir(), "varve-kill-"));
  const dataDirectory = path.join(directory, "data");
  const build = await buildWorker(path.resolve("wrangler.toml"), path.join(directory, "build"));
  while (tally.kills < kills) {
    const { client, kill } = await startServer(build, dataDirectory);
    if (tally.kills === 0) await client.send("PUT", `/${BUCKET}`);
    await check(client);
    await killMidWrite(client, kill);
    console.log(JSON.stringify(tally));
  }
  await checkNothingIsLeft(build, dataDirectory);
  await rm(directory, { recursive: true });
  console.log(`Nothing was lost, and no blob is left over: ${JSON.stringify(tally)}`);
}

const [argument = "50"] = process.argv.slice(2);
assert(/^(serve|[1-9]\d*)$/.test(argument), "Give the number of kills");
await (argument === "serve" ? serve() : main(Number(argument)));
