// The recovery drill, on a copy of R2 as the run left it: D1 is lost, or goes back to a random moment.

import assert from "node:assert/strict";
import { timeOfId } from "../../src/core/ids.ts";
import { migrate } from "../../src/core/migrations.ts";
import { runMaintenance } from "../../src/jobs/maintenance.ts";
import { recover } from "../../src/jobs/recovery/index.ts";
import { RECOVERY } from "../../src/jobs/recovery/state.ts";
import { createBucketSteps } from "../../src/store/buckets.ts";
import { shipJournal } from "../../src/store/journal/ship.ts";
import { noise, sha256 } from "../support/data.ts";
import { MemoryD1 } from "../support/memory/d1.ts";
import { MemoryR2 } from "../support/memory/r2.ts";
import * as client from "./client.ts";
import { checkIndex, newestSnapshotId } from "./invariants.ts";
import type { History, Write } from "./model.ts";
import { VERSIONED, type Workload } from "./workload.ts";
import { World } from "./world.ts";

const NEWCOMER = { bucket: "newcomer", key: "written after the loss" };

/** Acknowledged before the snapshot began, and neither deleted nor replaced since. */
function promised(history: History, savedAt: number) {
  const saved = ({ value, acknowledged, removal }: Write) =>
    value !== null && acknowledged < savedAt && !removal;
  if (history.bucket === VERSIONED) return history.writes.filter(saved);
  const candidates = history.current(savedAt, Date.now());
  return candidates.length === 1 ? candidates.filter(saved) : [];
}

async function runRecovery(world: World, faultRate: number) {
  for (let done = false; !done; ) {
    world.faultRate = faultRate;
    await world.run((runtime) => recover(runtime)).catch((error) => world.excuse(error));
    await world.scheduler.sleep(1000);
    world.faultRate = 0;
    done = (await world.run(({ db }) => db.read(RECOVERY.query)))?.phase === "done";
  }
}

export async function drill(
  original: World,
  workload: Workload,
  faultRate: number,
  rewrite?: (text: string) => string,
) {
  const { dice, scheduler, variables } = original;
  await original.run((runtime) => shipJournal(runtime, { always: true }));
  await scheduler.sleep(1000);
  const past = original.d1.history.slice(
    0,
    dice.chance(0.4) ? 0 : dice.between(1, original.d1.history.length - 1),
  );
  const r2 = new MemoryR2(original.r2.objects);
  const world = new World({ dice, scheduler, variables, r2, d1: new MemoryD1(past, rewrite) });
  const savedAt = timeOfId(newestSnapshotId(world) ?? "0");
  await world.run(({ db }) => migrate(db));

  const newer = noise(500, dice.roll());
  await world.run((runtime) => runtime.db.commit(createBucketSteps(NEWCOMER.bucket, client.OWNERSHIP)));
  await world.run((runtime) => client.put(runtime, NEWCOMER, newer));
  const stock = () => [...r2.keys("blobs/"), ...r2.keys("snapshots/")];
  const before = stock();
  assert((await world.run(runMaintenance)).halted, "Maintenance trusts an index that went back");
  assert.deepEqual(stock(), before, "Maintenance changed R2 before the recovery");

  await runRecovery(world, faultRate);
  await world.run(runMaintenance);
  checkIndex(world);
  const read = async (place: client.Place) => {
    const bytes = await world.run((runtime) => client.get(runtime, place));
    return bytes && sha256(bytes);
  };
  assert.equal(
    await read(NEWCOMER),
    sha256(newer),
    "Recovery lost an object that was written after the loss",
  );
  let restored = 0;
  for (const history of workload.histories) {
    for (const { value, versionId } of promised(history, savedAt)) {
      assert.equal(
        await read({ ...history, versionId }),
        value,
        `Recovery lost ${history.bucket}/${history.key}`,
      );
      restored++;
    }
    const current = await read(history);
    assert(
      history.writes.some(({ value }) => value === current),
      `Recovery made up ${history.key}`,
    );
  }
  return restored;
}
