import type { Command } from "commander";
import { forEachConcurrently } from "../../client/concurrency.ts";
import { usageError } from "../arguments.ts";
import type { Context } from "../context.ts";
import { type Clash, type ClashReport, findClashes } from "../transfer/clashes.ts";
import { isCurrent } from "../transfer/compare.ts";
import { removeEmptyTree, SavedFiles } from "../transfer/disk.ts";
import { addFilterOptions, type TreeFilter } from "../transfer/filter.ts";
import { type Entry, isMissing, listFolder } from "../transfer/listing.ts";
import { liesWithin, NEEDS_A_BUCKET, nameOf, type Place, parsePlace } from "../transfer/location.ts";
import {
  type AttributeFlags,
  addAttributeOptions,
  addTransferOptions,
  type TransferFlags,
} from "../transfer/options.ts";
import { type EntryTransfer, planFolder, refuseOverwrittenSource } from "../transfer/plan.ts";
import { copyAll, type Job, reportClashes, startJob } from "../transfer/run.ts";
import { deleteSurplus, surplusOf } from "../transfer/surplus.ts";

interface SyncFlags extends TransferFlags, AttributeFlags {
  delete?: boolean;
  sizeOnly?: boolean;
}

/** Leaves out the transfers whose target is up to date, and notes those files in `saved`. */
async function changedAmong(
  { client, context }: Job,
  transfers: EntryTransfer[],
  present: Entry[],
  flags: SyncFlags,
  saved: SavedFiles,
): Promise<EntryTransfer[]> {
  const byName = new Map(present.map((entry) => [nameOf(entry.place), entry]));
  const unchanged = new Set<Entry>();
  await forEachConcurrently(transfers, flags.concurrency, async ({ entry, to }) => {
    const existing = byName.get(nameOf(to));
    if (existing?.size !== entry.size) return;
    // If the comparison fails the file is copied, and the copy reports the error if it persists.
    if (!flags.sizeOnly && !(await isCurrent(client, entry, existing).catch(() => false))) return;
    unchanged.add(entry);
    if (to.kind === "local") await saved.keep(to.path, entry.etag);
  });
  context.terminal.signal.throwIfAborted();
  return transfers.filter(({ entry }) => !unchanged.has(entry));
}

/** Finds which clashes the deletion of the files in `deleted` has cleared. */
async function afterDeletion({ log }: Job, clashes: Clash[], deleted: string[]): Promise<ClashReport> {
  if (log.isDryRun) {
    const gone = new Set(deleted);
    const isCleared = ({ obstacle, path }: Clash): boolean => obstacle === "folder" || gone.has(path);
    return {
      ready: clashes.filter(isCleared).map(({ transfer }) => transfer),
      clashes: clashes.filter((clash) => !isCleared(clash)),
    };
  }
  // A folder that still holds something, such as an excluded file, stays and is reported as a clash.
  for (const { obstacle, path } of clashes)
    if (obstacle === "folder") await removeEmptyTree(path).catch(() => undefined);
  const outlastsDeletion = ({ obstacle }: Clash): boolean => obstacle === "wanted folder";
  const again = await findClashes(
    clashes.flatMap((clash) => (outlastsDeletion(clash) ? [] : clash.transfer)),
  );
  return { ready: again.ready, clashes: [...clashes.filter(outlastsDeletion), ...again.clashes] };
}

async function sync(job: Job, from: Place, to: Place, flags: SyncFlags, filter: TreeFilter): Promise<void> {
  // 1. What each side holds.
  const source = await listFolder(job, from, filter, "source");
  const transfers = planFolder(job, source.entries, to);
  refuseOverwrittenSource(from, to, transfers);
  const present = (await listFolder(job, to, filter, "target")).entries;
  const wouldEmpty = flags.delete && source.entries.length === 0 && present.length > 0;
  if (wouldEmpty && from.kind === "s3" && (await isMissing(job.client, from)))
    throw usageError(`There is no folder ${nameOf(from)}, so --delete would empty ${nameOf(to)}.`);

  // 2. The copies that nothing is in the way of.
  const saved = new SavedFiles();
  const changed = await changedAmong(job, transfers, present, flags, saved);
  const { ready, clashes } = await findClashes(changed, transfers);
  await copyAll(job, ready, flags, saved);

  // 3. The deletions, and the copies for which they made room.
  const wanted = transfers.map((transfer) => transfer.to);
  const deleted =
    flags.delete && (await deleteSurplus(job, { from, to }, surplusOf(present, wanted, source), wanted));
  const rest = deleted ? await afterDeletion(job, clashes, deleted) : { ready: [], clashes };
  await copyAll(job, rest.ready, { ...flags, wait: false }, saved);
  reportClashes(job, rest.clashes);
  job.log.finish({ unchanged: transfers.length - changed.length });
}

export function addSync(program: Command, context: Context): void {
  const command = program
    .command("sync")
    .description("copy what is new or changed from one folder to another")
    .argument("<source>", "a folder or s3://bucket/prefix")
    .argument("<target>", "a folder or s3://bucket/prefix")
    .option("--delete", "delete from the target what the source does not have")
    .option("--size-only", "take files of the same size for equal without reading them");
  const patterns = addFilterOptions(command);
  addTransferOptions(command);
  addAttributeOptions(command);
  command.action(async (source: string, target: string, flags: SyncFlags) => {
    const [from, to] = [parsePlace(source), parsePlace(target)];
    if (from.kind !== "s3" && to.kind !== "s3") throw usageError(NEEDS_A_BUCKET);
    if (flags.delete && from.kind === "s3" && to.kind === "s3" && liesWithin(from, to)) {
      throw usageError("The source lies within the target, so --delete would delete it.");
    }
    context.warn(...patterns.unreachableWarnings(from, to));
    await sync(await startJob(context, flags), from, to, flags, patterns.below(from, to));
  });
}
