// One run: clients, the packer and maintenance work at once while calls fail. Then the faults stop,
// maintenance catches up, and everything is checked.

import assert from "node:assert/strict";
import { vi } from "vitest";
import { migrate } from "../../src/core/migrations.ts";
import { HOUR } from "../../src/core/time.ts";
import { runMaintenance } from "../../src/jobs/maintenance.ts";
import { changeBucketSteps, createBucketSteps } from "../../src/store/buckets.ts";
import { PAGE } from "../../src/store/upkeep/table-pages.ts";
import { sha256 } from "../support/data.ts";
import { MemoryD1 } from "../support/memory/d1.ts";
import { MemoryR2 } from "../support/memory/r2.ts";
import { installWorkerdStreams } from "../support/memory/streams.ts";
import * as client from "./client.ts";
import { Dice } from "./dice.ts";
import { drill } from "./drill.ts";
import { checkIndex, checkPointers, checkSnapshot, leftovers } from "./invariants.ts";
import { NEVER } from "./model.ts";
import { Scheduler } from "./scheduler.ts";
import { PLAIN, VERSIONED, Workload } from "./workload.ts";
import { World } from "./world.ts";

const CLIENTS = 4;
const OPERATIONS_PER_CLIENT = 15;
const MAX_SETTLING_ROUNDS = 12;
const KEYS = ["", "", "aa".repeat(32), "bb".repeat(32)];

async function setUp(world: World) {
  await world.run(async (runtime) => {
    await migrate(runtime.db);
    for (const name of [PLAIN, VERSIONED]) await runtime.db.commit(createBucketSteps(name, client.OWNERSHIP));
    await runtime.db.commit(
      changeBucketSteps(await client.bucketOf(runtime, VERSIONED), { versioning: "Enabled" }),
    );
  });
  world.r2.afterDelete = () => {
    checkPointers(world);
    checkSnapshot(world);
  };
}

/** Rounds start whether or not the last has ended, and now and then the encryption key changes. */
async function storm(world: World, workload: Workload) {
  const { dice, scheduler } = world;
  let working = true;
  const cron = async () => {
    while (working) {
      if (dice.chance(0.08)) world.variables.VARVE_ENCRYPTION_KEY = dice.pick(KEYS);
      checkIndex(world);
      world.run((runtime) => runMaintenance(runtime, { brief: true })).catch((error) => world.excuse(error));
      await scheduler.sleep(dice.between(500, 25_000));
    }
  };
  const clients = Promise.all(Array.from({ length: CLIENTS }, () => workload.run(OPERATIONS_PER_CLIENT)));
  await Promise.all([cron(), clients.finally(() => (working = false))]);
}

async function settle(world: World) {
  const { scheduler } = world;
  for (let round = 0; round < MAX_SETTLING_ROUNDS && (round === 0 || leftovers(world).length > 0); round++) {
    await scheduler.finish(scheduler.sleep(13 * HOUR));
    const { steps } = await scheduler.finish(world.run(runMaintenance));
    assert.deepEqual(
      steps.filter(({ message }) => message !== null),
      [],
      "Maintenance fails without any fault",
    );
  }
  assert.deepEqual(leftovers(world), [], "Maintenance has left something over");
}

async function checkObjects(world: World, workload: Workload) {
  const read = async (place: client.Place) => {
    const bytes = await world.run((runtime) => client.get(runtime, place));
    return bytes && sha256(bytes);
  };
  for (const history of workload.histories) {
    history.checkRead(await read(history), Date.now());
    for (const { value, versionId, removal } of history.writes) {
      if (!versionId || removal?.acknowledged === NEVER) continue;
      const seen = await read({ ...history, versionId });
      assert.equal(seen, removal ? null : value, `Version ${versionId} of ${history.key} is wrong`);
    }
    const [{ stored = 0 } = {}] = world.d1.all<{ stored: number }>(
      "SELECT count(*) AS stored FROM versions JOIN buckets ON id = bucket_id WHERE name = ? AND key = ?",
      history.bucket,
      history.key,
    );
    const sent = history.writes
      .slice(1)
      .filter(({ refused, removal }) => !refused && (removal?.acknowledged ?? NEVER) === NEVER);
    assert(stored <= sent.length, `${history.key} has more versions than were written`);
  }
}

/** Throws on the first thing that is wrong. `rewrite` changes the product's SQL, to plant a bug. */
export async function simulate(seed: number, start: number, rewrite?: (text: string) => string) {
  const dice = new Dice(seed);
  const scheduler = new Scheduler(start);
  const variables = {
    VARVE_MIN_DELTA_BYTES: "1024",
    VARVE_GC_GRACE_SECONDS: dice.pick(["0", "0", "20", "600"]),
    VARVE_ABANDONED_UPLOAD_DAYS: "1",
    VARVE_SNAPSHOT_INTERVAL_HOURS: dice.pick(["0.005", "24"]),
    VARVE_SCRUB_INTERVAL_DAYS: dice.pick(["0.0005", "30", "30"]),
    VARVE_ENCRYPTION_KEY: dice.pick(KEYS),
    VARVE_OLD_ENCRYPTION_KEYS: KEYS.join(" "),
  };
  const faultRate = dice.pick([0.005, 0.02, 0.02, 0.06]);
  // Short pages, so that the index changes between one and the next.
  PAGE.rows = dice.between(3, 12);

  const world = new World({ dice, scheduler, variables, d1: new MemoryD1([], rewrite), r2: new MemoryR2() });
  const workload = new Workload(world);
  const uninstall = scheduler.install(dice);
  installWorkerdStreams();
  const noteFailure = (line: string) =>
    /PLATFORM LIMIT|TypeError|RangeError/.test(line) && world.surprises.push(line);
  vi.stubGlobal("console", { ...console, log() {}, error: noteFailure });
  try {
    await scheduler.finish(setUp(world));
    world.faultRate = faultRate;
    await scheduler.finish(storm(world, workload));
    world.faultRate = 0;
    checkIndex(world);
    const [deltas] = world.d1.all<{ packed: number; sliced: number }>(
      "SELECT count(*) AS packed, total(json_array_length(blobs) > 1) AS sliced FROM contents WHERE status = 'packed'",
    );
    const restored = await scheduler.finish(drill(world, workload, faultRate, rewrite));
    await settle(world);
    checkIndex(world);
    await scheduler.finish(checkObjects(world, workload));
    const fingerprint = sha256(JSON.stringify(world.d1.history));
    return { fingerprint, counts: { ...workload.tally, ...world.tally, ...deltas, restored } };
  } finally {
    uninstall();
  }
}
