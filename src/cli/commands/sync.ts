import { realpath } from "node:fs/promises";
import type { Command } from "commander";
import { forEachConcurrently } from "../../client/concurrency.ts";
import { usageError } from "../arguments.ts";
import type { Context } from "../context.ts";
import { isCurrent } from "../transfer/compare.ts";
import { NEEDS_A_BUCKET } from "../transfer/copy.ts";
import { addFilterOptions, type TreeFilter } from "../transfer/filter.ts";
import { type Entry, isFolderMarker, isMissing, listFolder } from "../transfer/listing.ts";
import { liesWithin, nameOf, type Place, parsePlace } from "../transfer/location.ts";
import {
  type AttributeFlags,
  addAttributeOptions,
  addTransferOptions,
  type TransferFlags,
} from "../transfer/options.ts";
import { copyAll, deleteLocal, deleteRemote, type Job, planFolder, startJob } from "../transfer/run.ts";

interface SyncFlags extends TransferFlags, AttributeFlags {
  delete?: boolean;
  sizeOnly?: boolean;
}

/** One file can have two names: through a link to a folder, or where letter case does not count. */
async function otherFiles(files: string[], wanted: string[]): Promise<string[]> {
  const resolve = (file: string): Promise<string> => realpath(file).catch(() => file);
  const kept = new Set(await Promise.all(wanted.map(resolve)));
  const resolved = await Promise.all(files.map(resolve));
  return files.filter((file, index) => !kept.has(resolved[index] ?? file));
}

async function deleteSurplus(job: Job, to: Place, surplus: Place[], wanted: Place[]): Promise<void> {
  // A file that could not be read would look like one that is gone.
  if (job.context.failed) return job.context.warn("Nothing was deleted, because of the failures above.");
  if (to.kind === "local") return deleteLocal(job, await otherFiles(surplus.map(nameOf), wanted.map(nameOf)));
  return deleteRemote(
    job,
    to.bucket,
    surplus.filter((place) => place.kind === "s3"),
  );
}

async function sync(job: Job, from: Place, to: Place, flags: SyncFlags, filter: TreeFilter): Promise<void> {
  const { context, client } = job;
  const { entries, unseen } = await listFolder(job, from, filter, "source");
  const pairs = planFolder(job, entries, to);
  const present = (await listFolder(job, to, filter, "target")).entries;
  const wouldEmpty = flags.delete && entries.length === 0 && present.length > 0;
  if (wouldEmpty && from.kind === "s3" && (await isMissing(client, from)))
    throw usageError(`There is no folder ${nameOf(from)}, so --delete would empty ${nameOf(to)}.`);
  const surplus = new Map<string, Entry>(present.map((entry) => [nameOf(entry.place), entry]));

  const unchanged = new Set<Entry>();
  await forEachConcurrently(pairs, flags.concurrency, async ({ entry, to: target }) => {
    const existing = surplus.get(nameOf(target));
    surplus.delete(nameOf(target));
    if (existing?.size !== entry.size) return;
    // What cannot be compared is copied, and the copy reports any lasting fault.
    if (flags.sizeOnly || (await isCurrent(client, entry, existing).catch(() => false))) unchanged.add(entry);
  });
  context.terminal.signal.throwIfAborted();

  const changed = pairs.filter(({ entry }) => !unchanged.has(entry));
  await copyAll(
    job,
    changed.map(({ entry, to }) => ({ from: entry.place, to, size: entry.size })),
    flags,
  );
  const gone = [...surplus.values()]
    .filter((entry) => !isFolderMarker(entry) && !unseen.some((name) => entry.name.startsWith(`${name}/`)))
    .map(({ place }) => place);
  const wanted = pairs.map((pair) => pair.to);
  if (flags.delete && gone.length > 0) await deleteSurplus(job, to, gone, wanted);
  job.journal.finish({ unchanged: unchanged.size });
}

export function addSync(program: Command, context: Context): void {
  const command = program
    .command("sync")
    .description("copy what is new or changed from one folder to another")
    .argument("<source>", "a folder or s3://bucket/prefix")
    .argument("<target>", "a folder or s3://bucket/prefix")
    .option("--delete", "delete from the target what the source does not have")
    .option("--size-only", "take files of the same size for equal without reading them");
  const filter = addFilterOptions(command);
  addTransferOptions(command);
  addAttributeOptions(command);
  command.action(async (source: string, target: string, flags: SyncFlags) => {
    const [from, to] = [parsePlace(source), parsePlace(target)];
    if (from.kind !== "s3" && to.kind !== "s3") throw usageError(NEEDS_A_BUCKET);
    if (flags.delete && from.kind === "s3" && to.kind === "s3" && liesWithin(from, to)) {
      throw usageError("The source lies within the target, so --delete would delete it.");
    }
    await sync(await startJob(context, flags), from, to, flags, filter);
  });
}
