// `varve migrate`: copies a folder from another S3 server, rebuilding DeltaGlider's deltas on the way. It
// keeps no state: a second run skips the objects that the target already holds.

import path from "node:path";
import type { Command } from "commander";
import { forEachConcurrently } from "../../client/concurrency.ts";
import {
  type Client,
  createBucket,
  getObjectInfo,
  headObject,
  isClientError,
  upload,
} from "../../client/index.ts";
import { partSizeFor } from "../../client/upload.ts";
import { usageError } from "../arguments.ts";
import { connectToSource, type SourceFlags } from "../connection/connect.ts";
import type { Context } from "../context.ts";
import { type SourceObject, takeInventory } from "../migrate/inventory.ts";
import { ORIGINAL_SHA256, type ReadOptions, SourceReader } from "../migrate/source.ts";
import { counted, formatBytes, sumOf } from "../output/format.ts";
import { etagsMatch } from "../transfer/compare.ts";
import { addFilterOptions, type Patterns } from "../transfer/filter.ts";
import { type Entry, listRemote } from "../transfer/listing.ts";
import { folderPrefix, liesWithin, nameOf, parseRemote, type Remote } from "../transfer/location.ts";
import { addTransferOptions, type TransferFlags } from "../transfer/options.ts";
import { type Job, runTasks, startJob, type Task } from "../transfer/run.ts";
import type { Step } from "../transfer/step-log.ts";

interface MigrateFlags extends TransferFlags, SourceFlags, ReadOptions {
  preservePrefix: boolean;
  overwrite?: boolean;
  yes?: boolean;
}

const EXAMPLE = `
The source's keys come from --source-profile, or from SOURCE_ACCESS_KEY_ID and
SOURCE_SECRET_ACCESS_KEY. To resume, run the same command again.

Example:
  varve migrate s3://old-releases s3://releases --source-profile aws \\
    --source-endpoint-url https://s3.eu-west-1.amazonaws.com`;

const WRITTEN_LATER =
  "The target holds other bytes, which were written later. Pass --overwrite to replace them.";

function stepOf(object: SourceObject, to: Remote): Step {
  return {
    action: "migrate",
    source: nameOf(object.place),
    target: nameOf(to) + object.name,
    size: object.size,
  };
}

function targetFolder(from: Remote, to: Remote, { preservePrefix }: MigrateFlags): Remote {
  const lastFolder = preservePrefix ? path.posix.basename(from.key) : "";
  return { ...to, key: folderPrefix(to) + (lastFolder && `${lastFolder}/`) };
}

/** Whether `existing` holds this object already: by digest where both sides have one, else by size and time. */
async function isMigrated(
  client: Client,
  object: SourceObject,
  existing: Entry<Remote> | undefined,
): Promise<boolean> {
  if (!existing) return false;
  const [sameSize, isLater] = [existing.size === object.size, existing.modified >= object.modified];
  if (!object.delta) return sameSize && (etagsMatch(object.etag, existing.etag) ?? isLater);
  const { sha256 } = await getObjectInfo(client, existing.place);
  if (sha256 === null ? sameSize && isLater : sha256 === object.delta.sha256) return true;
  const original = (await headObject(client, existing.place)).attributes.metadata[ORIGINAL_SHA256];
  return original !== undefined && original === object.delta.sha256;
}

/** Null if the bucket does not exist yet. */
async function listTarget(client: Client, to: Remote): Promise<Map<string, Entry<Remote>> | null> {
  try {
    return new Map((await listRemote(client, to, () => true)).map((entry) => [entry.name, entry]));
  } catch (error) {
    if (isClientError(error, "NoSuchBucket")) return null;
    throw error;
  }
}

