import path from "node:path";
import { type Command, Option } from "commander";
import { notEmpty, usageError } from "../arguments.ts";
import type { Context } from "../context.ts";
import { addFilterOptions } from "../transfer/filter.ts";
import { listRemote } from "../transfer/listing.ts";
import { parsePlace } from "../transfer/location.ts";
import { addReportOptions, type ReportFlags } from "../transfer/options.ts";
import { deleteRemote, startJob } from "../transfer/run.ts";

interface RmFlags extends ReportFlags {
  recursive?: boolean;
  versionId?: string;
}

export function addRm(program: Command, context: Context): void {
  const command = program
    .command("rm")
    .description("delete objects")
    .argument("<location>", "s3://bucket/key")
    .option("-r, --recursive", "delete everything in a folder")
    .addOption(
      new Option("--version-id <id>", "delete this version for good")
        .argParser(notEmpty)
        .conflicts("recursive"),
    );
  const filter = addFilterOptions(command);
  addReportOptions(command);
  command.action(async (location: string, flags: RmFlags) => {
    const remote = parsePlace(location);
    // Without the scheme, a slip such as `varve rm -r build` would empty a bucket of that name.
    if (remote.kind !== "s3")
      throw usageError(`rm deletes objects only. Give s3://bucket/key, not "${location}".`);
    if (remote.key === "" && !flags.recursive)
      throw usageError("Give a key, or pass --recursive to empty the bucket.");
    const job = await startJob(context, flags);
    const objects = flags.recursive
      ? (await listRemote(job.client, remote, filter)).map(({ place }) => place)
      : [{ ...remote, versionId: flags.versionId }].filter(({ key }) => filter(path.posix.basename(key)));
    await deleteRemote(job, remote.bucket, objects);
    job.journal.finish();
  });
}
