// D1 is lost or goes back, clients carry on, and an admin recovers it under the same faults as ever.

import { SECOND } from "../../src/shared/time.ts";
import { runMaintenance } from "../../src/worker/jobs/maintenance/round.ts";
import { recover } from "../../src/worker/jobs/recovery/index.ts";
import { demand, demandNone } from "./checks.ts";
import { damageSpareRecord } from "./damage.ts";
import type { Run } from "./run.ts";

/** What the journal may lag behind the last write. */
const SHIPPED_WITHIN_MS = 20 * SECOND;
/** A shipment that has failed on a slow D1 keeps its lease for up to a minute. */
const SHIPPED_AFTER_LEASE_MS = 10 * SECOND;
/** Under the worst faults a request makes about one move, and a recovery that falls back takes 80. */
const MAX_RECOVERY_REQUESTS = 200;
/** A recovery of this size sends about as many batches. */
const RECOVERY_BATCHES = 130;

/** Makes a last write without faults, and waits until that write alone should have had the journal shipped. */
export async function writeLast({ world, workload }: Run) {
  await workload.configure("plain", { config: { region: String(Date.now()) } });
  const [lease] = world.d1.all<{ until: number | null }>(
    "SELECT value ->> '$.claim.leasedUntil' AS until FROM state WHERE name = 'journal'",
  );
  const pastLeaseMs = (lease?.until ?? 0) + SHIPPED_AFTER_LEASE_MS - Date.now();
  await world.scheduler.sleep(Math.max(SHIPPED_WITHIN_MS, pastLeaseMs));
}

async function prepareLoss(run: Run) {
  const { world, model } = run;
  const { dice, scheduler } = world;
  await writeLast(run);
  // A round may be under way when D1 goes back. Its expiries would be changes that were never shipped.
  const mayExpire = model.facts.all("bucket").some(({ bucket }) => model.hasRule(bucket));
  const roundLeadMs = !mayExpire && !dice.bias.damagesRecord && dice.chance(0.3) ? dice.between(1, 4000) : 0;
  if (roundLeadMs > 0) run.startRound();
  else if (dice.bias.damagesRecord ?? dice.chance(0.5))
    run.tally.damagedRecords += Number(damageSpareRecord(world));
  await scheduler.sleep(roundLeadMs);
}

/** Rolls D1 back, which gives true, or empties it. */
function loseIndex({ world, model, timeline, tally }: Run) {
  const { loss } = world.dice.bias;
  const isRollback = loss ? loss === "rollback" : world.dice.chance(0.65);
  if (isRollback) timeline.rollBack(world.dice);
  else timeline.empty();
  // A new database takes a new deployment.
  if (!isRollback || world.dice.chance(0.3)) world.deploy(2);
  tally[isRollback ? "rollbacks" : "losses"]++;
  model.lose();
  return isRollback;
}

/** Clients go on until something notices. */
async function carryOn({ world, workload, requests }: Run) {
  requests.unsuspecting = world.dice.bias.unsuspecting ?? world.dice.chance(0.7);
  await workload.read();
  await Promise.all([workload.run(world.dice.between(0, 3), [50]), workload.run(2, [50])]);
  requests.unsuspecting = false;
}

async function checkHalt({ world, model }: Run, hasGoneBack: boolean) {
  const before = [...world.r2.objects.keys()];
  const { halted } = await world.run(runMaintenance);
  demand("halt", halted || !hasGoneBack, "Maintenance trusts an index that has gone back");
  // An index that lacks nothing goes on, and ships what it has taken since.
  if (!halted) return model.secureLateWrites();
  const deleted = before.filter((key) => !world.r2.objects.has(key));
  demandNone("halt", deleted, "Maintenance has deleted for a halted index");
}

/** Repeats the request as the command line does, unless the admin's invocation dies after `batches`. */
export async function runRecovery({ world, model }: Run, force: boolean, batches = Number.POSITIVE_INFINITY) {
  let left = batches;
  for (let requests = 0; model.isLost && left > 0; requests++) {
    demand("recovery", requests < MAX_RECOVERY_REQUESTS, "The recovery does not end");
    const countDown = () => --left === 0 && world.crash();
    await world
      .run((runtime) => recover(runtime, { force }), countDown)
      .catch((error) => world.excuse(error));
    await world.scheduler.sleep(SECOND);
  }
}

/** Clients and the cron do not wait for the admin. */
async function recoverAmidClients(run: Run, force: boolean, batches: number | undefined) {
  const { dice, scheduler } = run.world;
  if (dice.chance(0.3)) scheduler.after(dice.between(1, 8000), () => run.startRound());
  await Promise.all([runRecovery(run, force, batches), run.workload.run(3, [500, 5000])]);
}

export async function drill(run: Run) {
  const { world, model } = run;
  const { dice, scheduler } = world;
  const lossAndAftermath = async () => {
    const { promised } = model;
    const isRollback = loseIndex(run);
    const hasGoneBack = promised.changesTo(model.facts).length > 0;
    await run.withFaults(() => carryOn(run));
    return { isRollback, hasGoneBack };
  };

  for (let isFirst = true; isFirst || model.isLost; isFirst = false) {
    // 1. The loss, and the time until it is noticed.
    const before = isFirst ? prepareLoss(run) : scheduler.sleep(SHIPPED_WITHIN_MS);
    const { isRollback, hasGoneBack } = await scheduler.finish(before.then(lossAndAftermath));
    model.check();
    await scheduler.finish(checkHalt(run, hasGoneBack));

    // 2. The recovery, which the next loss may cut short. The manual says to force it after a rollback.
    const batches = isFirst && dice.chance(0.25) ? dice.between(1, RECOVERY_BATCHES) : undefined;
    const force = isRollback || !isFirst || !hasGoneBack || dice.chance(0.2);
    await scheduler.finish(run.withFaults(() => recoverAmidClients(run, force, batches)));
    run.tally.lossesDuringRecovery += Number(model.isLost);
  }
}
