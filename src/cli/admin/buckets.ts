import { type Command, Option } from "commander";
import { changeBucketSettings, getBucketSettings } from "../../client/index.ts";
import { describeKeepRule } from "../../contract/expiry.ts";
import { describeEncryption } from "../../contract/storage.ts";
import { byteCount, ratio } from "../arguments.ts";
import type { Context } from "../context.ts";
import { formatBytes, table } from "../output/format.ts";
import { parseBucket } from "../transfer/location.ts";

interface BucketFlags {
  packing?: "on" | "off";
  /** False for --no-max-ratio, and likewise below. */
  maxRatio?: number | false;
  quota?: number | false;
}

export function addBucket(admin: Command, context: Context): void {
  admin
    .command("bucket <bucket>")
    .description("show or change a bucket's packing and quota")
    .addOption(
      new Option("--packing <state>", "whether new objects are stored as deltas or compressed").choices([
        "on",
        "off",
      ]),
    )
    .option("--max-ratio <ratio>", "keep a delta only up to this share of the original", ratio)
    .option("--no-max-ratio", "use the server's default ratio")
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
      context.printWarnings(settings.warnings);
      context.answer(
        settings,
        ...table([
          ["Bucket:", `${settings.bucket} (owned by ${settings.ownership.owner})`],
          ["Packing:", settings.packing ? "on" : "off"],
          ["Max ratio:", String(settings.max_ratio ?? `${settings.default_max_ratio} (default)`)],
          ["Quota:", settings.quota_bytes === null ? "none" : formatBytes(settings.quota_bytes)],
          // An older server has no such setting.
          ...(settings.keep_newest ?? []).map((rule) => ["Keeps:", describeKeepRule(rule)]),
          ["Object ownership:", settings.object_ownership],
          ["Encryption:", describeEncryption(settings)],
        ]),
      );
    });
}
