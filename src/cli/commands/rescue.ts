import { realpath, stat } from "node:fs/promises";
import path from "node:path";
import type { Command } from "commander";
import { unlessMissing } from "../../local/files.ts";
import type { Problem, Source } from "../../rescue/types.ts";
import { notEmpty, repeated, usageError, wholeNumber } from "../arguments.ts";
import type { Context } from "../context.ts";
import { gatherKeys } from "../rescue/keys.ts";
import { loadReader } from "../rescue/reader.ts";
import { describeSources, printReport } from "../rescue/report.ts";
import { Rescue } from "../rescue/run.ts";
import { bucketSource, folderSource } from "../rescue/sources.ts";
import { parsePlace, parseRemote } from "../transfer/location.ts";

interface RescueFlags {
  only?: string;
  versions?: boolean;
  check?: boolean;
  salvage?: boolean;
  keyFile?: string[];
  concurrency: number;
}

const CLOSING_HELP = `
An encrypted store takes its keys from VARVE_ENCRYPTION_KEY,
VARVE_OLD_ENCRYPTION_KEYS and --key-file. For s3://, the endpoint and the
credentials are R2's own, not Varve's.`;

/** With every link resolved, for a folder that may not exist yet, and with a closing separator. */
async function realFolder(folder: string): Promise<string> {
  const whole = path.resolve(folder);
  const found = await unlessMissing(realpath(whole));
  if (found === null && path.dirname(whole) === whole) return whole;
  return path.join(found ?? path.join(await realFolder(path.dirname(whole)), path.basename(whole)), path.sep);
}

async function checkTarget(target: string): Promise<void> {
  if (parsePlace(target).kind !== "local" || (await unlessMissing(stat(target)))?.isDirectory() === false) {
    throw usageError(`The target must be a folder on this machine, and ${target} is not.`);
  }
}

async function openSource(
  context: Context,
  text: string,
  target: string | undefined,
  report: (problem: Problem) => undefined,
): Promise<Source> {
  const place = parsePlace(text);
  if (place.kind === "s3") return bucketSource(await context.connect(), place);
  if (!(await unlessMissing(stat(text)))?.isDirectory()) throw usageError(`There is no folder ${text}.`);
  if (target !== undefined) {
    const [from, to] = [await realFolder(text), await realFolder(target)];
    if (from.startsWith(to) || to.startsWith(from)) {
      throw usageError("Neither the source nor the target may lie inside the other. Name another target.");
    }
  }
  return folderSource(text, context.terminal.signal, report);
}

async function rescue(
  context: Context,
  from: string,
  target: string | undefined,
  flags: RescueFlags,
): Promise<void> {
  const { versions: allVersions = false, salvage = false, check = false, concurrency } = flags;
  const wanted = flags.only === undefined ? null : parseRemote(flags.only);
  const only = wanted && { bucket: wanted.bucket, prefix: wanted.key };
  if (target !== undefined) await checkTarget(target);
  const keys = await gatherKeys(context.terminal.environment, flags.keyFile ?? []);
  const problems: Problem[] = [];
  const report = (problem: Problem): undefined => {
    context.fail(problem.name, problem.message);
    problems.push(problem);
  };
  const source = await openSource(context, from, target, report);

  const store = await (await loadReader()).openStore({ source, keys, only, allVersions, salvage });
  if (!context.options.json) context.warn(...describeSources(store));
  store.problems.forEach(report);
  if (only && problems.length === 0 && !store.buckets.includes(only.bucket)) {
    throw usageError(`The store has no bucket ${only.bucket}.`);
  }
  const results = await new Rescue(context, store, report).run({ target, check, concurrency });
  printReport(context, store, { target, allVersions }, { results, problems });
}

export function addRescue(program: Command, context: Context): void {
  program
    .command("rescue")
    .description("list or write out the objects in Varve's R2 bucket, with no Worker and no D1")
    .argument("<source>", "the R2 bucket as s3://name, or a folder with a copy of it")
    .argument("[target]", "the folder to write to; without one, objects are listed")
    .option("--only <bucket[/prefix]>", "one of Varve's buckets, or its keys with this prefix", notEmpty)
    .option("--versions", "older versions too")
    .option("--check", "when listing, read and check every byte")
    .option("--salvage", "also write out data that no record explains")
    .option("--key-file <file>", "a file with encryption keys; may be repeated", repeated)
    .option("--concurrency <count>", "objects at a time", wholeNumber(1, 64), 4)
    .addHelpText("after", CLOSING_HELP)
    .action((from: string, target: string | undefined, flags: RescueFlags) =>
      rescue(context, from, target, flags),
    );
}
