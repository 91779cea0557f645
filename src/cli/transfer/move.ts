// A move is a copy and then a deletion. The source is deleted only once its copy is whole and checked, and
// only if it is still what was copied. Whatever fails, at least one of the two is left.

import type { BigIntStats } from "node:fs";
import { lstat, open, realpath, rm, stat } from "node:fs/promises";
import path from "node:path";
import { deleteObject, headObject, isClientError, type Written } from "../../client/index.ts";
import { unlessMissing } from "../../local/files.ts";
import { messageOf, VarveError } from "../../shared/errors.ts";
import { usageError } from "../arguments.ts";
import { type CopySettings, copy, type Transfer } from "./copy.ts";
import { withoutLinks } from "./disk.ts";
import { foldersBetween, type Local, nameOf, type Remote } from "./location.ts";
import { refuseOverlap } from "./plan.ts";
import { copyTask, type Job, stepOf, type Task } from "./run.ts";

interface Copied {
  written: Written;
  sourceEtag: string;
}

const CHANGED = "It changed while it was copied.";

async function deleteSource(remove: () => Promise<void>): Promise<void> {
  await remove().catch((cause: unknown) => {
    const reason = isClientError(cause, "PreconditionFailed", "ConditionalRequestConflict")
      ? CHANGED
      : messageOf(cause);
    throw new VarveError("OperationAborted", `The copy was made, but the source was not deleted. ${reason}`, {
      cause,
    });
  });
}

function isUnchanged(before: BigIntStats, after: BigIntStats): boolean {
  // A writer can set mtime back, but not ctime. But ctime also changes when another hard link is removed, so
  // it is ignored for a file that has several.
  const sameTimes =
    before.mtimeNs === after.mtimeNs && (before.nlink > 1n || before.ctimeNs === after.ctimeNs);
  return sameTimes && before.ino === after.ino && before.size === after.size;
}

async function moveFile(job: Job, from: Local, transfer: Transfer, settings: CopySettings): Promise<Written> {
  const before = await stat(from.path, { bigint: true });
  if (!before.isFile()) throw usageError(`${from.path} is not a regular file. Use cp.`);
  const written = await copy(job.client, job.context.terminal, transfer, settings);
  await deleteSource(async () => {
    if (!isUnchanged(before, await stat(from.path, { bigint: true })))
      throw new VarveError("OperationAborted", CHANGED);
    await rm(from.path);
  });
  return written;
}

/** A file's bytes are flushed as it is saved, but its name survives a power cut only once its folder is. */
async function flushFolderOf(file: string): Promise<void> {
  const folder = await open(path.dirname(await realpath(file)));
  await folder.sync().finally(() => folder.close());
}

/** Copies an object, and gives the ETag of what was copied too. */
async function copyBeforeDeletion(
  { client, context }: Job,
  from: Remote,
  transfer: Transfer,
  settings: CopySettings,
): Promise<Copied> {
  const { to } = transfer;
  if (to.kind !== "local") {
    const sourceEtag = transfer.etag ?? (await headObject(client, from)).etag;
    return {
      written: await copy(client, context.terminal, transfer, { ...settings, sourceEtag }),
      sourceEtag,
    };
  }
  if (to.within === undefined && (await unlessMissing(stat(to.path)))?.isFile() === false)
    throw usageError(`${to.path} is not a regular file, so it would not keep the object.`);
  const written = await copy(client, context.terminal, transfer, settings);
  // Windows and some network disks cannot flush a folder.
  await flushFolderOf(to.path).catch(() => undefined);
  return { written, sourceEtag: written.etag };
}

async function deleteIfUnchanged({ client }: Job, object: Remote, etag: string): Promise<void> {
  try {
    // Some servers ignore If-Match on a deletion. Looking first leaves them a moment, not the whole copy.
    if ((await headObject(client, object)).etag !== etag) throw new VarveError("OperationAborted", CHANGED);
    await deleteObject(client, object, { ifMatch: etag });
  } catch (error) {
    // The key is gone if the deletion worked, its answer was lost, and the client repeated it.
    if (!isClientError(error, "NoSuchKey")) throw error;
  }
}

/**
 * The tasks for a group from `groupByTarget`. No source in the group is deleted until all of them are copied.
 */
function moveTasks(job: Job, group: Transfer[]): Task[] {
  const copies = new Map<Transfer, Promise<Copied>>();
  function copyOnce(from: Remote, transfer: Transfer, settings: CopySettings): Promise<Copied> {
    const copied = copies.get(transfer) ?? copyBeforeDeletion(job, from, transfer, settings);
    copies.set(transfer, copied);
    return copied;
  }
  return group.map((transfer) => ({
    step: { ...stepOf(transfer), action: "move", size: transfer.size },
    to: transfer.to,
    async write(settings): Promise<Written> {
      const { from } = transfer;
      if (from.kind === "stream") throw usageError("Standard input cannot be moved. Use cp.");
      if (from.kind === "local") return moveFile(job, from, transfer, settings);
      const { written, sourceEtag } = await copyOnce(from, transfer, settings);
      await deleteSource(async () => {
        for (const other of group)
          if (other.from.kind === "s3")
            await copyOnce(other.from, other, { ...settings, onProgress: undefined });
        await deleteIfUnchanged(job, from, sourceEtag);
      });
      return written;
    },
  }));
}

/**
 * Groups the transfers whose targets may be the same file, through a link or on a disk that ignores case.
 * Only one key of such a group can be saved. If that key were then deleted, running the command again would
 * save the other over the only copy.
 */
function groupByTarget(transfers: Transfer[]): Transfer[][] {
  const groups = new Map<string, Transfer[]>();
  for (const transfer of transfers) {
    const { to } = transfer;
    const name =
      to.kind === "local" ? withoutLinks(path.resolve(to.path)).normalize().toUpperCase() : nameOf(to);
    groups.set(name, [...(groups.get(name) ?? []), transfer]);
  }
  return [...groups.values()];
}

/** Whether the file was found by following a link to a folder. A source typed as `link/` is the folder itself. */
async function isBehindLink({ path: file, within }: Local): Promise<boolean> {
  if (within === undefined) return false;
  for (const folder of [within, ...foldersBetween(within, file)]) if (await isLink(folder)) return true;
  return false;
}

async function isLink(file: string): Promise<boolean> {
  return (await unlessMissing(lstat(file)))?.isSymbolicLink() === true;
}

async function reasonToKeep({ from, sharesTarget }: Transfer): Promise<string | null> {
  if (sharesTarget) return "another key would be saved as the same file";
  return from.kind === "local" && (await isBehindLink(from)) ? "it lies behind a link to a folder" : null;
}

/** The tasks in two rounds. Links go first, while the files that they lead to are still there. */
export async function planMoves(job: Job, transfers: Transfer[]): Promise<Task[][]> {
  const still = transfers.find(({ from, to }) => nameOf(from) === nameOf(to));
  if (still) throw usageError(`${nameOf(still.from)} cannot be moved onto itself.`);
  refuseOverlap(transfers);
  const first: Task[] = [];
  const plain: Transfer[] = [];
  for (const transfer of transfers) {
    const { from } = transfer;
    const reason = await reasonToKeep(transfer);
    if (reason) {
      job.context.warn(`${nameOf(from)} is only copied: ${reason}.`);
      first.push(copyTask(job, transfer));
    } else if (from.kind === "local" && (await isLink(from.path))) first.push(...moveTasks(job, [transfer]));
    else plain.push(transfer);
  }
  return [first, groupByTarget(plain).flatMap((group) => moveTasks(job, group))];
}
