import { type Command, Option } from "commander";
import { type BucketSettings, changeBucketSettings, getBucketSettings } from "../../client/index.ts";
import { describeEncryption } from "../../contract/storage.ts";
import { byteCount, ratio, usageError } from "../arguments.ts";
import type { Context } from "../context.ts";
import { formatBytes, table } from "../output/format.ts";
import { folderPrefix, parseBucket, parseRemote } from "../transfer/location.ts";

interface BucketFlags {
  packing?: "on" | "off";
  /** False for --no-max-ratio, and likewise below. */
  maxRatio?: number | false;
  quota?: number | false;
}

const WHOLE_BUCKET = "/";

function showPublic(context: Context, { bucket, public_prefixes }: BucketSettings): void {
  const places = public_prefixes.map((prefix) => `s3://${bucket}/${prefix === WHOLE_BUCKET ? "" : prefix}`);
  context.answer(
    { bucket, public_prefixes },
    ...(places.length > 0 ? places : [`Nothing in ${bucket} is under a public prefix.`]),
  );
}

async function changePublic(context: Context, location: string, open: boolean): Promise<void> {
  const remote = parseRemote(location);
  const prefix = folderPrefix(remote) || WHOLE_BUCKET;
  const client = await context.connect();
  const { public_prefixes: before } = await getBucketSettings(client, remote.bucket);
  if (!open && !before.includes(prefix)) {
    throw usageError(
      `${prefix} is not one of the bucket's public prefixes (${before.join(", ") || "it has none"}).`,
    );
  }
  const after = [...before.filter((other) => other !== prefix), ...(open ? [prefix] : [])];
  showPublic(context, await changeBucketSettings(client, remote.bucket, { public_prefixes: after }));
}

export function addPublic(admin: Command, context: Context): void {
  const prefixes = admin.command("public").description("folders that anyone may read and list");
  prefixes
    .command("list <bucket>")
    .description("list a bucket's public folders")
    .action(async (bucket: string) =>
      showPublic(context, await getBucketSettings(await context.connect(), parseBucket(bucket))),
    );
  prefixes
    .command("add <folder>")
    .description("open s3://bucket/prefix, or a whole bucket")
    .action((folder: string) => changePublic(context, folder, true));
  prefixes
    .command("remove <folder>")
    .description("close it again")
    .action((folder: string) => changePublic(context, folder, false));
}

export function addBucket(admin: Command, context: Context): void {
  admin
    .command("bucket <bucket>")
    .description("show or change a bucket's packing and quota")
    .addOption(new Option("--packing <state>", "whether new objects are packed").choices(["on", "off"]))
    .option("--max-ratio <ratio>", "keep a delta only up to this share of the original", ratio)
    .option("--no-max-ratio", "use the deployment's")
    .option("--quota <size>", "limit the original size of all versions together", byteCount)
    .option("--no-quota", "lift the limit")
    .action(async (location: string, flags: BucketFlags) => {
      const [client, bucket] = [await context.connect(), parseBucket(location)];
      const settings =
        Object.keys(flags).length === 0
          ? await getBucketSettings(client, bucket)
          : await changeBucketSettings(client, bucket, {
              packing: flags.packing && flags.packing === "on",
              max_ratio: flags.maxRatio === false ? null : flags.maxRatio,
              quota_bytes: flags.quota === false ? null : flags.quota,
            });
      context.answer(
        settings,
        ...table([
          ["Bucket:", `${settings.bucket} (owned by ${settings.ownership.owner})`],
          ["Packing:", settings.packing ? "on" : "off"],
          ["Max ratio:", String(settings.max_ratio ?? `${settings.default_max_ratio} (default)`)],
          ["Quota:", settings.quota_bytes === null ? "none" : formatBytes(settings.quota_bytes)],
          ["Object ownership:", settings.object_ownership],
          ["Encryption:", describeEncryption(settings)],
        ]),
      );
    });
}
