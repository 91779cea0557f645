// D1 is lost, and so is a piece of the journal that has no reserve. Recovery has to report that, get everything
// else exactly right, and salvage the bytes of what the piece held without taking a real key.

import { type Change, pieceKey } from "../../src/store/archive/pieces.ts";
import { openPiece } from "../support/open-blob.ts";
import { demand, demandNone } from "./checks.ts";
import { harm, snapshotsOf } from "./damage.ts";
import { runRecovery, writeLast } from "./drill.ts";
import type { Exemption, Fact, Facts } from "./facts.ts";
import type { Run } from "./run.ts";
import type { World } from "./world.ts";

function isSalvaged({ key }: Fact<"version">) {
  return key.includes(".recovered-");
}

const OF_OBJECTS = ["versions", "contents", "retirements", "uploads", "parts", "garbage"];

function changesIn({ r2, variables }: World, key: string): Change[] {
  const stored = Buffer.from(r2.objects.get(key)?.bytes ?? []);
  return openPiece(key, stored, variables.VARVE_OLD_ENCRYPTION_KEYS?.split(" ") ?? []).changes;
}

/** Destroys the only record of some changes to objects, if there is such a piece. Gives what may then be wrong. */
function damageNeededPiece(world: World, lastSeen: Facts): Exemption | undefined {
  const { d1, r2, dice } = world;
  const { complete, running } = snapshotsOf(world);
  const candidates = r2
    .keys("journal/")
    .filter((key) => key > pieceKey((running ?? complete)?.piece ?? 0))
    .map((key) => ({ key, changes: changesIn(world, key) }))
    .filter(({ changes }) => changes.length > 0 && changes.every(({ table }) => OF_OBJECTS.includes(table)));
  if (candidates.length === 0) return undefined;
  const { key, changes } = dice.pick(candidates);
  harm(world, key);

  const ids = changes.map(({ row }) => row.upload_id ?? row.id);
  const versions = d1.all<{ bucket_id: number; key: string }>(
    `SELECT versions.bucket_id, versions.key FROM versions JOIN contents ON contents.id = content_id, json_each(?)
     WHERE value IN (contents.id, reference_id)`,
    JSON.stringify(ids),
  );
  const names = new Map(
    d1.all<{ id: unknown; name: string }>("SELECT id, name FROM buckets").map(({ id, name }) => [id, name]),
  );
  const changed = changes.filter(({ table }) => table === "versions").map(({ row }) => row);
  const keys = [...versions, ...changed].map((row) => `${names.get(row.bucket_id)}/${row.key}`);
  return (fact) => {
    if (fact?.kind === "version") return keys.includes(`${fact.bucket}/${fact.key}`) || isSalvaged(fact);
    // Salvage makes a deleted bucket anew for a blob that names it.
    if (fact?.kind === "bucket") return !lastSeen.like(fact);
    return fact !== undefined && "upload" in fact && ids.includes(fact.upload);
  };
}

function checkSalvage({ model, workload, tally }: Run, lastSeen: Facts) {
  const versions = model.facts.all("version");
  const guesses = versions.filter((version) => !isSalvaged(version) && !model.hasAccepted(version));
  demandNone("salvage", guesses, "A key has a version that it never had");
  // Parts cannot say that their upload was completed.
  const gone = lastSeen
    .all("version")
    .filter(({ size, etag }) => size > 0 && !workload.assembled.has(etag))
    .filter(({ etag }) => !model.facts.one("version", { etag }));
  demandNone("salvage", gone, "No object has these bytes any more");
  tally.salvaged += versions.filter(isSalvaged).length;
}

/** False if there is no such piece, and nothing has happened. */
export async function drillWithHole(run: Run) {
  const { world, model, workload, timeline } = run;
  const { scheduler, d1 } = world;
  // Most pieces change a bucket or a user too. This one does not.
  await scheduler.finish(workload.put());
  await scheduler.finish(writeLast(run));
  const lastSeen = model.facts;
  const isExempt = damageNeededPiece(world, lastSeen);
  if (!isExempt) return false;
  timeline.empty();
  world.deploy(2);
  model.lose(isExempt);
  run.tally.losses++;
  run.tally.holes++;

  await scheduler.finish(run.withFaults(() => runRecovery(run, false)));
  const reports = d1.all("SELECT 1 FROM findings WHERE kind = 'not-restored'");
  demand("salvage", reports.length > 0, "Recovery has not reported the piece that it could not read");
  checkSalvage(run, lastSeen);
  return true;
}
