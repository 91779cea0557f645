import type { Command } from "commander";
import {
  type BypassOptions,
  createBucket,
  deleteBucket,
  listVersionsPage,
  setVersioning,
  type VersionPage,
} from "../../client/index.ts";
import { allPages } from "../../client/pages.ts";
import type { Context } from "../context.ts";
import { BYPASS_OPTION } from "../lock-options.ts";
import { parseBucket } from "../transfer/location.ts";
import { deleteRemote, type Job, startJob } from "../transfer/run.ts";

export function addMb(program: Command, context: Context): void {
  program
    .command("mb")
    .description("make a bucket")
    .argument("<bucket>", "s3://bucket")
    .option("--versioning", "keep every version of each key")
    .option("--object-lock", "also let versions be locked; neither can be turned off")
    .action(async (location: string, flags: { versioning?: boolean; objectLock?: boolean }) => {
      const bucket = parseBucket(location);
      const client = await context.connect();
      await createBucket(client, bucket, flags);
      if (flags.versioning) await setVersioning(client, bucket, "Enabled");
      context.answer({ bucket }, `make_bucket: ${bucket}`);
    });
}

/** Deletes every version and delete marker. */
export async function emptyBucket(job: Job, bucket: string, options: BypassOptions = {}): Promise<void> {
  for await (const { versions } of allPages<VersionPage>((cursor) =>
    listVersionsPage(job.client, bucket, { cursor }),
  )) {
    await deleteRemote(
      job,
      bucket,
      versions.map(({ key, versionId }) => ({ kind: "s3", bucket, key, versionId })),
      options,
    );
  }
}

export function addRb(program: Command, context: Context): void {
  program
    .command("rb")
    .description("remove a bucket")
    .argument("<bucket>", "s3://bucket")
    .option("--force", "first delete all its objects, old versions included")
    .option(...BYPASS_OPTION)
    .action(async (location: string, flags: BypassOptions & { force?: boolean }) => {
      const bucket = parseBucket(location);
      const job = await startJob(context, {});
      if (flags.force) await emptyBucket(job, bucket, flags);
      await deleteBucket(job.client, bucket);
      context.answer({ bucket, deleted_objects: job.log.steps.length }, `remove_bucket: ${bucket}`);
    });
}
