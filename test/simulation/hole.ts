// D1 is lost, and so is a piece of the journal that no snapshot covers. Recovery has to report that, get
// everything else exactly right, and salvage the bytes of what the piece held without taking a real key.

import { type Change, pieceKey } from "../../src/worker/store/archive/pieces.ts";
import { demand, demandNone } from "./checks.ts";
import { harm, snapshotsOf } from "./damage.ts";
import { runRecovery, writeLast } from "./drill.ts";
import type { Exemption, Fact, Facts } from "./facts.ts";
import { changesIn } from "./forms.ts";
import type { Run } from "./run.ts";
import type { World } from "./world.ts";

function isSalvaged({ key }: Fact<"version">) {
  return key.includes(".recovered-");
}

const OF_OBJECTS = ["versions", "contents", "retirements", "uploads", "parts", "garbage"];

type ContentOf = ReturnType<typeof contentsOfVersions>;

function newContentsIn(changes: Change[]) {
  return changes.filter(({ table, op }) => table === "contents" && op === "insert").map(({ row }) => row.id);
}

/** Destroys the only record of some changes to objects, if there is such a piece. Gives those changes. */
function damageNeededPiece(world: World) {
  const { r2, dice } = world;
  const { complete, running } = snapshotsOf(world);
  const candidates = r2
    .keys("journal/")
    .filter((key) => key > pieceKey((running ?? complete)?.piece ?? 0))
    .map((key) => ({ key, changes: changesIn(world, key) }))
    .filter(({ changes }) => changes.length > 0 && changes.every(({ table }) => OF_OBJECTS.includes(table)));
  if (candidates.length === 0) return undefined;
  // Most of them only repack or reencrypt, and leave nothing to salvage.
  const uploads = candidates.filter(({ changes }) => newContentsIn(changes).length > 0);
  const { key, changes } = dice.pick(uploads.length > 0 && dice.chance(0.75) ? uploads : candidates);
  harm(world, key);
  return changes;
}

/** The content of each version that has one, by the version's bucket, key and number. */
function contentsOfVersions({ d1 }: World) {
  const versions = d1.all<Pick<Fact<"version">, "bucket" | "key" | "seq"> & { id: string }>(
    "SELECT name AS bucket, key, seq, content_id AS id FROM versions JOIN buckets ON id = bucket_id",
  );
  return (version: Fact<"version">) =>
    versions.find(
      ({ bucket, key, seq }) => bucket === version.bucket && key === version.key && seq === version.seq,
    )?.id;
}

/** What recovery may get wrong without these changes: only the versions and uploads that they name. */
function exemptionFor(changes: Change[], lastSeen: Facts, contentOf: ContentOf): Exemption {
  const rowsOf = (...tables: string[]) => changes.filter(({ table }) => tables.includes(table));
  const versions = rowsOf("versions").map(({ row }) => `${row.key} ${row.seq}`);
  const uploads = rowsOf("uploads", "parts").map(({ row }) => row.upload_id ?? row.id);
  const newContents = newContentsIn(changes);
  return (fact) => {
    if (fact?.kind === "version")
      return (
        isSalvaged(fact) ||
        versions.includes(`${fact.key} ${fact.seq}`) ||
        newContents.includes(contentOf(fact))
      );
    if (fact?.kind === "bucket") return !lastSeen.like(fact);
    return fact !== undefined && "upload" in fact && uploads.includes(fact.upload);
  };
}

function checkSalvage({ world, model, workload, tally }: Run, lastSeen: Facts, contentOf: ContentOf) {
  const { facts } = model;
  const versions = facts.all("version");
  const guesses = versions.filter((version) => !isSalvaged(version) && !model.hasAccepted(version));
  demandNone("salvage", guesses, "A key has a version that it never had");

  const revived = facts.all("bucket").filter((bucket) => !lastSeen.like(bucket));
  const needless = revived.filter(({ bucket }) => !facts.all("version", { bucket }).some(isSalvaged));
  demandNone("salvage", needless, "A deleted bucket has come back with nothing salvaged in it");

  // Parts cannot say that their upload was completed, so they may be open again, or salvaged with a stray one.
  const keepsParts = (id = "") =>
    facts.one("part", { upload: id }) ||
    world.d1.all("SELECT 1 FROM findings WHERE content_id = ?", id).length > 0;
  const gone = lastSeen
    .all("version")
    .filter(({ size, bucket, etag }) => size > 0 && !facts.one("version", { bucket, etag }))
    .filter((version) => !(workload.assembled.has(version.etag) && keepsParts(contentOf(version))));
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
  const contentOf = contentsOfVersions(world);
  const changes = damageNeededPiece(world);
  if (!changes) return false;
  timeline.empty();
  world.deploy(2);
  model.lose(exemptionFor(changes, lastSeen, contentOf));
  run.tally.losses++;
  run.tally.holes++;

  await scheduler.finish(run.withFaults(() => runRecovery(run, false)));
  const reports = d1.all("SELECT 1 FROM findings WHERE kind = 'not-restored'");
  demand("salvage", reports.length > 0, "Recovery has not reported the piece that it could not read");
  checkSalvage(run, lastSeen, contentOf);
  return true;
}
