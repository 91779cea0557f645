import type { Command } from "commander";
import { partSizeFor } from "../../client/upload.ts";
import { byteCount, notEmpty, usageError } from "../arguments.ts";
import type { Context } from "../context.ts";
import { findClashes } from "../transfer/clashes.ts";
import { addFilterOptions } from "../transfer/filter.ts";
import { parseRoutes } from "../transfer/location.ts";
import {
  type AttributeFlags,
  addAttributeOptions,
  addTransferOptions,
  type TransferFlags,
} from "../transfer/options.ts";
import { planRequest } from "../transfer/plan.ts";
import { copyAll, reportClashes, startJob } from "../transfer/run.ts";

interface CpFlags extends TransferFlags, AttributeFlags {
  recursive?: boolean;
  versionId?: string;
  expectedSize?: number;
}

const EXAMPLES = `
Examples:
  varve cp app-1.2.zip s3://releases/app/ --wait
  varve cp s3://releases/app/app-1.2.zip .
  varve cp *.deb *.rpm s3://releases/linux/
  varve cp -r dist s3://releases/site --exclude "*.map"
  pg_dump shop | varve cp - s3://backups/shop.sql`;

export function addCp(program: Command, context: Context): void {
  const command = program
    .command("cp")
    .description("copy files and objects")
    .usage("[options] <source...> <target>")
    .argument("<paths...>", "each a path, s3://bucket/key, or - for standard input or output")
    .option("-r, --recursive", "copy everything in a folder")
    .option("--version-id <id>", "copy this version of the source", notEmpty)
    .option("--expected-size <size>", "roughly how long standard input is; needed above 78 GiB", byteCount)
    .addHelpText("after", EXAMPLES);
  const patterns = addFilterOptions(command);
  addTransferOptions(command);
  addAttributeOptions(command);
  command.action(async (paths: string[], flags: CpFlags) => {
    const { sources, to } = parseRoutes(paths);
    const [from] = sources;
    if (flags.versionId && (from?.kind !== "s3" || sources.length > 1 || flags.recursive))
      throw usageError("--version-id needs one object as the source.");
    if (from?.kind === "s3") from.versionId = flags.versionId;
    // Standard output then carries the object and nothing else.
    const silent = to.kind === "stream" && !flags.dryrun;
    const job = await startJob(context, { ...flags, quiet: flags.quiet || silent });
    const { ready, clashes } = await findClashes(
      await planRequest(job, { sources, to, patterns, recursive: flags.recursive }),
    );
    if (from?.kind === "stream" && ready[0]) ready[0].size = flags.expectedSize ?? 0;
    reportClashes(job, clashes);
    await copyAll(job, ready, {
      ...flags,
      partSize: partSizeFor(flags.expectedSize, flags.partSize),
      progress: flags.progress && !silent,
      wait: flags.wait && !silent,
    });
    if (!silent) job.log.finish();
  });
}
