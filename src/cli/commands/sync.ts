import type { Command } from "commander";
import { forEachConcurrently } from "../../client/concurrency.ts";
import { usageError } from "../arguments.ts";
import type { Context } from "../context.ts";
import { isCurrent } from "../transfer/compare.ts";
import { NEEDS_A_BUCKET } from "../transfer/copy.ts";
import { addFilterOptions, type Filter } from "../transfer/filter.ts";
import { type Entry, isFolderMarker, listLocal, listRemote } from "../transfer/listing.ts";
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

async function deleteSurplus(job: Job, to: Place, surplus: Entry[]): Promise<void> {
  // A file that could not be read would look like one that is gone.
  if (job.context.failed) return job.context.warn("Nothing was deleted, because of the failures above.");
  const places = surplus.filter((entry) => !isFolderMarker(entry)).map(({ place }) => place);
  if (to.kind === "local") return deleteLocal(job, places.map(nameOf));
  return deleteRemote(
    job,
    to.bucket,
    places.filter((place) => place.kind === "s3"),
  );
}

async function sync(job: Job, from: Place, to: Place, flags: SyncFlags, filter: Filter): Promise<void> {
  const { context, client } = job;
  const pairs = await planFolder(job, from, to, filter);
  const present =
    to.kind === "s3" ? await listRemote(client, to, filter) : await listLocal(context, to, filter, "target");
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
  if (flags.delete && surplus.size > 0) await deleteSurplus(job, to, [...surplus.values()]);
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
