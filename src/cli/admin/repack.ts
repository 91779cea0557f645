import { type Command, Option } from "commander";
import { getRepackStatus, type RepackStatus, startRepack, waitUntilRepacked } from "../../client/index.ts";
import { usageError, wholeNumber } from "../arguments.ts";
import type { Context } from "../context.ts";
import { counted, formatBytes } from "../output/format.ts";
import { parseBucket } from "../transfer/location.ts";

/** Often enough to show life, and seldom enough for a log. */
const REPORT_EVERY_MS = 10_000;

interface RepackOptions {
  wait?: boolean;
  timeout?: number;
  status?: boolean;
  includeTurnedOff?: boolean;
}

function describeRepack(status: RepackStatus): string {
  const { bucket, started_at, running, searching, found, done } = status;
  if (started_at === null) return `${bucket} has not been repacked.`;
  if (searching)
    return `Repacking ${bucket} in the background: looking for whole objects, ${done} tried so far.`;
  if (running) return `Repacking ${bucket} in the background: ${done} of ${counted(found, "object")} tried.`;
  const [before, now] = [status.compressed_size_before, status.compressed_size].map((size) =>
    formatBytes(size),
  );
  return `Tried ${counted(found, "object")} again. ${bucket} took ${before} before, and takes ${now} now.`;
}

function reporter(context: Context): (status: RepackStatus) => void {
  let reportedAt = Date.now();
  return (status) => {
    if (!status.running || Date.now() - reportedAt < REPORT_EVERY_MS) return;
    reportedAt = Date.now();
    if (!context.options.json) context.warn(describeRepack(status));
  };
}

export function addRepack(admin: Command, context: Context): void {
  admin
    .command("repack <bucket>")
    .description("try again to store whole objects as deltas, in the background")
    .option("--wait", "wait until it has ended")
    .option(
      "--timeout <seconds>",
      "with --wait, give up after this long and exit with 1",
      wholeNumber(0, 2 ** 31),
    )
    .addOption(
      new Option("--status", "start nothing, and show how far the last one has come").conflicts(
        "includeTurnedOff",
      ),
    )
    .option("--include-turned-off", "pack even what was uploaded with packing turned off")
    .action(async (location: string, options: RepackOptions) => {
      if (options.timeout !== undefined && !options.wait) throw usageError("--timeout needs --wait.");
      const [bucket, client] = [parseBucket(location), await context.connect()];
      const begun = options.status
        ? await getRepackStatus(client, bucket)
        : await startRepack(client, { bucket, include_turned_off: options.includeTurnedOff ?? false });
      const waiting = { timeoutSeconds: options.timeout, onProgress: reporter(context) };
      const status = options.wait ? await waitUntilRepacked(client, bucket, waiting) : begun;
      context.answer(status, describeRepack(status));
    });
}
