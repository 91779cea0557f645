// A move is a copy and then a deletion. The source is deleted only once its copy is whole and checked, and
// only if it is still what was copied. Whatever fails, at least one of the two is left.

import type { BigIntStats } from "node:fs";
import { lstat, open, realpath, rm, stat } from "node:fs/promises";
import path from "node:path";
import { deleteObject, headObject, isClientError, type Written } from "../../client/index.ts";
import { messageOf, VarveError } from "../../core/errors.ts";
import { unlessMissing } from "../../local/files.ts";
import { usageError } from "../arguments.ts";
import { type CopySettings, copy, type Transfer } from "./copy.ts";
import { foldersBetween, type Local, nameOf, type Remote } from "./location.ts";
import { refuseOverlap } from "./plan.ts";
import { copyTask, type Job, stepOf, type Task } from "./run.ts";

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
  // A writer can set the first time back, but not the second. That one also moves when a hard link goes.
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

async function moveObject(
  job: Job,
  from: Remote,
  transfer: Transfer,
  settings: CopySettings,
): Promise<Written> {
  const { client, context } = job;
  const { to } = transfer;
  if (
    to.kind === "local" &&
    (await unlessMissing(stat(to.path)))?.isFile() === false &&
    to.within === undefined
  )
    throw usageError(`${to.path} is not a regular file, so it would not keep the object.`);
  const sourceEtag = to.kind === "s3" ? (transfer.etag ?? (await headObject(client, from)).etag) : undefined;
  const written = await copy(client, context.terminal, transfer, { ...settings, sourceEtag });
  // Windows and some network disks cannot flush a folder.
  if (to.kind === "local") await flushFolderOf(to.path).catch(() => undefined);
  await deleteSource(() =>
    deleteObject(client, from, { ifMatch: sourceEtag ?? written.etag }).catch((error: unknown) => {
      // So it is when the first answer was lost and the request was repeated.
      if (!isClientError(error, "NoSuchKey")) throw error;
    }),
  );
  return written;
}

function moveTask(job: Job, transfer: Transfer): Task {
  const { from, to } = transfer;
  return {
    step: { ...stepOf(transfer), action: "move", size: transfer.size },
    to,
    write(settings): Promise<Written> {
      if (from.kind === "stream") throw usageError("Standard input cannot be moved. Use cp.");
      return from.kind === "s3"
        ? moveObject(job, from, transfer, settings)
        : moveFile(job, from, transfer, settings);
    },
  };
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

/** The tasks in two rounds. Links go first, while the files that they lead to are still there. */
export async function planMoves(job: Job, transfers: Transfer[]): Promise<Task[][]> {
  const still = transfers.find(({ from, to }) => nameOf(from) === nameOf(to));
  if (still) throw usageError(`${nameOf(still.from)} cannot be moved onto itself.`);
  refuseOverlap(transfers);
  const linked: Task[] = [];
  const plain: Task[] = [];
  for (const transfer of transfers) {
    const { from } = transfer;
    if (from.kind === "local" && (await isBehindLink(from))) {
      job.context.warn(`${from.path} is only copied: it lies behind a link to a folder.`);
      linked.push(copyTask(job, transfer));
    } else
      (from.kind === "local" && (await isLink(from.path)) ? linked : plain).push(moveTask(job, transfer));
  }
  return [linked, plain];
}
