import { stat } from "node:fs/promises";
import path from "node:path";
import type { Command } from "commander";
import { headObject } from "../../client/index.ts";
import { partSizeFor } from "../../client/upload.ts";
import { VarveError } from "../../core/errors.ts";
import { unlessMissing } from "../../local/files.ts";
import { byteCount, notEmpty, usageError } from "../arguments.ts";
import type { Context } from "../context.ts";
import { NEEDS_A_BUCKET } from "../transfer/copy.ts";
import { addFilterOptions, type Filter, type TreeFilter } from "../transfer/filter.ts";
import { listFolder } from "../transfer/listing.ts";
import { childOf, type Location, nameOf, parseLocation } from "../transfer/location.ts";
import {
  type AttributeFlags,
  addAttributeOptions,
  addTransferOptions,
  type TransferFlags,
} from "../transfer/options.ts";
import { copyAll, type Job, planFolder, startJob, type Transfer } from "../transfer/run.ts";

interface CpFlags extends TransferFlags, AttributeFlags {
  recursive?: boolean;
  versionId?: string;
  expectedSize?: number;
}

const EXAMPLES = `
Examples:
  varve cp app-1.2.zip s3://releases/app/ --wait
  varve cp s3://releases/app/app-1.2.zip .
  varve cp -r dist s3://releases/site --exclude "*.map"
  pg_dump shop | varve cp - s3://backups/shop.sql`;

async function isFolder(location: Location): Promise<boolean> {
  if (location.kind === "s3") return location.key === "" || location.key.endsWith("/");
  if (location.kind === "stream") return false;
  return (
    location.path.endsWith("/") ||
    location.path.endsWith(path.sep) ||
    (await unlessMissing(stat(location.path)))?.isDirectory() === true
  );
}

async function sizeOf({ client }: Job, from: Location, flags: CpFlags): Promise<number> {
  if (from.kind === "stream") return flags.expectedSize ?? 0;
  // A HEAD cannot say why it is refused, so the reason is left for the copy itself to give.
  if (from.kind === "s3") return (await headObject(client, from).catch(() => null))?.size ?? 0;
  const found = await unlessMissing(stat(from.path));
  if (!found) throw new VarveError("NotFound", `${from.path} does not exist.`);
  return found.size;
}

async function planOne(
  job: Job,
  from: Location,
  to: Location,
  flags: CpFlags,
  filter: Filter,
): Promise<Transfer[]> {
  if (await isFolder(from))
    throw usageError(`${nameOf(from)} is a folder. Pass --recursive to copy what it holds.`);
  const name = (from.kind === "local" ? path : path.posix).basename(nameOf(from));
  if (!filter(name)) return [];
  const size = await sizeOf(job, from, flags);
  if (to.kind === "stream" || !(await isFolder(to))) return [{ from, to, size }];
  if (from.kind === "stream") throw usageError("Standard input has no name. Give the whole key.");
  return [{ from, to: childOf(to, name), size }];
}

async function planMany(job: Job, from: Location, to: Location, filter: TreeFilter): Promise<Transfer[]> {
  if (from.kind === "stream" || to.kind === "stream") throw usageError("--recursive cannot be used with -.");
  const { entries } = await listFolder(job, from, filter, "source");
  return planFolder(job, entries, to).map(({ entry, to }) => ({ from: entry.place, to, size: entry.size }));
}

export function addCp(program: Command, context: Context): void {
  const command = program
    .command("cp")
    .description("copy files and objects")
    .argument("<source>", "a path, s3://bucket/key, or - for standard input")
    .argument("<target>", "a path, s3://bucket/key, or - for standard output")
    .option("-r, --recursive", "copy everything in a folder")
    .option("--version-id <id>", "copy this version of the source", notEmpty)
    .option("--expected-size <size>", "roughly how long standard input is; needed above 78 GiB", byteCount)
    .addHelpText("after", EXAMPLES);
  const filter = addFilterOptions(command);
  addTransferOptions(command);
  addAttributeOptions(command);
  command.action(async (source: string, target: string, flags: CpFlags) => {
    const [from, to] = [parseLocation(source), parseLocation(target)];
    if (from.kind !== "s3" && to.kind !== "s3") throw usageError(NEEDS_A_BUCKET);
    if (flags.versionId && (from.kind !== "s3" || flags.recursive))
      throw usageError("--version-id needs one object as the source.");
    if (from.kind === "s3") from.versionId = flags.versionId;
    // Standard output then carries the object and nothing else.
    const silent = to.kind === "stream" && !flags.dryrun;
    const job = await startJob(context, { ...flags, quiet: flags.quiet || silent });
    const transfers = await (flags.recursive
      ? planMany(job, from, to, filter)
      : planOne(job, from, to, flags, filter));
    await copyAll(job, transfers, {
      ...flags,
      partSize: partSizeFor(flags.expectedSize, flags.partSize),
      progress: flags.progress && !silent,
      wait: flags.wait && !silent,
    });
    if (!silent) job.journal.finish();
  });
}