function migrateTask(
  { context, client }: Job,
  reader: SourceReader,
  object: SourceObject,
  folder: Remote,
  flags: MigrateFlags,
): Task {
  const [to, step] = [{ ...folder, key: folder.key + object.name }, stepOf(object, folder)];
  const write: Task["write"] = ({ packing, maxRatio, partSize, onProgress }) =>
    reader.read(
      object,
      async ({ chunks, attributes, verified, recompressed }) => {
        if (!verified)
          context.warn(`${step.source} has no digest at its source, so only its length is checked.`);
        const settings = { packing, maxRatio, partSize: partSizeFor(object.size, partSize), onProgress };
        const written = await upload(client, to, chunks, { ...attributes, ...settings });
        step.recompressed = recompressed;
        return written;
      },
      flags,
    );
  return { step, to, write };
}

async function migrate(
  context: Context,
  from: Remote,
  destination: Remote,
  flags: MigrateFlags,
  patterns: Patterns,
): Promise<void> {
  const job = await startJob(context, flags);
  const source = (await connectToSource({ ...context.options, ...flags }, context.terminal)) ?? job.client;
  const to = targetFolder(from, destination, flags);
  if (source.endpoint === job.client.endpoint && liesWithin(to, from)) {
    throw usageError(
      `${nameOf(to)} lies within the source. If the source is on another server, pass --source-endpoint-url.`,
    );
  }

  const { objects, isDeltaGlider } = await takeInventory(source, from, patterns.below(from, to));
  const present = await listTarget(job.client, to);
  const migrated = new Set<SourceObject>();
  await forEachConcurrently(objects, flags.concurrency, async (object) => {
    if (await isMigrated(job.client, object, present?.get(object.name))) migrated.add(object);
  });
  const remaining: SourceObject[] = [];
  for (const object of objects.filter((other) => !migrated.has(other))) {
    const existing = present?.get(object.name);
    // A last run after the move must not undo what clients have written to Varve since.
    if (existing && existing.modified > object.modified && !flags.overwrite)
      job.log.failed(stepOf(object, to), WRITTEN_LATER);
    else remaining.push(object);
  }

  const work = `${counted(remaining.length, "object")} (${formatBytes(sumOf(remaining, ({ size }) => size))})`;
  if (!flags.quiet) {
    if (isDeltaGlider)
      context.say(`${nameOf(from)} was written by DeltaGlider. Its objects are rebuilt and checked.`);
    context.say(`${work} to migrate to ${nameOf(to)}; ${migrated.size} already there.`);
  }
  if (remaining.length > 0 && !flags.dryrun) {
    if (!flags.yes) await context.confirm(`Migrate ${work}?`);
    if (!present) await createBucket(job.client, to.bucket);
  }
  await SourceReader.use(source, context.terminal, remaining, (reader) =>
    runTasks(job, [remaining.map((object) => migrateTask(job, reader, object, to, flags))], flags),
  );
  const recompressed = job.log.steps.filter((step) => step.recompressed).length;
  if (recompressed > 0 && !flags.quiet)
    context.say(
      `${counted(recompressed, "object")} recompressed. Old checksums and signatures of those no longer match.`,
    );
  job.log.finish({ unchanged: migrated.size, deltaglider: isDeltaGlider, recompressed });
}

export function addMigrate(program: Command, context: Context): void {
  const command = program
    .command("migrate")
    .description("copy a bucket from any S3 server, or from DeltaGlider, into Varve")
    .argument("<source>", "s3://bucket/prefix")
    .argument("<target>", "s3://bucket/prefix; the bucket is made if it is missing")
    .option("--source-endpoint-url <url>", "where the source is; otherwise where the target is")
    .option("--source-profile <name>", "an AWS profile for the source")
    .option("--source-region <name>", "the source's region")
    .option("--no-source-sign-request", "read a public source without credentials")
    .option("--no-preserve-prefix", "leave the source's last folder out of the new keys")
    .option("--overwrite", "replace objects that differ even if they are newer than their source")
    .option(
      "--recompress",
      "take archives that DeltaGlider unpacked: the same content in other compressed bytes",
    )
    .option("-y, --yes", "do not ask first")
    .addHelpText("after", EXAMPLE);
  const patterns = addFilterOptions(command);
  addTransferOptions(command);
  command.action((source: string, target: string, flags: MigrateFlags) =>
    migrate(context, parseRemote(source), parseRemote(target), flags, patterns),
  );
}
