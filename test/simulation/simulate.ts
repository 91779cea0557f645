// One run. Clients, the packer and maintenance work at once while calls fail, and then D1 is lost and recovered,
// once or twice. At last the faults stop, maintenance catches up, and nothing may be left over.
//
// The product's own code runs in Node, against in-memory services (world.ts) and on virtual time (scheduler.ts), so a
// seed decides everything (dice.ts). workload.ts picks operations, requests.ts sends them, and model.ts knows what
// clients must see. drill.ts and hole.ts lose D1 and recover it. checks.ts names what is checked, and bugs.ts
// plants faults in the product to prove that the checks can fail.

import { HOUR, SECOND } from "../../src/shared/time.ts";
import { runMaintenance } from "../../src/worker/jobs/maintenance/round.ts";
import { discardUnexplained } from "../../src/worker/jobs/recovery/unexplained.ts";
import { PAGE } from "../../src/worker/store/maintenance/table-pages.ts";
import { forgetAll } from "../../src/worker/store/unpack/memory-cache.ts";
import { sha256 } from "../support/data.ts";
import { MemoryR2 } from "../support/memory/r2.ts";
import { installWorkerdStreams } from "../support/memory/streams.ts";
import type { Bias } from "./bias.ts";
import { demandNone } from "./checks.ts";
import { abandonUpload } from "./client.ts";
import { damageBlob } from "./damage.ts";
import { Dice } from "./dice.ts";
import { drill } from "./drill.ts";
import { drillWithHole } from "./hole.ts";
import { leftovers } from "./invariants.ts";
import { EXPIRING } from "./model.ts";
import { Run } from "./run.ts";
import { replace, Scheduler } from "./scheduler.ts";
import { Timeline } from "./timeline.ts";
import { World } from "./world.ts";

const CLIENTS = 3;
const MAX_SETTLING_ROUNDS = 12;
const KEYS = ["", "", "", "", "aa".repeat(32), "bb".repeat(32)];

/** Rounds overlap, and now and then the encryption key changes or a blob is damaged. */
async function runClientsAndCron(run: Run, operations: number) {
  const { world, workload } = run;
  const { dice, scheduler } = world;
  let working = true;
  const cron = async () => {
    for (
      await scheduler.sleep(dice.between(1, 10_000));
      working;
      await scheduler.sleep(dice.between(500, 30_000))
    ) {
      if (dice.chance(0.08)) world.variables.VARVE_ENCRYPTION_KEY = dice.pick(KEYS);
      if (dice.bias.damagesBlob ?? dice.chance(0.15)) run.tally.damagedBlobs += Number(damageBlob(world));
      run.check();
      run.startRound();
    }
  };
  const clients = Promise.all(Array.from({ length: CLIENTS }, () => workload.run(operations)));
  await Promise.all([cron(), clients.finally(() => (working = false))]);
}

async function settle({ world, model, workload }: Run) {
  const { scheduler } = world;
  await scheduler.finish(
    Promise.all([workload.abortUploads(), world.run(({ db }) => db.write(discardUnexplained()))]),
  );
  await scheduler.finish(world.run(abandonUpload));
  const unexpired = () =>
    model.facts
      .all("version")
      .filter(
        ({ bucket, key }) =>
          key.startsWith(EXPIRING) &&
          model.hasRule(bucket) &&
          !model.facts.one("version", { bucket, key, legalHold: 1 }),
      );
  const isDone = () => leftovers(world).length + unexpired().length === 0;
  for (let round = 0; round < MAX_SETTLING_ROUNDS && !isDone(); round++) {
    await scheduler.finish(scheduler.sleep(13 * HOUR));
    const { steps } = await scheduler.finish(world.run(runMaintenance));
    demandNone(
      "surprises",
      steps.filter(({ message }) => message !== null),
      "Maintenance fails without any fault",
    );
  }
  demandNone("lifecycle", unexpired(), "Versions have outlived their rule");
  demandNone("leftovers", leftovers(world), "Maintenance has left something over");
}

async function play(run: Run) {
  const { dice, scheduler } = run.world;
  await scheduler.finish(run.workload.setUp());
  for (const operations of dice.chance(0.3) ? [6, 3] : [8]) {
    await scheduler.finish(run.withFaults(() => runClientsAndCron(run, operations)));
    run.check();
    const wantsHole = dice.bias.loss ? dice.bias.loss === "hole" : dice.chance(0.25);
    const hadHole = wantsHole && run.world.damaged.size === 0 && (await drillWithHole(run));
    if (!hadHole) await drill(run);
    run.check();
    for (const form of await scheduler.finish(run.readAll())) run.forms[form] = (run.forms[form] ?? 0) + 1;
  }
  await settle(run);
  run.check();
  await scheduler.finish(run.readAll());
}

interface Options {
  showLog?: boolean;
  bias?: Bias | undefined;
}

let timeline: Timeline | undefined;

/** A rollback undoes the lease that keeps two puts of a piece apart. R2 then refuses one, which is only a failed call. */
function isSurprising(line: string) {
  const lacksLease = Date.now() < (timeline?.rolledBackAt ?? 0) + 2 * SECOND;
  if (lacksLease && line.includes("two writes to the R2 key journal/")) return false;
  return /PLATFORM LIMIT|TypeError|RangeError/.test(line);
}

/** Throws a `Violation` at the first thing that is wrong. */
export async function simulate(seed: number, start: number, { showLog = false, bias = {} }: Options = {}) {
  timeline ??= await Timeline.create();
  const dice = new Dice(seed, bias);
  const scheduler = new Scheduler(start);
  const variables = {
    VARVE_MIN_DELTA_BYTES: "1024",
    VARVE_GC_GRACE_SECONDS: dice.pick(["0", "0", "20", "600"]),
    VARVE_SNAPSHOT_INTERVAL_HOURS: dice.pick(["0.005", "24"]),
    VARVE_SCRUB_INTERVAL_DAYS: dice.pick(["0.0005", "30", "30"]),
    VARVE_MASTER_KEY: "cc".repeat(32),
    VARVE_ENCRYPTION_KEY: dice.pick(KEYS),
    VARVE_OLD_ENCRYPTION_KEYS: KEYS.join(" "),
    ...bias.variables,
  };
  // Short pages, so that the index changes between one and the next.
  PAGE.rows = dice.pick([3, 8, 1000, 1000]);
  forgetAll();
  installWorkerdStreams();

  const world = new World({ dice, scheduler, variables, d1: timeline.d1, r2: new MemoryR2() });
  world.deploy(2);
  const show = showLog ? console.log : () => {};
  const log = (line: string) => {
    show(Date.now() - start, line);
    if (isSurprising(line)) world.surprises.push(line);
  };
  const restorers = [
    scheduler.install(dice),
    replace(globalThis, "console", { ...console, log, error: log }),
  ];
  try {
    timeline.empty();
    const run = new Run(world, timeline);
    await play(run);
    const counts = {
      ...world.tally,
      ...run.requests.tally,
      ...run.model.tally,
      ...run.workload.tally,
      ...run.tally,
      ...run.forms,
    };
    return {
      counts,
      fingerprint: sha256(JSON.stringify([counts, scheduler.now, [...world.r2.objects.keys()]])),
    };
  } finally {
    for (const restore of restorers) restore();
  }
}
