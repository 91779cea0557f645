import { type Command, Option } from "commander";
import { type BypassOptions, headObject, isClientError } from "../../client/index.ts";
import { notEmpty, usageError } from "../arguments.ts";
import type { Context } from "../context.ts";
import { BYPASS_OPTION } from "../lock-options.ts";
import { addFilterOptions, type Patterns } from "../transfer/filter.ts";
import { isMissing, listRemote } from "../transfer/listing.ts";
import { baseNameOf, nameOf, parentOf, parsePlace, type Remote } from "../transfer/location.ts";
import { addReportOptions, type ReportFlags } from "../transfer/options.ts";
import { deleteRemote, type Job, startJob } from "../transfer/run.ts";

interface RmFlags extends ReportFlags, BypassOptions {
  recursive?: boolean;
  versionId?: string;
}

async function planFolder({ client, context }: Job, folder: Remote, patterns: Patterns): Promise<Remote[]> {
  context.warn(...patterns.unreachableWarnings(folder));
  const entries = await listRemote(client, folder, patterns.below(folder));
  if (entries.length === 0 && (await isMissing(client, folder)))
    context.warn(`Nothing was deleted: there is no folder ${nameOf(folder)}. For one object, leave out -r.`);
  return entries.map(({ place }) => place);
}

/**
 * The listing only serves a hint, so a denial is ignored. Any other failure may mean that this is no S3
 * server.
 */
function unlessDenied(error: unknown): null {
  if (!isClientError(error, "AccessDenied")) throw error;
  return null;
}

/**
 * S3 reports success for a key that does not exist, so this looks first, in order to warn. The exit code
 * stays 0.
 */
async function planObject({ client, context }: Job, object: Remote, patterns: Patterns): Promise<Remote[]> {
  if (!patterns.below(parentOf(object))(baseNameOf(object))) return [];
  const isAbsent = await headObject(client, object).then(
    () => false,
    (error: unknown) => isClientError(error, "NoSuchKey"),
  );
  if (!isAbsent) {
    if (object.key.endsWith("/"))
      context.warn(`${nameOf(object)} only marks a folder. Pass -r to delete what it holds.`);
    return [object];
  }
  const isFolder = (await isMissing(client, object).catch(unlessDenied)) === false;
  const what = object.versionId === undefined ? "object" : `version ${object.versionId} of`;
  const advice = isFolder ? " It is a folder: pass -r to delete what it holds." : "";
  context.warn(`Nothing was deleted: there is no ${what} ${nameOf(object)}.${advice}`);
  return [];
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
    )
    .option(...BYPASS_OPTION);
  const patterns = addFilterOptions(command);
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
      ? await planFolder(job, remote, patterns)
      : await planObject(job, { ...remote, versionId: flags.versionId }, patterns);
    await deleteRemote(job, remote.bucket, objects, flags);
    job.log.finish();
  });
}
