import type { Command } from "commander";
import { usageError } from "../arguments.ts";
import type { Context } from "../context.ts";
import { findClashes } from "../transfer/clashes.ts";
import { addFilterOptions } from "../transfer/filter.ts";
import { parseRoutes } from "../transfer/location.ts";
import { planMoves } from "../transfer/move.ts";
import {
  type AttributeFlags,
  addAttributeOptions,
  addTransferOptions,
  type TransferFlags,
} from "../transfer/options.ts";
import { planRequest } from "../transfer/plan.ts";
import { reportClashes, runTasks, startJob } from "../transfer/run.ts";

interface MvFlags extends TransferFlags, AttributeFlags {
  recursive?: boolean;
}

const EXAMPLES = `
Each source is deleted once its copy is whole, unless it changed meanwhile.

Examples:
  varve mv s3://releases/rc/app.zip s3://releases/stable/
  varve mv -r logs s3://archive/logs --exclude "*.current"`;

export function addMv(program: Command, context: Context): void {
  const command = program
    .command("mv")
    .description("move or rename files and objects")
    .usage("[options] <source...> <target>")
    .argument("<paths...>", "each a path or s3://bucket/key")
    .option("-r, --recursive", "move everything in a folder")
    .addHelpText("after", EXAMPLES);
  const patterns = addFilterOptions(command);
  addTransferOptions(command);
  addAttributeOptions(command);
  command.action(async (paths: string[], flags: MvFlags) => {
    const { sources, to } = parseRoutes(paths);
    if ([...sources, to].some(({ kind }) => kind === "stream"))
      throw usageError("mv cannot use standard input or output. Use cp.");
    const job = await startJob(context, flags);
    const { ready, clashes } = await findClashes(
      await planRequest(job, { sources, to, patterns, recursive: flags.recursive }),
    );
    reportClashes(job, clashes);
    await runTasks(job, await planMoves(job, ready), flags);
    job.log.finish();
  });
}
